"""How far a path goes between its grid points, by the Brownian bridge.

A coarse step is bridged in two halves, through a midpoint that follows the fine path's noise
(Giles 2008). That midpoint has the bridge's own law, so the coarse mean is unchanged and the
levels telescope, while the correction varies far less.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Monitoring
from engine.models.prices import Prices
from engine.paths.log_price import LogPrice
from engine.paths.monitored_steps import GAP, monitored_steps, overshoot
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State
from engine.schemes.stock import StockScheme

_REMOTE = 12.0  # a crossing is ignored once its chance is below exp(-2 × this)
_TINY = 1e-200


@dataclass(frozen=True)
class _Watch(Statistic):
    """Watches y = side·x for high values."""

    scheme: StockScheme
    monitoring: Monitoring
    side: int


class _Bridges:
    """The steps of one grid, as a `_Watch` sees them."""

    def __init__(self, watch: _Watch, times: Floats, start: State) -> None:
        self._scheme, self._side = watch.scheme, watch.side
        self._steps, self._inside, self._seen, _ = monitored_steps(watch.monitoring, times)
        self._y = watch.side * start.x

    def _slope(self, h: float) -> float:
        """A step's variance grows by this for each unit that its peak is above its middle.

        The variance moves with the price, by ρσ dx. Leaving that out is most of the bias. It may
        at most double the variance: a step that starts and ends with none has hardly moved.
        """
        return self._side * self._scheme.variance_slope * h / 2

    def _swings(self, noise: Noise, paths: np.ndarray, h: float) -> Floats:
        """Each fine path's midpoint less the chord, for a step of unit variance."""
        whole = noise.share * self._scheme.price_noise(noise.dw, paths)
        firsts = np.array([self._scheme.price_noise(first, paths) for first, _ in noise.halves])
        return (firsts - whole) * (self._side / math.sqrt(h))


@dataclass(frozen=True)
class Survival(_Watch):
    """The chance that a path has not touched `level`, and its forward growth where it has.

    The second, which has the mean of the final growth on those paths, is 0 unless `stopped`.
    """

    level: float
    stopped: bool = False

    @property
    def work(self) -> float:
        return 12.0 + 8.0 * self.stopped

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _SurvivalTracker(self, times, start)


class _SurvivalTracker(_Bridges):
    def __init__(self, watch: Survival, times: Floats, start: State) -> None:
        super().__init__(watch, times, start)
        self._level, self._stopped = watch.side * watch.level, watch.stopped
        self._times = times
        self._room = self._level - self._y
        self._alive = np.ones((1, len(start.x)))  # a row for each fine path that it follows
        self._forward = np.zeros_like(start.x)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        room = self._level - state.x if self._side > 0 else self._level + state.x
        before = self._alive.mean(axis=0) if self._stopped else None
        if len(noise.halves) > len(self._alive):
            self._alive = self._alive.repeat(len(noise.halves), axis=0)
        if self._inside[point - 1]:
            self._cross(point, self._room, room, np.asarray(state.step_variance), noise)
        if self._seen[point - 1]:
            self._alive *= room > 0
        if before is not None:
            lost = before - self._alive.mean(axis=0)
            remaining = self._times[-1] - self._times[point]
            self._forward += lost * capped_exp(state.x + self._scheme.carry * remaining)
        self._room = room

    def _cross(self, point: int, a: Floats, b: Floats, variance: Floats, noise: Noise) -> None:
        h, inside = self._steps[point - 1], self._inside[point - 1]
        if inside < math.inf:
            gap = GAP * np.sqrt(variance / (inside + 1))
            a, b = a + gap, b + gap
        lean = np.minimum(self._slope(h) / 2 * (a + b), variance)
        variance = np.maximum(variance + lean, _TINY)
        near = (a * b <= _REMOTE * variance).nonzero()[0]
        a, b = (np.maximum(end.take(near), 0) for end in (a, b))
        variance = variance.take(near)
        if not noise.halves:
            self._alive[:, near] *= _miss(a * b, variance)
            return
        share = noise.share
        middle = a + share * (b - a) - np.sqrt(variance) * self._swings(noise, near, h)
        np.maximum(middle, 0, out=middle)
        misses = _miss(a * middle, share * variance) * _miss(middle * b, (1 - share) * variance)
        for alive, miss in zip(self._alive, misses, strict=True):
            alive[near] *= miss

    def value(self) -> tuple[Floats, Floats]:
        return self._alive.mean(axis=0), self._forward


def _miss(rooms: Floats, variance: Floats) -> Floats:
    """The chance that a bridge misses a level, from the product of its ends' distances to it."""
    return np.asarray(1 - np.exp(np.maximum(-2 * rooms / variance, -50.0)))


