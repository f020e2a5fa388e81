"""How far one stock goes between its grid points, on the path as it was drawn."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Monitoring
from engine.kernels.compiler import (
    DoubleRow,
    DoubleTable,
    Indices,
    Real,
    Row,
    Table,
    formula,
    kernel,
)
from engine.kernels.elementary import exp
from engine.kernels.instructions import pick
from engine.models.prices import Prices
from engine.paths.log_price import LogPrice, ex_dividend_steps
from engine.paths.monitored_steps import monitored_steps
from engine.paths.peaks import implied_draws, own_draws, swings
from engine.paths.statistic import Measure, Statistic
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid, Paths


@dataclass(frozen=True)
class _Watch(Statistic):
    """Watches y = side·x for high values."""

    scheme: StockScheme
    monitoring: Monitoring
    side: int

    def _growths(self, grid: Grid) -> Row:
        """A step's variance grows by this for each unit that its peak is above its middle.

        The variance moves with the price, by ρσ dx. Leaving that out is most of the bias. It may
        at most double the variance: a step that starts and ends with none has hardly moved.
        """
        return grid.real(self.side * self.scheme.variance_slope * grid.steps / 2)


@dataclass(frozen=True)
class Survival(_Watch):
    """The chance that a path has not touched `level`, and its forward growth where it has.

    The second, which has the mean of the final growth on those paths, is 0 unless `stopped`.
    """

    level: float
    stopped: bool = False

    allows_single_precision: ClassVar[bool] = False

    @property
    def work(self) -> float:
        return 6.0 + 2.0 * self.stopped

    def on(self, grid: Grid) -> Measure:
        steps = monitored_steps(self.monitoring, grid.times)
        fractions = grid.halving.fractions if grid.halving else np.ones(len(steps.gap))
        remaining = self.scheme.carry * (grid.times[-1] - grid.times[1:])
        constants = np.array(
            [steps.inside, steps.seen, steps.gap, self._growths(grid), fractions, remaining]
        )

        def measure(paths: Paths) -> tuple[Floats, Floats]:
            coarse, x, variance = paths.increments, paths.x[0], paths.step_variance[0]
            followed = [swings(coarse, fine, self.scheme.rho) for fine in coarse.halves]
            followed = followed or [np.zeros_like(variance)]
            alive, forward = np.ones((len(followed), x.shape[1])), np.zeros(x.shape[1])
            for row, each in zip(alive, followed, strict=True):
                _survive(
                    constants,
                    self.side,
                    self.level,
                    self.stopped,
                    x,
                    variance,
                    each,
                    np.empty_like(row),
                    row,
                    forward,
                )
            return alive.mean(axis=0), forward / len(followed)

        return measure


@formula
def _misses(distances: float, variance: float) -> float:
    """The chance that a bridge misses a level, from the product of its ends' distances to it."""
    return 1.0 - exp(-2.0 * distances / (variance + 1e-37))


@kernel
def _survive(
    constants: DoubleTable,
    side: float,
    level: float,
    stopped: bool,
    x: DoubleTable,
    variance: DoubleTable,
    swing: DoubleTable,
    survives: DoubleRow,
    alive: DoubleRow,
    forward: DoubleRow,
) -> None:
    for n in range(len(variance)):
        inside, seen, gap, growth, fraction, remaining = constants[:, n]
        if not (inside or seen):
            continue
        for p in range(len(alive)):
            survives[p] = 0.0 if seen and side * (level - x[n + 1, p]) <= 0.0 else 1.0
        for p in range(len(alive) if inside else 0):
            step = variance[n, p]
            shift = gap * math.sqrt(step)
            a, b = side * (level - x[n, p]) + shift, side * (level - x[n + 1, p]) + shift
            step = max(step + min(0.5 * growth * (a + b), step), 0.0)
            a, b = max(a, 0.0), max(b, 0.0)
            middle = max(a + fraction * (b - a) - side * math.sqrt(step) * swing[n, p], 0.0)
            first = _misses(a * middle, fraction * step)
            survives[p] *= first * _misses(middle * b, (1.0 - fraction) * step)
        for p in range(len(alive) if stopped else 0):
            forward[p] += alive[p] * (1.0 - survives[p]) * exp(x[n + 1, p] + remaining)
        for p in range(len(alive)):
            alive[p] *= survives[p]


