"""Options on one weighted average of the underlying: Europeans, Asians and digitals."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import Law, LogLaw, Tail
from engine.analytic.options import Option, payout
from engine.core.errors import InvalidInput, check_number
from engine.core.grid import Averaging
from engine.core.results import Reference
from engine.estimator.controls import (
    average_controls,
    covariance_controls,
    gap_controls,
    moment_controls,
)
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.models.base import Model, Underlying
from engine.paths.averages import Average, ConditionalSum
from engine.payoffs.base import Method, OptionPayoff
from engine.schemes.joint import Joint

_LOOSE = 150  # spread over epsilon, below which a pilot with no controls meets the target
_REFERENCE_TOLERANCE = 1e-7  # relative to the expectation's unit


class Terms(NamedTuple):
    """A contract in the terms of the simulation: `option` applied to an average of the reader."""

    underlying: Underlying
    option: Option
    averaging: Averaging | None  # None if all is fixed: the average is then 0
    geometric: bool = False
    notional: float = 1.0

    @classmethod
    def final(cls, underlying: Underlying, kind: str, strike: float, maturity: float) -> "Terms":
        if maturity == 0:
            return cls(underlying, Option(kind, 0.0, strike - underlying.today), None)
        option = Option(kind, underlying.scale, strike - underlying.shift)
        return cls(underlying, option, Averaging.at(maturity))

    def folded(self) -> "Terms":
        if self.averaging is None:
            return self
        underlying, averaging, factor, addend = self.underlying.folded(
            self.averaging, geometric=self.geometric
        )
        kind, scale, strike = self.option
        option = Option(kind, scale * factor, strike - scale * addend)
        return self._replace(underlying=underlying, option=option, averaging=averaging)

    @property
    def law(self) -> Law | None:
        if self.averaging is None:
            return None
        return self.underlying.law(self.averaging, geometric=self.geometric)

    @property
    def forward(self) -> Approximation | None:
        """The mean of scale·average - strike, if known."""
        mean = None
        if self.geometric and isinstance(law := self.law, LogLaw):
            mean = law.mean
        elif not self.geometric and self.averaging:
            value = self.underlying.mean(self.averaging)
            mean = None if value is None else Approximation(value, 0.0)
        scale = self.option.scale
        return mean and Approximation(scale * mean.value - self.option.strike, scale * mean.error)

    @property
    def known_payout(self) -> float:
        """If all is fixed."""
        return float(payout(np.zeros(1), self.option)[0])

    @property
    def tail(self) -> Tail:
        if isinstance(law := self.law, LogLaw):
            return law.tail
        return (
            self.underlying.tail(self.averaging.schedule.horizon) if self.averaging else Tail.LIGHT
        )

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the mean payout."""
        option, positive = self.option, self.underlying.positive
        if option.is_digital or option.kind == "cosine":
            return (0.0 if option.is_digital else -1.0), 1.0
        if self.averaging is None or option.kind == "forward":
            return -math.inf, math.inf
        forward = self.forward
        least = max(0.0, option.sign * forward.value - forward.error) if forward else 0.0
        if not positive or option.strike < 0:
            return least, math.inf
        if option.kind == "put":
            return least, option.strike
        if self.geometric:
            return least, forward.value + forward.error + option.strike if forward else math.inf
        return least, option.scale * self.underlying.most_mean(self.averaging)

    def kink(self, weight: float) -> Kink:
        option, clearance = self.option, 0.0
        if option.kind == "forward":
            return Kink()
        if option.kind != "cosine" and (forward := self.forward):
            mean = forward.value + option.strike
            if mean > 0:
                clearance = abs(math.log(max(option.strike, 1e-300)) - math.log(mean))
        if option.is_digital:
            return Kink(jump=weight, clearance=clearance)
        return Kink(slope=weight * max(option.scale, abs(option.strike)), clearance=clearance)

    @property
    def resolving_level(self) -> int:
        assert self.averaging is not None
        prices, schedule = self.underlying.prices, self.averaging.schedule
        bends = self.geometric or (prices and not (prices.is_single or prices.is_basket))
        if bends and prices and prices.ex_dates(schedule.horizon):
            return schedule.anchor_level  # coarser grids smear a dividend, which shows in no trend
        return self.averaging.resolving_level()

    @property
    def magnitude(self) -> float:
        if self.option.is_digital or self.option.kind == "cosine":
            return 1.0
        size = self.underlying.spread(self.averaging.schedule.horizon) if self.averaging else 0.0
        forward = self.forward.value + self.option.strike if self.forward else self.option.scale
        return max(abs(forward), abs(self.option.strike), self.option.scale * size) or 1.0


