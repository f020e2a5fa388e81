"""Options on the highest or lowest price."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.errors import check_number, check_positive
from engine.core.grid import Averaging
from engine.core.plausibility import struck_anew
from engine.core.results import Notice, Reference
from engine.estimator.controls import average_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.models.base import Model
from engine.models.shares import Share, Shares
from engine.paths.averages import Average
from engine.paths.extremes import DatedExtreme, Extreme
from engine.payoffs.base import Method, one_share
from engine.payoffs.monitored import (
    BRIDGE_ORDER,
    MonitoredPayoff,
    resolving_level,
    with_exact_dates,
)


@dataclass(frozen=True, kw_only=True)
class Lookback(MonitoredPayoff):
    """With a `strike`, a call on the highest price or a put on the lowest.

    Without one, a call is struck at the lowest price and a put at the highest. The running extreme
    starts at today's spot, or at `past_extreme` if that is further out.
    """

    strike: float | None = None
    past_extreme: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strike is not None:
            check_number("strike", self.strike, 0)
        if self.past_extreme is not None:
            check_positive("past_extreme", self.past_extreme)

    def check(self, model: Model) -> None:
        one_share(model)

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return {"strike": self.strike, "past_extreme": self.past_extreme}

    def doubts(self, model: Model) -> Iterator[Notice]:
        yield from super().doubts(model)
        if self.dates_have_passed and self.past_extreme is None:
            advice = f"Give the {'highest' if self._side > 0 else 'lowest'} price so far"
            taken_as = "its extreme starts from today's spot"
            yield struck_anew("dates have passed", "past_extreme", taken_as, advice)

    @property
    def _side(self) -> int:
        """1 if it is on the highest price."""
        return 1 if (self.option == "call") != (self.strike is None) else -1

    def _furthest(self, *levels: float | None) -> float:
        """Of these and the past extreme. With none, a level that every price is beyond."""
        given = [level for level in (*levels, self.past_extreme) if level is not None]
        return max(given, default=0.0) if self._side > 0 else min(given, default=math.inf)

    def _intrinsic(self, model: Share) -> float:
        """What it pays if the path goes no further and ends at its forward."""
        against = model.forward.price(self.maturity) if self.strike is None else self.strike
        return self._side * (self._furthest(model.s0, self.strike) - against)

    def smooth_spots(self, model: Shares, asset: int) -> tuple[float, float]:
        spot, kink = one_share(model).s0, self._furthest(self.strike)
        # At the kink itself, take the side on which today's spot adds nothing to the payoff.
        above = spot > kink or (spot == kink and self._side < 0)
        return (kink, math.inf) if above else (0.0, kink)

    def bounds(self, model: Model) -> tuple[float, float]:
        weight, capped = self.discount(model), self.strike is not None and self._side < 0
        least = weight * max(self._intrinsic(one_share(model)), 0.0)
        return least, weight * (self.strike or 0.0) if capped else math.inf

    def reference(self, model: Model) -> Reference | None:
        share, weight = one_share(model), self.discount(model)
        if self.maturity == 0:
            return Reference(weight * self._intrinsic(share), "known payoff")
        reached = self._furthest(share.s0, self.strike)
        if not (reached and (brownian := self._brownian(model))):
            return None
        with np.errstate(all="ignore"):
            excess, error = brownian.excess(self._side, math.log(reached / share.s0), self.maturity)
        price = weight * (self._intrinsic(share) + share.s0 * excess)
        return Reference(price, "closed form") if error < 1e-9 else None

    def expectation(self, model: Model, method: Method) -> Expectation:
        model, guide = one_share(model), one_share(method.guide).underlying()
        weight, side, floating = self.discount(model), self._side, self.strike is None
        if self.maturity == 0:
            return known_expectation(weight * self._intrinsic(model), 0.0, weight * model.s0)
        stock, scheme, watch = (
            model.underlying(),
            model.scheme(method.scheme),
            self._watch(model.prices),
        )
        dated = method.reduce_variance and watch.times is not None
        extreme = (DatedExtreme if dated else Extreme)(scheme, watch, side, model.prices)
        end, past = Averaging.at(self.maturity), self._furthest() / model.s0
        final = Average(stock.reader, end)
        option = Option(self.option, model.s0, model.s0 if self.strike is None else self.strike)
        functional = Functional(scheme, (extreme,), _fixed, (side, past, option))
        if floating:
            functional = Functional(scheme, (extreme, final), _floating, (side, past, model.s0))

        forward = model.s0 * stock.mean(end)
        expectation = Expectation(
            schedule=watch.schedule,
            functional=functional,
            weight=weight,
            unit=weight * max(model.s0, forward, option.strike),
            spread=weight * (model.s0 * stock.spread(self.maturity)),
            # An excursion adds to the extreme about twice what it adds to a European.
            kinks=(Kink(slope=2 * weight * max(model.s0, forward)),),
            order=BRIDGE_ORDER,
            resolving_level=resolving_level(model, watch, 0.0),
            infinite_variance=(floating or side > 0) and stock.tail(self.maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        controls = average_controls(scheme, stock, guide, end, option)
        expectation = replace(
            with_exact_dates(expectation) if dated else expectation, controls=tuple(controls)
        )
        if floating and side < 0 and guide.tail(self.maturity) is not Tail.LIGHT:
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
