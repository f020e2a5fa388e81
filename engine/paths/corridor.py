"""The interval of the integrated direction on which a path touches no barrier."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Monitoring
from engine.core.tables import exponential
from engine.market.curves import Rate, as_curve
from engine.models.prices import Prices
from engine.paths.monitored_steps import monitored_steps, overshoot
from engine.paths.thresholds import BarrierLevel, BarrierThreshold, standardised
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State
from engine.schemes.preintegration import Preintegrating
from engine.schemes.stock import StockScheme

_UNCROSSABLE = 6.5  # standard deviations: a range that a step has with a chance of 2e-10
_LARGEST_DRAW = 22.0  # only rounding gives more, where the variance is nil


class SurvivalRange(NamedTuple):
    """The values of z for which no barrier is touched.

    On a coarse grid, each field may have a row for each fine path that it follows.
    """

    low: Floats
    high: Floats
    earlier: Floats  # what 1 paid at the touch is worth above 1 paid at the end; 0 with no touch


@dataclass(frozen=True)
class Corridor(Statistic):
    """Watches for the underlying at or beyond either barrier. Its value is an `SurvivalRange`.

    Under continuous monitoring, its own Brownian motion draws each step's peak and trough.
    """

    allows_single_precision = True
    scheme: Preintegrating
    prices: Prices
    monitoring: Monitoring
    lower: float | None
    upper: float | None
    rate: Rate | None = None  # to discount a payment at the touch, if there is one

    @property
    def extra_factors(self) -> int:
        return int(self.monitoring.times is None and (self.lower, self.upper) != (None, None))

    @property
    def work(self) -> float:
        sides = (self.lower is not None) + (self.upper is not None)
        each = 2.0 + 13.0 * self.extra_factors + 25.0 * self.prices.is_basket
        return sides * each * len(self.scheme.inner.parts)

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _CorridorTracker(self, times, start)


class _CorridorTracker:
    def __init__(self, corridor: Corridor, times: Floats, start: State) -> None:
        self._monitored = monitored_steps(corridor.monitoring, times)
        self._state, self._is_basket = start, corridor.prices.is_basket
        barriers = {-1: corridor.lower, 1: corridor.upper}

        def levels(*, cum: bool) -> dict[int, BarrierLevel]:
            return {
                side: BarrierLevel(
                    corridor.scheme, corridor.prices, barrier, side, times, start, cum=cum
                )
                for side, barrier in barriers.items()
                if barrier is not None
            }

        self._levels = levels(cum=False)
        self._ends = {
            side: np.full_like(start.x, side * np.inf, shape=start.x.shape[-1]) for side in barriers
        }
        # The price runs up to an ex-date with its dividend, and goes on from there without it.
        self._cum_levels, self._drops = self._levels, [False] * len(times)
        if corridor.monitoring.times is None and corridor.prices.ex_dates(times[-1]):
            self._cum_levels = levels(cum=True)
            cushions = [corridor.prices.along(times, cum=cum)[1] for cum in (False, True)]
            self._drops = [bool(row.any()) for row in np.not_equal(*cushions)]
        self._earlier, self._interest = np.zeros_like(self._ends[1]), []
        if corridor.rate is not None:
            paid = (times[1:] + times[:-1]) / 2 if corridor.monitoring.times is None else times[1:]
            accrued = as_curve(corridor.rate).accrued(np.append(paid, times[-1]))
            self._interest = (-np.diff(np.exp(-accrued))).tolist()
        self._before = {side: level.threshold(0, start) for side, level in self._levels.items()}
        inner, lower, upper = corridor.scheme.inner, corridor.lower, corridor.upper
        self._rho = inner.rho if isinstance(inner, StockScheme) else None
        self._width = math.log(upper) - math.log(lower) if lower and upper else math.inf

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._state = state
        h, dates = self._monitored.steps[point - 1], self._monitored.dates[point - 1]
        for side, level in self._levels.items() if dates else ():
            if 1 < dates < math.inf and not self._is_basket:
                further = _overshot(state, noise, dates, side, level.lean * h)
                self._narrow(side, level.of_underlying(level.threshold(point, further).at))
                continue
            threshold = self._cum_levels[side].threshold(point, state)
            if dates == math.inf:
                draw = self._draw(threshold, noise, side, h)
                at = _bridged(self._before[side], threshold, draw, side, level.bridge_lean * h)
                self._before[side] = threshold = (
                    level.threshold(point, state) if self._drops[point] else threshold
                )
                if self._drops[point]:
                    self._narrow(side, level.of_underlying(threshold.at))
            elif dates > 1:
                at = overshoot(threshold.variance, dates, side * level.lean * h)
                at /= threshold.slope
                at = threshold.at - at if side > 0 else threshold.at + at
            else:
                at = threshold.at
            self._narrow(side, level.of_underlying(at))
        if self._interest:  # on the path as drawn: this part is too small to need smoothing
            touched = (self._ends[1] <= 0) | (self._ends[-1] >= 0)
            self._earlier = self._earlier + self._interest[point - 1] * touched

    def _draw(self, end: BarrierThreshold, noise: Noise, side: int, h: float) -> Floats:
        """A coarse step follows the fine paths' peaks, where that leaves its own law unchanged.

        Several assets share one draw, and so do two barriers. Implied draws would not, which
        matters unless the step is too short to reach both barriers.
        """
        if not noise.halves or self._rho is None:
            return _own_draw(noise.dw[-1], side, h)
        implied = _implied_draw(self._before[side], end, noise, side, self._rho, h)
        if self._width == math.inf:
            return implied
        short = end.variance < (self._width / _UNCROSSABLE) ** 2
        return np.where(short, implied, _own_draw(noise.dw[-1], side, h))

    def _narrow(self, side: int, at: Floats) -> None:
        end = self._ends[side]
        narrower = np.minimum if side > 0 else np.maximum
        self._ends[side] = narrower(end, at, out=end if end.ndim >= at.ndim else None)

    def value(self) -> SurvivalRange:
        low, high = (standardised(self._ends[side], self._state.direction) for side in (-1, 1))
        return SurvivalRange(low, np.maximum(low, high), self._earlier)


def _overshot(state: State, noise: Noise, dates: float, side: int, lean: Floats | float) -> State:
    """Moved by the dates that a step passes over. Barriers on one side, and bumps, share it."""
    memo = {} if noise.memo is None else noise.memo
    if (dates, side) not in memo:
        x = overshoot(np.asarray(state.step_variance), dates, side * lean)
        memo[dates, side] = state._replace(
            x=(np.add if side > 0 else np.subtract)(state.x, x, out=x)
        )
    return memo[dates, side]


def _own_draw(dw: Floats, side: int, h: float, share: float = 1.0) -> Floats:
    """The two sides' draws are opposite, so one step seldom reaches both barriers."""
    draw = exponential(dw, side / math.sqrt(h))
    draw *= 0.5 * share
    return draw


