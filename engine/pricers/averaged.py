"""Options on one weighted average: by parity, conditioning and controls, where the model allows."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import FinalLaw, Tail
from engine.analytic.options import Option, payout
from engine.core.results import Reference, reference_tolerance
from engine.estimator.controls import (
    average_controls,
    covariance_controls,
    gap_controls,
    moment_controls,
)
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.models.base import Underlying
from engine.models.stock_price import StockPrice
from engine.paths.averages import Average, ConditionalSum
from engine.payoffs.struck import StruckPayoff
from engine.pricers.average_option import AverageOption
from engine.pricers.base import Method, Pricer
from engine.schemes.joint import Joint

S = TypeVar("S", bound=StruckPayoff)

_LOOSE = 150  # spread over epsilon, below which a pilot with no controls meets the target


class AveragePricer(Pricer[S]):
    @property
    def underlying(self) -> Underlying:
        return self.payoff.underlying_in(self.model)

    @abstractmethod
    def on_average(self) -> AverageOption: ...

    @cached_property
    def simplified(self) -> AverageOption:
        return self.on_average().simplified()

    @property
    def open_time(self) -> float:
        """About how long the spot has to move before the payoff is fixed."""
        return self.payoff.maturity

    def spot_scale(self, move: Callable[[float], float]) -> float:
        return min(move(self.open_time), 1.0 if self.payoff.option == "cosine" else np.inf)

    def bounds(self) -> tuple[float, float]:
        weight = self.simplified.notional * self.discount
        low, high = sorted(weight * bound for bound in self.simplified.bounds)
        return low, high

    def reference(self) -> Reference | None:
        terms = self.simplified
        weight = terms.notional * self.discount
        if terms.averaging is None:
            return Reference(weight * terms.known_payout, "known payoff")
        stock, law = terms.underlying, cast(FinalLaw | None, terms.law)
        if law is None and isinstance(stock, StockPrice) and stock.is_plain:
            law = stock.final_law(terms.averaging)
        if law is None:
            return None
        value, error = law.expect(terms.option)
        if error > reference_tolerance(law.method) * terms.magnitude:
            return None
        closed = terms.option.kind in ("forward", "cosine")
        return Reference(weight * value, "closed form" if closed else law.method)

    def expectation(self, method: Method) -> Expectation:
        terms = self.simplified
        weight = terms.notional * self.discount
        unit = (abs(weight) or 1.0) * terms.magnitude
        if terms.averaging is None:
            return known_expectation(weight * terms.known_payout, self.payoff.maturity, unit)

        unbumped = self.under(method.unbumped).simplified
        underlying, averaging, option = terms.underlying, terms.averaging, terms.option
        parity = Approximation(0.0, 0.0)
        if method.reduce_variance:
            option, parity = _by_parity(terms, unbumped)
        law = terms.law if method.reduce_variance else None
        smoothing = law and law.smoothing(option)
        scheme = self.model.scheme(method.scheme, conditional=smoothing is not None)

        accuracy = method.epsilon / (abs(weight) * unbumped.option.scale or 1.0)
        if law and smoothing:
            functional = Functional(scheme, (ConditionalSum(averaging),), smoothing, (option,))
            controls = []
            if (
                unbumped.underlying.spread(self.payoff.maturity, conditional=True)
                > _LOOSE * accuracy
                or option.is_digital
            ):
                controls = moment_controls(scheme, law, unbumped.law or law, option, accuracy)
        else:
            functional = Functional(
                scheme, (Average(underlying.reader, averaging, terms.geometric),), payout, (option,)
            )
            controls = []
            if method.reduce_variance:
                controls = average_controls(
                    scheme,
                    underlying,
                    unbumped.underlying,
                    averaging,
                    option,
                    priced=len(underlying.assets) > 1 or not method.is_checked,
                )
                if isinstance(scheme, Joint):
                    controls += covariance_controls(scheme, scheme)
                controls += gap_controls(
                    scheme, underlying, unbumped.underlying, averaging, option, accuracy
                )

        horizon = averaging.schedule.horizon
        unseen = _unseen_payout(terms, option, horizon, conditional=smoothing is not None)
        jumps = option.is_digital and smoothing is None
        unbounded = option.kind in ("call", "forward") or (
            option.kind == "put" and not underlying.positive
        )
        return Expectation(
            schedule=averaging.schedule,
            functional=functional,
            weight=weight,
            unit=unit,
            spread=abs(weight) * unseen,
            kinks=(terms.kink(abs(weight)),),
            offset=weight * parity.value,
            offset_error=abs(weight) * parity.error,
            controls=tuple(controls),
            order=1.0 if jumps else 2.0,
            jumps=jumps,
            resolving_level=terms.resolving_level,
            infinite_variance=unbounded and terms.tail is Tail.INFINITE,
        )


def _by_parity(terms: AverageOption, unbumped: AverageOption) -> tuple[Option, Approximation]:
    """The option to simulate, and the known amount to add to it.

    That is the side out of the money, which varies less; or the bounded put, if the call's variance
    cannot be estimated.
    """
    option, forward, unbumped_forward = terms.option, terms.forward, unbumped.forward
    nothing = Approximation(0.0, 0.0)
    if not (forward and unbumped_forward and option.is_linear_in_tail):
        return option, nothing
    light = unbumped.tail is Tail.LIGHT
    if option.kind == "forward":
        if light or not terms.underlying.positive:
            return option, nothing
        return Option("put", option.scale, 0.0), forward  # a put that never pays
    side = "call" if light and unbumped_forward.value <= 0 else "put"
    if side == option.kind:
        return option, nothing
    return option._replace(kind=side), Approximation(option.sign * forward.value, forward.error)


def _unseen_payout(
    terms: AverageOption, option: Option, horizon: float, *, conditional: bool
) -> float:
    """What the option might pay on an event that no path has shown."""
    underlying = terms.underlying
    spread = underlying.spread(horizon, conditional=conditional)
    settled = (
        underlying.positive and option.strike <= 0 and option.kind in ("put", "above", "below")
    )
    if spread == 0 or settled:
        return 0.0
    if option.is_digital:
        return spread / underlying.spread(horizon)
    return min(1.0, option.scale * spread) if option.kind == "cosine" else option.scale * spread