@dataclass(frozen=True)
class Extreme(_Watch):
    """The highest growth (side 1) or the lowest (side -1), with today's among them.

    It has a row for each fine path that it follows. Its own Brownian motion draws each peak.
    """

    prices: Prices

    @property
    def extra_factors(self) -> int:
        return 1

    @property
    def work(self) -> float:
        return 25.0

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _ExtremeTracker(self, times, start)


class _ExtremeTracker(_Bridges):
    def __init__(self, watch: Extreme, times: Floats, start: State) -> None:
        super().__init__(watch, times, start)
        self._best, self._price = self._y[None].copy(), LogPrice(watch.prices, times)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        drops = self._inside[point - 1] == math.inf and self._price.drops(point)
        self._follow(point, self._price.at(point, state, cum=drops), noise)
        if drops:
            self._y = self._side * self._price.at(point, state).x
            np.maximum(self._best, self._y, out=self._best)

    def _follow(self, point: int, state: State, noise: Noise) -> None:
        y = self._side * state.x
        if len(noise.halves) > len(self._best):
            self._best = self._best.repeat(len(noise.halves), axis=0)
        if self._inside[point - 1]:
            self._peak(point, self._y, y, np.asarray(state.step_variance), noise)
        if self._seen[point - 1]:
            np.maximum(self._best, y, out=self._best)
        self._y = y

    def _peak(self, point: int, a: Floats, b: Floats, variance: Floats, noise: Noise) -> None:
        h, inside = self._steps[point - 1], self._inside[point - 1]
        slope, centre, rise = self._slope(h), (a + b) / 2, (b - a) / 2
        room = np.maximum(self._best.min(axis=0) - centre, 0)
        excess = _REMOTE * (variance + np.minimum(max(slope, 0) * room, variance))
        near = (room * room - rise * rise <= excess).nonzero()[0]
        centre, rise, variance = centre.take(near), rise.take(near), variance.take(near) + _TINY

        # The peak is u above the centre, where u² - rise² = draw·(variance + slope·u).
        draw = self._draw(rise, variance, noise, near, h)
        lean = draw * (slope / 2)
        level = rise * rise + draw * variance
        peak = lean + np.sqrt(lean * lean + level)
        if slope > 0:
            np.minimum(peak, np.sqrt(level + draw * variance), out=peak)
        if inside < math.inf:
            centre -= GAP * np.sqrt(variance / (inside + 1))
        peaks = np.broadcast_to(
            np.maximum(peak, np.abs(rise)) + centre, (len(self._best), len(near))
        )
        for best, row in zip(self._best, peaks, strict=True):
            best[near] = np.maximum(best.take(near), row)

    def _draw(
        self, rise: Floats, variance: Floats, noise: Noise, near: np.ndarray, h: float
    ) -> Floats:
        """Half an exponential variable. On a coarse step, the one that its halves' peaks imply."""
        if not noise.halves:
            return _half_exponential(noise.dw[-1].take(near), h)[None]
        middle = (2 * noise.share - 1) * rise + np.sqrt(variance) * self._swings(noise, near, h)
        peaks = []
        for half, (end, share) in enumerate([(-rise, noise.share), (rise, 1 - noise.share)]):
            dw = np.array([halves[half][-1].take(near) for halves in noise.halves])
            lift = _half_exponential(dw, share * h) * (share * variance)
            peaks.append((end + middle) / 2 + np.sqrt((end - middle) ** 2 / 4 + lift))
        implied = (np.maximum(*peaks) ** 2 - rise * rise) / variance
        return np.asarray(np.clip(implied, 0, 2 * _REMOTE))  # rounding, where the variance is nil

    def value(self) -> Floats:
        return capped_exp(self._side * self._best)


def _half_exponential(dw: Floats, h: float) -> Floats:
    return np.asarray(-0.5 * np.log(ndtr(dw * (1 / math.sqrt(h)))))


@dataclass(frozen=True)
class DatedExtreme(_Watch):
    """As `Extreme` on dates, but cheaper: a grid that lacks some dates adds their mean gain."""

    allows_single_precision = True
    prices: Prices

    @property
    def work(self) -> float:
        return 2.0

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _DatedExtremeTracker(self, times, start)


class _DatedExtremeTracker:
    def __init__(self, watch: DatedExtreme, times: Floats, start: State) -> None:
        self._side, self._lean = watch.side, watch.side * watch.scheme.variance_slope
        self._monitored, self._best = monitored_steps(watch.monitoring, times), start.x.copy()
        self._price = LogPrice(watch.prices, times)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        state = self._price.at(point, state)
        x, dates = state.x, self._monitored.dates[point - 1]
        if dates > 1:
            lean = self._lean * self._monitored.steps[point - 1]
            further = overshoot(np.asarray(state.step_variance), dates, lean)
            x = x + further if self._side > 0 else x - further
        if dates:
            (np.maximum if self._side > 0 else np.minimum)(self._best, x, out=self._best)

    def value(self) -> Floats:
        return capped_exp(self._best[None])
