"""Lookbacks: the path's extreme, on its dates or by the Brownian bridge."""

import math
from dataclasses import replace

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.grid import Averaging
from engine.core.results import Reference
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.models.equity import one_stock
from engine.paths.averages import Average
from engine.paths.extremes import DatedExtreme, Extreme
from engine.payoffs.lookback import Lookback
from engine.pricers.base import Method
from engine.pricers.monitoring import (
    BRIDGE_ORDER,
    MonitoredPricer,
    resolving_level,
    with_exact_dates,
)


class LookbackPricer(MonitoredPricer[Lookback]):
    @property
    def _intrinsic(self) -> float:
        """What it pays if the path goes no further and ends at its forward."""
        terms, model = self.payoff, one_stock(self.model)
        against = model.forward.price(terms.maturity) if terms.strike is None else terms.strike
        return terms.side * (terms.furthest(model.s0, terms.strike) - against)

    def smooth_spots(self, asset: int) -> tuple[float, float]:
        spot, kink = one_stock(self.model).s0, self.payoff.furthest(self.payoff.strike)
        # At the kink itself, take the side on which today's spot adds nothing to the payoff.
        above = spot > kink or (spot == kink and self.payoff.side < 0)
        return (kink, math.inf) if above else (0.0, kink)

    def bounds(self) -> tuple[float, float]:
        weight, strike = self.discount, self.payoff.strike
        most = weight * strike if strike is not None and self.payoff.side < 0 else math.inf
        return weight * max(self._intrinsic, 0.0), most

    def reference(self) -> Reference | None:
        terms, spot = self.payoff, one_stock(self.model).s0
        if terms.maturity == 0:
            return Reference(self.discount * self._intrinsic, "known payoff")
        so_far = terms.furthest(spot, terms.strike)
        if not (so_far and (brownian := self.brownian)):
            return None
        with np.errstate(all="ignore"):
            excess, error = brownian.excess(terms.side, math.log(so_far / spot), terms.maturity)
        price = self.discount * (self._intrinsic + spot * excess)
        return Reference(price, "closed form") if error < 1e-9 else None

    def expectation(self, method: Method) -> Expectation:
        terms, model, weight = self.payoff, one_stock(self.model), self.discount
        maturity, side, floating = terms.maturity, terms.side, terms.strike is None
        if maturity == 0:
            return known_expectation(weight * self._intrinsic, 0.0, weight * model.s0)
        stock, scheme = model.underlying(), model.scheme(method.scheme)
        watch = self.monitoring(model.prices)
        dated = method.reduce_variance and watch.times is not None
        extreme = (DatedExtreme if dated else Extreme)(scheme, watch, side, model.prices)
        end, past = Averaging.at(maturity), terms.furthest() / model.s0
        final = Average(stock.reader, end)
        option = Option(terms.option, model.s0, model.s0 if terms.strike is None else terms.strike)
        functional = Functional(scheme, (extreme,), _fixed, (side, past, option))
        if floating:
            functional = Functional(scheme, (extreme, final), _floating, (side, past, model.s0))

        forward = model.s0 * stock.mean(end)
        expectation = Expectation(
            schedule=watch.schedule,
            functional=functional,
            weight=weight,
            unit=weight * max(model.s0, forward, option.strike),
            spread=weight * (model.s0 * stock.spread(maturity)),
            # An excursion adds to the extreme about twice what it adds to a European.
            kinks=(Kink(slope=2 * weight * max(model.s0, forward)),),
            order=BRIDGE_ORDER,
            resolving_level=resolving_level(model, watch, 0.0),
            infinite_variance=(floating or side > 0) and stock.tail(maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        unbumped = method.unbumped.underlying()
        controls = average_controls(scheme, stock, unbumped, end, option)
        expectation = replace(
            with_exact_dates(expectation) if dated else expectation, controls=tuple(controls)
        )
        if floating and side < 0 and unbumped.tail(maturity) is not Tail.LIGHT:
            # The final price has a known mean, and the rest is bounded.
            functional = Functional(scheme, (extreme, final), _less_lowest, (past, model.s0))
            return replace(
                expectation, functional=functional, offset=weight * forward, infinite_variance=False
            )
        return expectation


def _with_past(extreme: Floats, side: int, past: float) -> Floats:
    return np.maximum(extreme, past) if side > 0 else np.minimum(extreme, past)


def _fixed(extreme: Floats, side: int, past: float, option: Option) -> Floats:
    return np.asarray(payout(_with_past(extreme, side, past), option).mean(axis=0))


def _floating(extreme: Floats, final: Floats, side: int, past: float, spot: float) -> Floats:
    gain = side * spot * (_with_past(extreme, side, past) - final)
    return np.asarray(np.maximum(gain, 0.0).mean(axis=0))


def _less_lowest(lowest: Floats, final: Floats, past: float, spot: float) -> Floats:
    return np.asarray(-spot * np.minimum(np.minimum(lowest, past), final).mean(axis=0))
