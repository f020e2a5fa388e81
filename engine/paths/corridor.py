"""The interval of the integrated direction on which a path touches no barrier.

Kernels here work in side·λ, so that every barrier is an upper one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.grid import Monitoring
from engine.kernels.compiler import Cube, Indices, Real, Row, Table, formula, kernel
from engine.kernels.instructions import like, pick
from engine.market.curves import Rate, as_curve
from engine.models.prices import Prices
from engine.paths.log_price import ex_dividend_steps
from engine.paths.monitored_steps import monitored_steps
from engine.paths.peaks import first_touch, implied_draws, own_draws
from engine.paths.statistic import Measure, Statistic
from engine.paths.thresholds import Approach, BarrierLevel, direction_of, standardised
from engine.schemes.preintegration import Preintegrating
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid, Paths

_UNCROSSABLE = 6.5  # standard deviations: a range that a step has with a chance of 2e-10
_FALL_SPARED = 0.2  # of the fall of a variance on the way to a barrier, since 0 stops it. Measured.

# Given the paths, it lowers each one's threshold, and the first step on which it touches as drawn.
_Watcher = Callable[[Paths, Table, Table], None]


class SurvivalRange(NamedTuple):
    """The values of z for which no barrier is touched.

    On a coarse grid, each field may have a row for each fine path that it follows.
    """

    low: Table
    high: Table
    earlier: Table  # what 1 paid at the touch is worth above 1 paid at the end; 0 with no touch


@dataclass(frozen=True)
class Corridor(Statistic):
    """Watches for the underlying at or beyond either barrier. Its value is a `SurvivalRange`.

    Under continuous monitoring, its own Brownian motion draws each step's peak and trough.
    """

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
        each = 0.6 + 4.0 * self.extra_factors + 4.0 * self.prices.is_basket
        return sides * each * len(self.scheme.inner.parts)

    @property
    def _follows_fine_paths(self) -> bool:
        """Several assets share one draw, which implied draws would not."""
        return bool(self.extra_factors) and isinstance(self.scheme.inner, StockScheme)

    def on(self, grid: Grid) -> Measure:
        watcher = self._continuously if self.monitoring.times is None else self._on_dates
        watchers = {
            index: watcher(grid, side, barrier)
            for index, (side, barrier) in enumerate(((-1, self.lower), (1, self.upper)))
            if barrier is not None
        }
        steps, interest = len(grid.steps), self._interest(grid)

        def measure(paths: Paths) -> SurvivalRange:
            rows = max(1, len(paths.increments.halves) * self._follows_fine_paths)
            ends = np.full((2, rows, paths.x.shape[2]), np.inf, grid.dtype)
            touches = np.full_like(ends[0, :, : 0 if interest is None else None], steps)
            for index, watch in watchers.items():
                watch(paths, ends[index], touches)
            low, high = standardised(-ends[0], paths), standardised(ends[1], paths)
            # On the path as drawn: this part is too small to need smoothing.
            earlier = np.zeros_like(low) if interest is None else interest[touches.astype(np.intp)]
            return SurvivalRange(low, np.maximum(low, high), earlier)

        return measure

    def _interest(self, grid: Grid) -> Row | None:
        """From a touch in each step to the end, and then for no touch."""
        if self.rate is None:
            return None
        times = grid.times
        paid = (times[1:] + times[:-1]) / 2 if self.monitoring.times is None else times[1:]
        discounts = np.exp(-as_curve(self.rate).accrued(np.append(paid, times[-1])))
        return grid.real(discounts - discounts[-1])

    def _level(self, grid: Grid, side: int, barrier: float, *, cum: bool = False) -> BarrierLevel:
        return BarrierLevel(self.scheme, self.prices, barrier, side, grid.times, grid, cum=cum)

    def _on_dates(self, grid: Grid, side: int, barrier: float) -> _Watcher:
        level, steps = (
            self._level(grid, side, barrier),
            monitored_steps(self.monitoring, grid.times),
        )
        constants = steps.watched, grid.real(steps.overshoot), grid.real(steps.skew)

        def narrow(paths: Paths, assets: range, ends: Row, touches: Row) -> None:
            approach, at = _approach(level, paths), np.empty_like(ends)
            slopes = level.variance_slopes[: assets.stop]
            _narrow_on_dates(
                *constants,
                side,
                level.needs_all,
                assets.start,
                slopes,
                *approach,
                at,
                ends,
                touches,
            )

        def together(paths: Paths, ends: Table, touches: Table) -> None:
            narrow(paths, range(len(level.variance_slopes)), ends[0], touches[0])

        if level.needs_all or len(level.variance_slopes) == 1 or self.rate is not None:
            return together
        # Any asset's touch counts. So each is watched alone, and a Greek's bumps share the others.
        holdings = enumerate(zip(self.prices.amounts, self.prices.forwards, strict=True))
        keys = [
            (self.scheme.of_asset(i), i, *each, self.monitoring, side, barrier)
            for i, each in holdings
        ]

        def apart(paths: Paths, ends: Table, touches: Table) -> None:
            for i, key in enumerate(keys):
                if (own := paths.increments.memo.get(key)) is None:
                    own = paths.increments.memo[key] = np.full_like(ends[0], np.inf)
                    narrow(paths, range(i, i + 1), own, touches[0])
                np.minimum(ends, own, out=ends)

        return apart

    def _continuously(self, grid: Grid, side: int, barrier: float) -> _Watcher:
        # The price runs up to an ex-date with its dividend, and goes on from there without it.
        level, drops = self._level(grid, side, barrier), ex_dividend_steps(self.prices, grid)
        watched = monitored_steps(self.monitoring, grid.times).watched
        drops = np.intersect1d(drops, watched)
        cum_level = self._level(grid, side, barrier, cum=True) if len(drops) else level
        towards, steps = side * level.variance_slopes, grid.real(grid.steps)
        slopes = (towards - _FALL_SPARED * np.minimum(towards, 0)) / 2

        def watch(paths: Paths, ends: Table, touches: Table) -> None:
            start, scratch = _approach(level, paths), np.empty_like(ends[0])
            end = _approach(cum_level, paths) if len(drops) else start
            for row, draws in enumerate(self._draws(paths, side, start, end)):
                out = scratch, ends[row], touches[row]
                _narrow_by_bridge(
                    watched, steps, side, level.needs_all, slopes, draws, *start[:3], *end, *out
                )
                if len(drops):
                    none = np.zeros_like(steps)
                    _narrow_on_dates(
                        drops, none, none, side, level.needs_all, 0, slopes, *start, *out
                    )

        return watch

    def _draws(self, paths: Paths, side: int, start: Approach, end: Approach) -> list[Table]:
        """A coarse step follows the fine paths' peaks, where that leaves its own law unchanged.

        Two barriers share one draw. That matters unless the step is too short to touch both.
        """
        coarse, scheme = paths.increments, self.scheme.inner
        if not (coarse.halves and isinstance(scheme, StockScheme)):
            return [own_draws(coarse, side)]
        starts = side * (start.targets - start.x[0])
        ends = starts if end is start else side * (end.targets - end.x[0])
        state = starts, ends, end.exposure[0], end.variance[0]
        draws = [implied_draws(coarse, fine, scheme.rho, side, *state) for fine in coarse.halves]
        if not (self.lower and self.upper):
            return draws
        short = end.variance[0] < (math.log(self.upper / self.lower) / _UNCROSSABLE) ** 2
        return [np.where(short, each, own_draws(coarse, side)) for each in draws]


def _approach(level: BarrierLevel, paths: Paths) -> Approach:
    return level.approach(paths.x, direction_of(paths).exposure, paths.step_variance)


@formula
def _of_underlying(is_first: bool, needs_all: bool, so_far: float, at: float) -> float:
    return pick(is_first, at, pick(needs_all, max(so_far, at), min(so_far, at)))


@formula
def _narrow(n: int, at: Row, ends: Row, touches: Row) -> None:
    """`touches` is empty unless they are wanted."""
    step = like(at[0], n)
    for p in range(len(at)):
        ends[p] = min(ends[p], at[p])
    for p in range(len(touches)):
        touches[p] = pick(at[p] <= 0.0, min(touches[p], step), touches[p])


@kernel
def _narrow_on_dates(
    watched: Indices,
    overshoots: Row,
    skews: Row,
    side: Real,
    needs_all: bool,
    first: int,
    variance_slopes: Row,
    targets: Table,
    x: Cube,
    exposure: Cube,
    variance: Cube,
    at: Row,
    ends: Row,
    touches: Row,
) -> None:
    """For the assets from the `first` on. A step that passes over dates is moved further."""
    assets, paths = len(variance_slopes), len(at)
    for n in watched:
        for i in range(first, assets):
            target = side * (targets[n + 1, i] - skews[n] * variance_slopes[i])
            overshoot, logs, slope, step = (
                overshoots[n],
                x[i, n + 1],
                exposure[i, n + 1],
                variance[i, n],
            )
            if first + 1 == assets and not len(touches):  # the usual case, in one pass
                for p in range(paths):
                    distance = target - side * logs[p] - overshoot * math.sqrt(step[p])
                    ends[p] = min(ends[p], distance / slope[p])
                continue
            for p in range(paths):
                distance = target - side * logs[p] - overshoot * math.sqrt(step[p])
                at[p] = _of_underlying(i == first, needs_all, at[p], distance / slope[p])
            if i + 1 == assets:
                _narrow(n, at, ends, touches)


@kernel
def _narrow_by_bridge(
    watched: Indices,
    steps: Row,
    side: Real,
    needs_all: bool,
    variance_slopes: Row,
    draws: Table,
    start_targets: Table,
    start_x: Cube,
    start_exposure: Cube,
    targets: Table,
    x: Cube,
    exposure: Cube,
    variance: Cube,
    at: Row,
    ends: Row,
    touches: Row,
) -> None:
    """The bridge touches where (a - λ·exposure)(b - λ·exposure') = draw·variance.

    The variance moves with the price, by ρσ dx: leaving that out would be most of the bias. It may
    at most double.
    """
    for n in watched:
        for i, variance_slope in enumerate(variance_slopes):
            start, end, growth = start_targets[n, i], targets[n + 1, i], variance_slope * steps[n]
            for p in range(len(at)):
                a, b = side * (start - start_x[i, n, p]), side * (end - x[i, n + 1, p])
                excess = draws[n, p] * variance[i, n, p]
                peak = math.sqrt(0.25 * (b - a) * (b - a) + excess)  # above the chord's middle
                excess = max(excess + min(draws[n, p] * growth * peak, excess), 0.0)
                per_a, per_b = 1.0 / start_exposure[i, n, p], 1.0 / exposure[i, n + 1, p]
                touch = first_touch(a * per_a, b * per_b, excess * per_a * per_b)
                at[p] = _of_underlying(i == 0, needs_all, at[p], touch)
        _narrow(n, at, ends, touches)