@dataclass(frozen=True)
class Extreme(_Watch):
    """The highest growth (side 1) or the lowest (side -1), with today's among them.

    It has a row for each fine path that it follows. Its own Brownian motion draws each peak.
    """

    prices: Prices

    allows_single_precision: ClassVar[bool] = False

    @property
    def extra_factors(self) -> int:
        return 1

    @property
    def work(self) -> float:
        return 5.0

    def on(self, grid: Grid) -> Measure:
        steps, side = monitored_steps(self.monitoring, grid.times), self.side
        continuous, dates = self.monitoring.times is None, np.flatnonzero(steps.seen)
        if continuous:  # the price is then seen on both sides of a dividend
            dates = ex_dividend_steps(self.prices, grid)
        after, before = LogPrice(self.prices, grid), LogPrice(self.prices, grid, cum=True)
        bridged, none = np.flatnonzero(steps.inside), grid.real(0 * grid.steps)
        constants = bridged, grid.real(steps.gap), self._growths(grid), side

        def measure(paths: Paths) -> Floats:
            starts, variance = after(paths)
            ends, variance = before(paths) if continuous and len(dates) else (starts, variance)
            coarse, rho = paths.increments, self.scheme.rho
            if coarse.halves and len(bridged):
                state = -side * starts, -side * ends, np.ones_like(starts), variance
                followed = [
                    implied_draws(coarse, fine, rho, side, *state) for fine in coarse.halves
                ]
            else:
                followed = [own_draws(coarse, side)] if len(bridged) else [variance]
            best = np.zeros((len(followed), starts.shape[1]), starts.dtype)
            for row, draws in zip(best, followed, strict=True):
                _raise_by_bridge(*constants, draws, starts, ends, variance, row)
                _raise_on_dates(dates, none, none, side, starts, variance, row)
            return capped_exp(side * best.astype(float))

        return measure


@kernel
def _raise_by_bridge(
    bridged: Indices,
    gaps: Row,
    growths: Row,
    side: Real,
    draws: Table,
    starts: Table,
    ends: Table,
    variance: Table,
    best: Row,
) -> None:
    """The peak is u above the centre, where u² - rise² = draw·(variance + growth·u)."""
    for n in bridged:
        gap, growth = gaps[n], growths[n]
        for p in range(len(best)):
            a, b, step, draw = (
                side * starts[n, p],
                side * ends[n + 1, p],
                variance[n, p],
                draws[n, p],
            )
            rise, lift = 0.5 * abs(b - a), 0.5 * draw * growth
            plain = rise * rise + draw * step
            peak = lift + math.sqrt(lift * lift + plain)
            peak = pick(growth > 0.0, min(peak, math.sqrt(plain + draw * step)), peak)
            best[p] = max(best[p], 0.5 * (a + b) + max(peak, rise) - gap * math.sqrt(step))


@dataclass(frozen=True)
class DatedExtreme(_Watch):
    """As `Extreme` on dates, but cheaper: a grid that lacks some dates adds their mean gain."""

    prices: Prices

    @property
    def work(self) -> float:
        return 0.3 if self.prices.is_plain else 2.0

    def on(self, grid: Grid) -> Measure:
        steps, log_price = monitored_steps(self.monitoring, grid.times), LogPrice(self.prices, grid)
        skews = grid.real(steps.skew * self.side * self.scheme.variance_slope)
        constants = steps.watched, grid.real(steps.overshoot), skews, self.side

        def measure(paths: Paths) -> Floats:
            best = np.zeros_like(paths.x[0, 0])
            _raise_on_dates(*constants, *log_price(paths), best)
            return capped_exp(self.side * best[None].astype(float))

        return measure


@kernel
def _raise_on_dates(
    watched: Indices, overshoots: Row, skews: Row, side: Real, x: Table, variance: Table, best: Row
) -> None:
    for n in watched:
        overshoot, skew = overshoots[n], skews[n]
        for p in range(len(best)):
            further = overshoot * math.sqrt(variance[n, p]) + skew
            best[p] = max(best[p], side * x[n + 1, p] + further)
