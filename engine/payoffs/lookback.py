"""Options on the highest or lowest price."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.errors import check_number
from engine.core.grid import Averaging
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional
from engine.models.base import Model
from engine.paths.averages import Average
from engine.paths.extremes import DatedExtreme, Extreme
from engine.payoffs.base import Method
from engine.payoffs.monitored import BRIDGE_ORDER, MonitoredPayoff


@dataclass(frozen=True, kw_only=True)
class Lookback(MonitoredPayoff):
    """With a `strike`, a call on the highest price or a put on the lowest.

    Without one, a call is struck at the lowest price and a put at the highest. The running extreme
    starts at today's spot.
    """

    strike: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strike is not None:
            check_number("strike", self.strike, 0)

    def smooth_spots(self, spot: float) -> tuple[float, float]:
        if self.strike is None:
            return super().smooth_spots(spot)
        # At the strike itself, take the side on which today's spot adds nothing to the payoff.
        above = spot > self.strike or (spot == self.strike and self.option == "put")
        return (self.strike, math.inf) if above else (0.0, self.strike)

    def bounds(self, model: Model) -> tuple[float, float]:
        if self.strike is None:
            return 0.0, math.inf
        weight, gain = model.discount(self.maturity), self._heston(model).s0 - self.strike
        if self.option == "call":
            return weight * max(gain, 0.0), math.inf
        return weight * max(-gain, 0.0), weight * self.strike

    def expectation(self, model: Model, method: Method) -> Expectation:
        model, guide = self._heston(model), self._heston(method.guide).underlying()
        stock, scheme, watch = model.underlying(), model.scheme(method.scheme), self._watch
        end, weight = Averaging.at(self.maturity), model.discount(self.maturity)
        floating = self.strike is None
        side = 1 if (self.option == "call") != floating else -1
        kind = DatedExtreme if method.reduce_variance and watch.times is not None else Extreme
        extreme, final = kind(scheme, watch, side), Average(stock.reader, end)
        option = Option(self.option, model.s0, model.s0 if self.strike is None else self.strike)
        functional = Functional(scheme, (extreme,), _fixed, (option,))
        if floating:
            functional = Functional(scheme, (extreme, final), _floating, (side * model.s0,))

        forward, spread = model.s0 * stock.mean(end), model.s0 * stock.spread(self.maturity)
        variance = model.integrated_variance(self.maturity) / self.maturity
        unbounded = floating or side > 0
        expectation = Expectation(
            schedule=watch.schedule,
            functional=functional,
            weight=weight,
            unit=weight * max(model.s0, forward, option.strike),
            spread=weight * spread,
            # An excursion adds to the extreme about twice what it adds to a European.
            kinks=(Kink(slope=2 * weight * max(model.s0, forward)),),
            order=BRIDGE_ORDER,
            resolving_level=self._resolving_level(model, 0.0, 2 * variance),
            infinite_variance=unbounded and stock.tail(self.maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        expectation = self._with_exact_dates(expectation)
        expectation = replace(
            expectation, controls=tuple(average_controls(scheme, stock, guide, end, option))
        )
        if floating and side < 0 and guide.tail(self.maturity) is not Tail.LIGHT:
            # The final price has a known mean, and the rest is bounded.
            functional = Functional(scheme, (extreme, final), _less_lowest, (model.s0,))
            return replace(
                expectation, functional=functional, offset=weight * forward, infinite_variance=False
            )
        return expectation


def _fixed(extreme: Floats, option: Option) -> Floats:
    return np.asarray(payout(extreme, option).mean(axis=0))


def _floating(extreme: Floats, final: Floats, signed_spot: float) -> Floats:
    return np.asarray(np.maximum(signed_spot * (extreme - final), 0.0).mean(axis=0))


def _less_lowest(lowest: Floats, final: Floats, spot: float) -> Floats:
    return np.asarray(-spot * np.minimum(lowest, final).mean(axis=0))