def _implied_draw(
    start: BarrierThreshold, end: BarrierThreshold, noise: Noise, side: int, rho: float, h: float
) -> Floats:
    """For each fine path, the draw with which a coarse step touches when one of its halves does.

    The halves meet at a midpoint that has the bridge's own law (Giles 2008). So whatever the coarse
    path, this is half an exponential variable too, and the levels telescope.
    """
    share, fine = noise.share, noise.halves[0]
    deviation = fine[0][:2] - share * noise.dw[:2]
    swing = rho * deviation[0] + math.sqrt(1 - rho * rho) * deviation[1]
    swing *= np.sqrt(end.variance / h)
    slope = (1 - share) * start.slope + share * end.slope
    chord = (1 - share) * start.at * start.slope + share * end.at * end.slope
    rooms = np.array([chord - swing, chord + swing][: len(noise.halves)])  # the twin negates it
    rooms /= slope
    middle, ats = BarrierThreshold(rooms, slope, end.variance), []
    for half, (a, b, part) in enumerate([(start, middle, share), (middle, end, 1 - share)]):
        dw = np.array([halves[half][-1] for halves in noise.halves])
        ats.append(_bridged(a, b, _own_draw(dw, side, part * h, part), side, 0.0))
    at = (np.minimum if side > 0 else np.maximum)(*ats)
    draw = start.at - at
    draw *= start.slope
    draw *= np.subtract(end.at, at, out=at)
    draw *= end.slope
    draw /= end.variance + 1e-30
    return np.asarray(np.minimum(draw, _LARGEST_DRAW, out=draw))


def _bridged(
    start: BarrierThreshold, end: BarrierThreshold, draw: Floats, side: int, lean: Floats | float
) -> Floats:
    """The λ at which the Brownian bridge between two grid points first reaches the level.

    It does so if the product of its ends' distances is below draw·variance, where the draw is half
    an exponential variable. That is a quadratic in λ. The variance moves with the price, by ρσ dx:
    leaving that out would be most of the bias. It may at most double.
    """
    excess = draw * end.variance
    if isinstance(lean, np.ndarray) or lean:
        height = end.at * end.slope
        height -= start.at * start.slope
        height *= height
        height *= 0.25
        height = height + excess
        np.sqrt(height, out=height)  # of the peak, above the middle of the chord
        height *= draw
        height *= lean
        excess += np.minimum(height, excess, out=height)
        np.maximum(excess, 0, out=excess)
    excess /= start.slope * end.slope
    half_gap = start.at - end.at
    np.abs(half_gap, out=half_gap)
    half_gap *= 0.5
    # The root in the form that does not cancel when one end has no exposure.
    divisor = excess + half_gap * half_gap
    np.sqrt(divisor, out=divisor)
    divisor += half_gap
    divisor += 1e-30
    excess /= divisor
    if side > 0:
        return np.subtract(np.minimum(start.at, end.at), excess, out=excess)
    return np.add(np.maximum(start.at, end.at), excess, out=excess)