@dataclass(frozen=True, kw_only=True)
class AveragedPayoff(OptionPayoff):
    """With several assets, `underlying` is `min`, `max` or `basket`.

    `basket_weights` are used as given, and default to 1/n.
    """

    strike: float | None = None
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_strike()
        self._freeze("basket_weights")

    def _check_strike(self) -> None:
        if self.strike is None and self.option in ("call", "put"):
            raise InvalidInput("strike", f"is required for a {self.option}")
        object.__setattr__(self, "strike", 0.0 if self.strike is None else self.strike)
        check_number("strike", self.strike)

    @abstractmethod
    def _terms(self, underlying: Underlying, strike: float) -> Terms: ...

    def unfolded_terms(self, model: Model) -> Terms:
        underlying, strike = (
            model.underlying(self.underlying, self.basket_weights),
            self.strike or 0.0,
        )
        return self._terms(underlying, strike)

    def terms(self, model: Model) -> Terms:
        return self.unfolded_terms(model).folded()

    def check(self, model: Model) -> None:
        if (
            model.underlying(self.underlying, self.basket_weights).positive
            and (self.strike or 0) < 0
        ):
            raise InvalidInput("strike", "cannot be negative when the underlying is a price")

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return {} if self.option == "cosine" else {"strike": self.strike}

    @property
    def is_linear(self) -> bool:
        return self.option == "forward"

    @property
    def _open_time(self) -> float:
        """About how long the spot has to move before the payoff is fixed."""
        return self.maturity

    def bend(self, move: Callable[[float], float]) -> float:
        return min(move(self._open_time), 1.0 if self.option == "cosine" else np.inf)

    def bounds(self, model: Model) -> tuple[float, float]:
        terms = self.terms(model)
        weight = terms.notional * self.discount(model)
        low, high = sorted(weight * bound for bound in terms.bounds)
        return low, high

    def reference(self, model: Model) -> Reference | None:
        terms = self.terms(model)
        weight = terms.notional * self.discount(model)
        if terms.averaging is None:
            return Reference(weight * terms.known_payout, "known payoff")
        if (law := terms.law) is None:
            return None
        value, error = law.expect(terms.option)
        if error > _REFERENCE_TOLERANCE * terms.magnitude:
            return None
        closed = terms.option.kind in ("forward", "cosine") or law.dynamics.sigma == 0
        return Reference(weight * value, "closed form" if closed else "Fourier inversion")

    def expectation(self, model: Model, method: Method) -> Expectation:
        terms = self.terms(model)
        weight = terms.notional * self.discount(model)
        unit = (abs(weight) or 1.0) * terms.magnitude
        if terms.averaging is None:
            return known_expectation(weight * terms.known_payout, self.maturity, unit)

        guide = self.terms(method.guide)
        underlying, averaging, option = terms.underlying, terms.averaging, terms.option
        parity = Approximation(0.0, 0.0)
        if method.reduce_variance:
            option, parity = _by_parity(terms, guide)
        law = terms.law if method.reduce_variance else None
        smoothing = law and law.smoothing(option)
        scheme = model.scheme(method.scheme, conditional=smoothing is not None)

        accuracy = method.epsilon / (abs(weight) * guide.option.scale or 1.0)
        if law and smoothing:
            functional = Functional(scheme, (ConditionalSum(averaging),), smoothing, (option,))
            controls = []
            if (
                guide.underlying.spread(self.maturity, conditional=True) > _LOOSE * accuracy
                or option.is_digital
            ):
                controls = moment_controls(scheme, law, guide.law or law, option, accuracy)
        else:
            functional = Functional(
                scheme, (Average(underlying.reader, averaging, terms.geometric),), payout, (option,)
            )
            controls = []
            if method.reduce_variance:
                controls = average_controls(scheme, underlying, guide.underlying, averaging, option)
                if isinstance(scheme, Joint):
                    controls += covariance_controls(scheme, scheme)
                controls += gap_controls(
                    scheme, underlying, guide.underlying, averaging, option, accuracy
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


def _by_parity(terms: Terms, guide: Terms) -> tuple[Option, Approximation]:
    """The option to simulate, and the known amount to add to it.

    That is the side out of the money, which varies less; or the bounded put, if the call's variance
    cannot be estimated.
    """
    option, forward, guide_forward = terms.option, terms.forward, guide.forward
    nothing = Approximation(0.0, 0.0)
    if not (forward and guide_forward and option.is_linear_in_tail):
        return option, nothing
    light = guide.tail is Tail.LIGHT
    if option.kind == "forward":
        if light or not terms.underlying.positive:
            return option, nothing
        return Option("put", option.scale, 0.0), forward  # a put that never pays
    side = "call" if light and guide_forward.value <= 0 else "put"
    if side == option.kind:
        return option, nothing
    return option._replace(kind=side), Approximation(option.sign * forward.value, forward.error)


def _unseen_payout(terms: Terms, option: Option, horizon: float, *, conditional: bool) -> float:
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
