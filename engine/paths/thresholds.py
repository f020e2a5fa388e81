"""Where barriers and call levels cut the direction that a `Tilted` scheme integrates.

While a path is followed, a threshold is a value of λ. It is reported as a value of the standard
normal z that λ stands for.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.analytic.options import Gaussian
from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Monitoring
from engine.core.tables import exponential
from engine.market.curves import Rate, as_curve
from engine.models.prices import Prices
from engine.paths.looks import looks, overshoot
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State, Tilt
from engine.schemes.tilted import Tilted

FAR = 38.0  # Φ is 0 or 1 beyond this
TOUCHING = 1e-11  # of a level: so near is at it, whatever the rounding
_FALL_SPARED = 0.2  # of the fall of a variance on the way to a barrier, since 0 stops it. Measured.
_NEWTON_STEPS = 3


def standardised(threshold: Floats, tilt: Tilt | None) -> Floats:
    assert tilt is not None
    root = np.sqrt(np.asarray(tilt.information, float))
    return np.asarray(np.clip(threshold * root + tilt.score / root, -FAR, FAR))


class Line(NamedTuple):
    """The final x is centre + slope·z. `drawn` is the z of the path as it was simulated."""

    centre: Floats
    slope: Floats
    drawn: Floats


@dataclass(frozen=True)
class FinalLine(Statistic):
    allows_single_precision = True

    @property
    def work(self) -> float:
        return 0.0

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _FinalLineTracker()


class _FinalLineTracker:
    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._state = state

    def value(self) -> Line:
        x, tilt = self._state.x, self._state.tilt
        assert tilt is not None
        root = np.sqrt(np.asarray(tilt.information, float))
        slope, drawn = tilt.exposure / root, tilt.score / root
        return Line(x - slope * drawn, slope, drawn)


@dataclass(frozen=True)
class FinalLaw(FinalLine):
    """The mean and variance, over z, of the final x or of one of its rows."""

    row: int | None

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _FinalLawTracker(self.row)


class _FinalLawTracker:
    def __init__(self, row: int | None) -> None:
        self._line, self._row = _FinalLineTracker(), slice(None) if row is None else row

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._line.observe(point, state, noise)

    def value(self) -> Gaussian:
        centre, slope, _ = self._line.value()
        return centre[self._row], slope[self._row] ** 2


class Cut(NamedTuple):
    """The λ at which a price is at a level. Outside a basket, each asset has a row."""

    at: Floats
    slope: Floats  # of the price in λ, in the unit of `variance`
    variance: Floats  # of the price over the last step


class Level:
    """A level of the underlying, at some times. `side` is that from which touching it counts."""

    def __init__(
        self,
        scheme: Tilted,
        prices: Prices,
        level: Floats | float,
        side: int,
        times: Floats,
        start: State,
        *,
        cum: bool = False,
    ) -> None:
        self._prices = prices
        self._correlation = np.array(scheme.inner.correlation, start.x.dtype)
        scales, cushions = prices.along(times, cum=cum)
        self._scales = scales.astype(start.x.dtype)
        levels = np.reshape(level - side * TOUCHING * np.abs(level), (-1, 1))
        if prices.is_basket:
            self._targets = (levels[:, 0] - cushions.sum(axis=1)).tolist()
        else:
            # A level below the dividends to come is one that the price is always above.
            logs = np.log(np.maximum(levels - cushions, 1e-200) / scales).astype(start.x.dtype)
            self._targets = logs[:, 0].tolist() if prices.is_single else list(logs[:, :, None])
        leans = np.array([[part.rho * part.sigma] for part in scheme.inner.parts], start.x.dtype)
        # How a step's variance grows with the log-price. In a basket the assets' parts offset.
        self.lean = 0.0 if prices.is_basket else leans.item() if prices.is_single else leans
        towards = np.multiply(side, self.lean, dtype=start.x.dtype)
        self.bridge_lean = (towards - _FALL_SPARED * np.minimum(towards, 0)) / 2

    def cut(self, point: int, state: State) -> Cut:
        assert state.tilt is not None
        exposure, variance = state.tilt.exposure, np.asarray(state.step_variance)
        if not self._prices.is_basket:
            at = self._targets[point] - state.x
            at /= exposure
            return Cut(at, exposure, variance)
        scales, target = self._scales[point][:, None], self._targets[point]
        values = scales * capped_exp(state.x)
        if scales.min() < 0:  # a spread: it is not smoothed, and λ is a sum of money
            at, slope = target - values.sum(axis=0), np.ones_like(values[0])
        else:
            at = np.zeros_like(values[0])
            for step in range(
                _NEWTON_STEPS
            ):  # on the logarithm, which is convex and nearly straight
                values = values if step == 0 else scales * capped_exp(state.x + at * exposure)
                total = values.sum(axis=0) + 1e-30
                values = values / total
                slope = np.einsum("in,in->n", values, exposure) + 1e-30
                at += (math.log(max(target, 1e-200)) - np.log(total)) / slope
        moves = values * np.sqrt(variance)
        variance = np.einsum("in,in->n", np.einsum("ij,jn->in", self._correlation, moves), moves)
        return Cut(at, slope, np.maximum(variance, 0.0))

    def of_underlying(self, at: Floats) -> Floats:
        """The lowest price is above a level once every one is, and the highest once any is."""
        if at.ndim == 1:
            return at
        return np.asarray(at.max(axis=0) if self._prices.kind == "min" else at.min(axis=0))


class Interval(NamedTuple):
    """The values of z for which no barrier is touched."""

    low: Floats
    high: Floats
    earlier: Floats  # what 1 paid at the touch is worth above 1 paid at the end; 0 with no touch


@dataclass(frozen=True)
class Corridor(Statistic):
    """Watches for the underlying at or beyond either barrier. Its value is an `Interval`.

    Under continuous monitoring, its own Brownian motion draws each step's peak and trough.
    """

    allows_single_precision = True
    scheme: Tilted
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
        self._looks = looks(corridor.monitoring, times)
        self._state, self._is_basket = start, corridor.prices.is_basket
        barriers = {-1: corridor.lower, 1: corridor.upper}

        def levels(*, cum: bool) -> dict[int, Level]:
            return {
                side: Level(corridor.scheme, corridor.prices, barrier, side, times, start, cum=cum)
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
        self._before = {side: level.cut(0, start) for side, level in self._levels.items()}

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._state = state
        h, dates = self._looks.steps[point - 1], self._looks.dates[point - 1]
        for side, level in self._levels.items() if dates else ():
            if 1 < dates < math.inf and not self._is_basket:
                further = _overshot(state, noise, dates, side, level.lean * h)
                self._narrow(side, level.of_underlying(level.cut(point, further).at))
                continue
            cut = self._cum_levels[side].cut(point, state)
            if dates == math.inf:
                # The two sides' draws are opposite, so one step seldom reaches both barriers.
                draw = exponential(noise.dw[-1], side / math.sqrt(h))
                draw *= 0.5
                at = _bridged(self._before[side], cut, draw, side, level.bridge_lean * h)
                self._before[side] = cut = level.cut(point, state) if self._drops[point] else cut
                if self._drops[point]:
                    self._narrow(side, level.of_underlying(cut.at))
            elif dates > 1:
                at = overshoot(cut.variance, dates, side * level.lean * h)
                at /= cut.slope
                at = cut.at - at if side > 0 else cut.at + at
            else:
                at = cut.at
            self._narrow(side, level.of_underlying(at))
        if self._interest:  # on the path as drawn: this part is too small to need smoothing
            self._earlier += self._interest[point - 1] * (
                (self._ends[1] <= 0) | (self._ends[-1] >= 0)
            )

    def _narrow(self, side: int, at: Floats) -> None:
        (np.minimum if side > 0 else np.maximum)(self._ends[side], at, out=self._ends[side])

    def value(self) -> Interval:
        low, high = (standardised(self._ends[side], self._state.tilt) for side in (-1, 1))
        return Interval(low, np.maximum(low, high), self._earlier)


def _overshot(state: State, noise: Noise, dates: float, side: int, lean: Floats | float) -> State:
    """Moved by the dates that a step passes over. Barriers on one side, and bumps, share it."""
    memo = {} if noise.memo is None else noise.memo
    if (dates, side) not in memo:
        x = overshoot(np.asarray(state.step_variance), dates, side * lean)
        memo[dates, side] = state._replace(
            x=(np.add if side > 0 else np.subtract)(state.x, x, out=x)
        )
    return memo[dates, side]


def _bridged(start: Cut, end: Cut, draw: Floats, side: int, lean: Floats | float) -> Floats:
    """The λ at which the Brownian bridge between two grid points first reaches the level.

    It does so if the product of its ends' distances is below draw·variance, where the draw is half
    an exponential variable. That is a quadratic in λ. The variance moves with the price, by ρσ dx:
    leaving that out would be most of the bias. It may at most double.
    """
    reach = draw * end.variance
    if isinstance(lean, np.ndarray) or lean:
        height = end.at * end.slope
        height -= start.at * start.slope
        height *= height
        height *= 0.25
        height += reach
        np.sqrt(height, out=height)  # of the peak, above the middle of the chord
        height *= draw
        height *= lean
        reach += np.minimum(height, reach, out=height)
        np.maximum(reach, 0, out=reach)
    reach /= start.slope * end.slope
    half_gap = start.at - end.at
    np.abs(half_gap, out=half_gap)
    half_gap *= 0.5
    # The root in the form that does not cancel when one end has no exposure.
    divisor = half_gap * half_gap
    divisor += reach
    np.sqrt(divisor, out=divisor)
    divisor += half_gap
    divisor += 1e-30
    reach /= divisor
    if side > 0:
        return np.subtract(np.minimum(start.at, end.at), reach, out=reach)
    return np.add(np.maximum(start.at, end.at), reach, out=reach)
