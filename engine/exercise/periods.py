"""From one date of a `Right` to the next: along a given path, or along a new one from any state."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from engine.core.arrays import Precision
from engine.core.interrupt import checkpoint
from engine.estimator.tiling import joined
from engine.exercise.right import Right, State
from engine.kernels.compiler import Cube, Table
from engine.paths.monitored_steps import monitored_steps
from engine.paths.thresholds import BarrierLevel
from engine.schemes.base import Stepper
from engine.schemes.correlation import mix
from engine.schemes.joint import Joint
from engine.schemes.lognormal import Lognormal
from engine.schemes.preintegration import Preintegrating
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid, Paths

Stocks = StockScheme | Joint

_TILE = 2**16  # steps of assets, simulated at a time


def is_exact(scheme: Stocks) -> bool:
    return all(isinstance(part, Lognormal) for part in scheme.parts)


class Period:
    """The grid's points from `first` to `last`."""

    def __init__(self, right: Right, scheme: Stocks, grid: Grid, first: int, last: int) -> None:
        self.first, self.last, self._scheme = first, last, scheme
        self._grid = own = Grid(grid.times[first : last + 1], grid.dtype)
        self._drifts = own.real([[part.carry * own.steps.sum()] for part in scheme.parts])
        self._barrier: BarrierLevel | None = None
        if right.barrier and right.watch:
            monitored = monitored_steps(right.watch, grid.times)
            self._watched = np.flatnonzero((monitored.inside + monitored.seen)[first:last])
            self._overshoot = own.real(monitored.overshoot[first + self._watched, None])
            if len(self._watched):
                self._barrier = BarrierLevel(
                    Preintegrating(scheme), right.prices, right.barrier, -1, own.times, own
                )

    def returns(self, before: State, after: State) -> Table:
        """Of each asset's martingale, so their means are 0."""
        return np.asarray(np.exp((after.x - before.x - self._drifts).clip(max=40)) - 1)

    def along(self, state: State, paths: Paths) -> State:
        """The state at its end, on paths that cover the whole grid."""
        points, steps = slice(self.first, self.last + 1), slice(self.first, self.last)
        x = np.ascontiguousarray(paths.x[:, points])
        variance = np.ascontiguousarray(paths.step_variance[:, steps])
        return self._follow(state, x, paths.factor[:, points], variance)

    def _follow(self, state: State, x: Cube, factor: Cube, step_variance: Cube) -> State:
        """The state at the end of these paths. Dates that the grid lacks shift the barrier."""
        knocked_in = state.knocked_in
        if self._barrier:
            targets, level, _, variance = self._barrier.approach(x, np.ones_like(x), step_variance)
            lowest = level[:, self._watched + 1]
            if self._overshoot.any():
                lowest -= self._overshoot * np.sqrt(variance[:, self._watched])
            below = lowest <= targets[self._watched + 1].T[:, :, None]
            touches = below.all(axis=0) if self._barrier.needs_all else below.any(axis=0)
            knocked_in = knocked_in | touches.any(axis=0)
        return State(x[:, -1].copy(), factor[:, -1].copy(), knocked_in, state.owed)

    @cached_property
    def _steppers(self) -> list[Stepper]:
        return [part.stepper(self._grid) for part in self._scheme.parts]

    def simulate(self, state: State, generator: np.random.Generator) -> State:
        (assets, paths), steps = state.x.shape, self.last - self.first
        size, ends = max(_TILE // (assets * steps), 128), []
        for start in range(0, paths, size):
            checkpoint()
            tile = State._make(each[..., start : start + size] for each in state)
            dw = self._increments(len(tile.owed), generator)
            x, factor = np.empty((2, assets, steps + 1, dw.shape[2]), dw.dtype)
            variance, loading = np.empty((2, assets, *dw.shape[1:]), dw.dtype)
            x[:, 0], factor[:, 0] = tile.x, tile.factor
            for i, (part, step) in enumerate(zip(self._scheme.parts, self._steppers, strict=True)):
                own, rest = dw[2 * i], dw[2 * i + part.factors - 1]
                step(own, rest, x[i], factor[i], variance[i], loading[i])
            ends.append(self._follow(tile, x, factor, variance))
        return State._make(joined(ends))

    def _increments(self, paths: int, generator: np.random.Generator) -> Cube:
        scheme, grid = self._scheme, self._grid
        dw = np.zeros((scheme.factors, self.last - self.first, paths), grid.dtype)
        drawn = dw
        if is_exact(scheme):  # no noise drives a variance
            drawn = dw[: len(scheme.parts)] if scheme.mixing else dw[1:]
        generator.standard_normal(out=drawn, dtype=dw.dtype)
        drawn *= grid.real(np.sqrt(grid.steps))[:, None]
        if scheme.mixing:
            independent, dw = dw, np.empty_like(dw)
            mix(grid.real(scheme.mixing), independent, dw)
        return dw


def periods_of(right: Right, scheme: Stocks, grid: Grid) -> list[Period]:
    middles = (grid.times[1:] + grid.times[:-1]) / 2
    points = np.searchsorted(middles, right.dates).tolist()
    return [Period(right, scheme, grid, first, last) for first, last in pairwise(points)]


def today(right: Right, scheme: Stocks, paths: int, dtype: Precision) -> State:
    factors = np.array([[part.factor0] for part in scheme.parts], dtype)
    factor = np.repeat(factors, paths, axis=1)
    knocked_in, owed = np.full(paths, right.knocked_in), np.full(paths, right.owed, dtype)
    return State(np.zeros_like(factor), factor, knocked_in, owed)
