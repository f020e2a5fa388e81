"""Forward-start options."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Gaussian, Option, lognormal_payout, payout
from engine.core.arrays import Floats, capped_exp
from engine.core.errors import InvalidInput, check_number
from engine.core.grid import Averaging, Schedule
from engine.core.plausibility import doubt_level
from engine.core.results import Notice, Reference
from engine.estimator.controls import moment_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional
from engine.models.base import Model
from engine.models.shares import Share
from engine.paths.averages import Average, ConditionalSum
from engine.payoffs.base import Method, OptionPayoff, one_share
from engine.payoffs.european import European

_MOST_MONEYNESS = 5.0  # a higher one is taken for a percentage


@dataclass(frozen=True, kw_only=True)
class ForwardStart(OptionPayoff):
    """Struck at `start`: a call pays max(S(maturity) - moneyness·S(start), 0)."""

    start: float
    moneyness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("start", self.start, 0)
        if self.start and self.start >= self.maturity * (1 - 1e-9):
            raise InvalidInput("start", "must be before the maturity")
        check_number("moneyness", self.moneyness, 0)
        if (given := self.moneyness) > _MOST_MONEYNESS:
            raise InvalidInput(
                "moneyness", f"is a share of the price; write {given / 100:g} for {given:g}%"
            )

    def check(self, model: Model) -> None:
        one_share(model)

    def doubts(self, model: Model) -> Iterator[Notice]:
        yield from super().doubts(model)
        yield from doubt_level("moneyness", self.moneyness)

    def _struck(self, share: Share) -> European:
        """As it is if it starts today."""
        strike = self.moneyness * share.s0
        return European(
            option=self.option, strike=strike, maturity=self.maturity, payment=self.payment
        )

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, self.start or latest

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {"start": self.start and self.start - years}

    def bounds(self, model: Model) -> tuple[float, float]:
        weight, forward = self.discount(model), one_share(model).forward
        received, paid = forward.price(self.maturity), self.moneyness * forward.price(self.start)
        received, paid = (received, paid) if self.option == "call" else (paid, received)
        return weight * max(received - paid, 0.0), weight * received

    def _law(self, share: Share) -> LogLaw:
        """Of the growth from the start, with paths weighted by the price then."""
        return LogLaw(
            share.dynamics, Averaging.between(self.start, self.maturity), numeraire=self.start
        )

    def _on_growth(self, share: Share, kind: str) -> Option:
        """exp(x) at the start, times this option on its growth. That is the payoff with no
        dividends."""
        first, last = (share.s0 * share.forward.at(time)[0] for time in (self.start, self.maturity))
        return Option(kind, last, self.moneyness * first)

    def _value(self, share: Share, option: Option) -> Approximation:
        growth = math.exp(share.dynamics.carry * self.start)
        return Approximation(*(growth * each for each in self._law(share).expect(option)))

    def reference(self, model: Model) -> Reference | None:
        share = one_share(model)
        if not self.start:
            return self._struck(share).reference(share)
        if len(share.forward.ex_dates):
            return None
        value, error = self._value(share, self._on_growth(share, self.option))
        method = "Fourier inversion" if share.sigma else "closed form"
        return Reference(self.discount(model) * value, method) if error < 1e-7 * share.s0 else None

    def expectation(self, model: Model, method: Method) -> Expectation:
        share, guide, weight = one_share(model), one_share(method.guide), self.discount(model)
        if not self.start:
            return self._struck(share).expectation(share, method)
        stock, schedule = share.underlying(), Schedule((self.start, self.maturity))
        first, last = Averaging(schedule, (1.0, 0.0)), Averaging.at(self.maturity)
        conditional = method.reduce_variance and not len(share.forward.ex_dates)
        scheme, option = (
            share.scheme(method.scheme, conditional=conditional),
            self._on_growth(share, self.option),
        )
        sums = ConditionalSum(first), ConditionalSum(Averaging.between(self.start, self.maturity))
        on_growth = Functional(scheme, sums, _given_the_variance, (option,))
        light = guide.underlying().tail(self.maturity) is Tail.LIGHT
        functional, controls = on_growth, []
        if conditional and light:
            # Powers of the growth, each times the price at the start.
            growth = math.exp(share.dynamics.carry * self.start)
            for powers, means, errors in moment_controls(
                scheme, self._law(share), self._law(guide), Option("forward", 1, 0), 0.0
            ):
                weighted = Functional(scheme, sums, _weighted, (powers.function, *powers.arguments))
                controls.append(Control(weighted, growth * means, growth * errors))
            controls.append(
                Control(
                    Functional(scheme, sums[:1], _mean_price), np.array([growth]), np.array([1e-15])
                )
            )
        elif not conditional:
            prices = Average(stock.reader, first), Average(stock.reader, last)
            functional = Functional(
                scheme, prices, _paid, (self.moneyness, Option(self.option, share.s0, 0.0))
            )
            if method.reduce_variance and light:
                mean, error = self._value(share, option)
                controls.append(Control(on_growth, np.array([mean]), np.array([error])))
        return Expectation(
            schedule=schedule,
            functional=functional,
            weight=weight,
            unit=weight * max(share.forward.price(self.maturity), option.strike),
            spread=weight * share.s0 * stock.spread(self.maturity),
            kinks=(Kink(slope=weight * share.s0),),
            controls=tuple(controls),
            lowest_level=schedule.anchor_level,
            infinite_variance=stock.tail(self.maturity if option.sign > 0 else self.start)
            is Tail.INFINITE,
        )


def _paid(first: Floats, last: Floats, moneyness: float, option: Option) -> Floats:
    return payout(last - moneyness * first, option)


def _mean_price(x: Gaussian) -> Floats:
    return capped_exp(x[0] + 0.5 * x[1])


def _given_the_variance(first: Gaussian, growth: Gaussian, option: Option) -> Floats:
    """The two periods are then independent."""
    return _mean_price(first) * lognormal_payout(growth, option)


def _weighted(
    first: Gaussian, growth: Gaussian, function: Callable[..., Floats], *arguments: object
) -> Floats:
    return _mean_price(first) * function(growth, *arguments)
