"""Barriers and touches: a path survives on an interval of the Gaussian direction z."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from engine.analytic.brownian import Brownian
from engine.analytic.laws import Tail
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.grid import Monitoring
from engine.core.results import Reference
from engine.estimator.controls import final_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.estimator.smoothing import chance, option_between, over_rows
from engine.market.curves import accrued, as_curve, shifted
from engine.models.equity import equity, one_stock
from engine.models.prices import Prices
from engine.paths.corridor import Corridor, SurvivalRange
from engine.paths.thresholds import FAR, FinalLogPrice, LogPriceGivenZ
from engine.payoffs.knock import KnockPayments, KnockPayoff
from engine.payoffs.touch import Touch
from engine.pricers.base import Method
from engine.pricers.european import EuropeanPricer
from engine.pricers.monitoring import (
    BRIDGE_ORDER,
    MonitoredPricer,
    resolving_level,
    with_exact_dates,
)
from engine.schemes.preintegration import preintegrating

K = TypeVar("K", bound=KnockPayoff)


class KnockPricer(MonitoredPricer[K]):
    @cached_property
    def prices(self) -> Prices:
        return self.payoff.prices(self.model)

    @cached_property
    def watch(self) -> Monitoring:
        watch, window = self.monitoring(self.prices), self.payoff.window
        return watch.within(window[0], window[1]) if window else watch

    @cached_property
    def european(self) -> EuropeanPricer | None:
        """Of its option, without the barrier."""
        european = self.payoff.european
        return EuropeanPricer(european, self.model) if european else None

    @property
    def most_untouched(self) -> float:
        """The most that the option can pay on a path that does not touch."""
        option, (lower, upper) = self.payoff.payments.option, self.payoff.levels
        if option is None:
            return 0.0
        level = upper if option.sign > 0 else lower
        if level is None or not self.watch.sees(self.payoff.maturity):
            return math.inf
        return max(0.0, option.sign * (level - option.strike))

    def _settled(self, judge: "KnockPricer[K]") -> tuple[EuropeanPricer | None, float] | None:
        """If the barrier no longer matters to `judge`: any option left, and the cash's value."""
        terms, pays, weight = self.payoff, self.payoff.payments, self.discount
        if_touched = self.european if pays.knocks_in else None
        if_untouched = None if pays.knocks_in else self.european
        if terms.touched:
            return if_touched, weight * terms.still_owed
        if terms.is_breached(judge.model):
            return if_touched, weight * pays.if_touched + pays.at_touch
        if terms.maturity == 0 or terms.monitoring == () or judge.watch.times == (0.0,):
            return if_untouched, weight * pays.if_untouched
        if not pays.cash and judge.most_untouched == 0:  # every path that ends in the money touches
            return if_touched, 0.0
        return None

    def smooth_spots(self, asset: int) -> tuple[float, float]:
        watched = not self.payoff.touched and self.watch.sees(0.0)
        levels = zip((-1, 1), self.payoff.levels, strict=True) if watched else ()
        return self.prices.spots_between(levels, asset)

    def bounds(self) -> tuple[float, float]:
        pays, weight = self.payoff.payments, self.discount
        most = self.european.bounds()[1] if self.european else 0.0
        if not pays.knocks_in:
            most = min(most, weight * self.most_untouched)
        # Rates can be negative, so a payment at the touch can be worth more than its face.
        times = np.linspace(0, self.payoff.maturity, 65) if pays.at_touch else ()
        dearest = max((self.payoff.discount_at(self.model, time) for time in times), default=0.0)
        cash = 0.0, weight * pays.if_untouched, weight * pays.if_touched, dearest * pays.at_touch
        return min(cash), most + max(cash)

    def reference(self) -> Reference | None:
        if settled := self._settled(self):
            european, cash = settled
            option = european.reference() if european else Reference(0.0, "known payoff")
            return option and replace(option, price=option.price + cash)
        if self.watch.window or not (brownian := self.brownian):
            return None
        try:
            with np.errstate(all="ignore"):
                return self._closed_form(brownian)
        except OverflowError:
            return None

    def _closed_form(self, free: Brownian) -> Reference | None:
        terms, pays, model = self.payoff, self.payoff.payments, one_stock(self.model)
        lower, upper = (
            side * math.inf if level is None else math.log(level / model.s0)
            for side, level in zip((-1, 1), terms.levels, strict=True)
        )
        brownian, end = replace(free, lower=lower, upper=upper), np.array([terms.maturity], float)
        untouched = brownian.mass(end).item()
        due = pays.if_untouched * untouched + pays.if_touched * (1 - untouched)
        weight, now, error = self.discount, 0.0, 0.0
        if (option := pays.option) and self.european:
            k = option._replace(scale=model.s0).log_strike
            money = (k, math.inf) if option.sign > 0 else (-math.inf, k)
            cash, asset = (brownian.mass(end, *money, power).item() for power in (0, 1))
            out = option.sign * (model.s0 * asset - option.strike * cash)
            if not (whole := self.european.reference()):
                return None
            due += whole.price / weight - out if pays.knocks_in else out
        if pays.at_touch:
            if not as_curve(model.r).is_flat:
                return None
            rate = accrued(model.r, 1.0) + terms.funding_spread
            now, error = brownian.paid_at_touch(rate, terms.maturity)
        price = weight * due + pays.at_touch * now
        return Reference(price, "closed form") if error < 1e-9 and math.isfinite(price) else None

    def expectation(self, method: Method) -> Expectation:
        size = self.european.simplified.magnitude if self.european else 0.0
        unit = self.discount * (max(size, self.payoff.payments.cash) or 1.0)
        if settled := self._settled(self.under(method.unbumped)):
            european, cash = settled
            if european is None:
                return known_expectation(cash, self.payoff.maturity, unit)
            whole = european.expectation(method)
            return replace(whole, offset=whole.offset + cash)
        return self._simulated(method, unit)

    def _simulated(self, method: Method, unit: float) -> Expectation:
        terms, pays, model = self.payoff, self.payoff.payments, equity(self.model)
        underlying, prices, watch = terms.underlying_in(model), self.prices, self.watch
        levels, weight = [level for level in terms.levels if level], self.discount
        smooth = method.reduce_variance and underlying.positive
        scheme = preintegrating(
            model.scheme(method.scheme), smooth=smooth, dates=len(watch.times or ())
        )
        corridor = Corridor(
            scheme,
            prices,
            watch,
            *terms.levels,
            shifted(model.r, terms.funding_spread) if pays.at_touch else None,
        )
        arguments = prices, terms.maturity, pays, terms.discount_at(model, terms.maturity), weight
        move = underlying.spread(terms.maturity)
        most = math.inf if pays.knocks_in else self.most_untouched
        rises = pays.option and (pays.option.sign > 0 or not underlying.positive)
        unbounded = bool(rises) and most == math.inf
        distance = min(abs(level - prices.today) for level in levels) / underlying.scale
        if underlying.positive:
            distance = min(abs(math.log(level) - math.log(prices.today)) for level in levels)
        width = math.log(levels[1] / levels[0]) if len(levels) == 2 else math.inf
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(scheme, (corridor, FinalLogPrice()), _paid, arguments),
            weight=weight,
            unit=unit,
            spread=weight * (min(underlying.scale * move, most) + pays.cash * (move > 0)),
            kinks=self._kinks(),
            order=BRIDGE_ORDER,
            jumps=not scheme.smooths,
            resolving_level=resolving_level(model, watch, max(distance, 1e-300), width),
            infinite_variance=unbounded and underlying.tail(terms.maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        strikes = [*([pays.option.strike] if pays.option else []), *levels]
        spots = [underlying.scale] * len(model.parts) if prices.is_basket else prices.amounts
        options = [
            [
                *(Option("put", 1.0, strike / spot) for strike in strikes),
                *(Option("below", 1.0, level / spot) for level in levels),
            ]
            for spot in spots
        ]
        controls = final_controls(scheme, model, equity(method.unbumped), terms.maturity, options)
        expectation = replace(expectation, controls=tuple(controls))
        if watch.times is None or not scheme.smooths:
            return expectation
        return with_exact_dates(expectation)

    def _kinks(self) -> tuple[Kink, ...]:
        """The strike's, and each barrier's."""
        pays, weight, prices = self.payoff.payments, self.discount, self.prices
        kinks = [self.european.simplified.kink(weight)] if self.european else []
        slope = sum(kink.slope for kink in kinks)
        quiet = prices.without_noise(np.linspace(0, self.payoff.maturity, 17))
        for side, level in zip((-1, 1), self.payoff.levels, strict=True):
            if level is not None:
                nearest = max(float(side * np.max(side * quiet)), 1e-300)
                clearance = max(0.0, side * (math.log(level) - math.log(nearest)))
                gap = pays.option and min(
                    abs(level - pays.option.strike), max(prices.today, pays.option.strike)
                )
                kinks.append(Kink(slope, weight * ((gap or 0.0) + pays.cash), clearance))
        return tuple(kinks)


class TouchPricer(KnockPricer[Touch]):
    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        return abs(self.payoff.cash) or 1.0


def _paid(
    alive: SurvivalRange,
    final: LogPriceGivenZ,
    prices: Prices,
    time: float,
    pays: KnockPayments,
    at_end: float,
    weight: float,
) -> Floats:
    """Over `weight`, the discount to the payment date. `at_end` is that to the maturity."""
    low, high, earlier = alive
    paid = np.zeros(low.shape[1])
    if pays.cash:
        untouched = over_rows(chance(low, high)).astype(float)
        paid += pays.if_untouched * untouched + pays.if_touched * (1 - untouched)
        paid += pays.at_touch / weight * (at_end * (1 - untouched) + over_rows(earlier))
    if pays.option and pays.knocks_in:
        if low.max() > -FAR:
            paid += option_between(final, -FAR, low, prices, time, pays.option)
        if high.min() < FAR:
            paid += option_between(final, high, FAR, prices, time, pays.option)
    elif pays.option:
        paid += option_between(final, low, high, prices, time, pays.option)
    return paid
