"""A note's levels on its observation dates, as thresholds of the direction that is integrated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.kernels.compiler import Cube, Table, kernel
from engine.kernels.instructions import pick
from engine.models.prices import Prices, is_at_or_above
from engine.paths.statistic import Measure, Statistic
from engine.paths.thresholds import FAR, BarrierLevel, direction_of, standardised
from engine.schemes.chord import chord
from engine.schemes.preintegration import Preintegrating
from engine.schemes.tiles import Grid, Paths


class ObservationState(NamedTuple):
    """By asset, date and path."""

    x: Cube
    exposure: Cube
    variance: Cube


def _on_dates_of(dates: tuple[float, ...], grid: Grid) -> Callable[[Cube], Cube]:
    """A grid that lacks a date interpolates the path there."""
    times, wanted = grid.times, np.array(dates)
    points = np.searchsorted(times, wanted)
    early = grid.real((times[points] - wanted) / (times[points] - times[points - 1]))[:, None]
    interpolates = early.any()

    def on_dates(values: Cube) -> Cube:
        after = values.take(points, 1)
        return after + early * (values.take(points - 1, 1) - after) if interpolates else after

    return on_dates


def _observer(dates: tuple[float, ...], grid: Grid) -> Callable[[Paths], ObservationState]:
    on_dates = _on_dates_of(dates, grid)

    def observe(paths: Paths) -> ObservationState:
        if dates not in paths.memo:
            arrays = paths.x, direction_of(paths).exposure, paths.factor
            paths.memo[dates] = ObservationState(*map(on_dates, arrays))
        state: ObservationState = paths.memo[dates]
        return state

    return observe


@dataclass(frozen=True)
class ObservationStates(Statistic):
    """Its value is an `ObservationState`."""

    dates: tuple[float, ...]
    assets: int

    @property
    def rows(self) -> int:
        return 6 * len(self.dates) * self.assets

    @property
    def work(self) -> float:
        return 0.0

    def on(self, grid: Grid) -> Measure:
        return _observer(self.dates, grid)


@dataclass(frozen=True)
class DriverStates(Statistic):
    """The `ObservationState` of a lone asset's `DriverPath`, along a chord."""

    dates: tuple[float, ...]

    @property
    def rows(self) -> int:
        return 6 * len(self.dates)

    def on(self, grid: Grid) -> Measure:
        on_dates = _on_dates_of(self.dates, grid)

        def measure(paths: Paths) -> ObservationState:
            low, high = (end.drivers[0] for end in paths.ends)
            assert low is not None
            assert high is not None
            *ends, variance = (on_dates(each[None]) for each in (low.x, high.x, low.variance))
            return ObservationState(*chord(ends[0], ends[1], direction_of(paths).drawn), variance)

        return measure


@dataclass(frozen=True)
class ObservationThresholds(Statistic):
    """For each date (row), the z at and above which the underlying is at or above its level.

    A level of None is never met.
    """

    scheme: Preintegrating
    prices: Prices
    dates: tuple[float, ...]
    levels: tuple[float | None, ...]

    @property
    def rows(self) -> int:
        return 3 * len(self.dates)

    @property
    def work(self) -> float:
        return 0.0

    def on(self, grid: Grid) -> Measure:
        observe, levels = _observer(self.dates, grid), np.array([x or 0.0 for x in self.levels])
        level = BarrierLevel(self.scheme, self.prices, levels, 1, np.array(self.dates), grid)
        known = {row: FAR for row, each in enumerate(self.levels) if each is None}
        if self.dates[0] == 0:  # with no exposure yet, a tie would be blurred
            known[0] = -FAR if is_at_or_above(self.prices.today, self.levels[0]) else FAR

        def measure(paths: Paths) -> Table:
            x, exposure, _ = observe(paths)
            thresholds: Table = np.empty_like(x[0])
            _thresholds(level.needs_all, *level.approach(x, exposure, x[:, :0])[:3], thresholds)
            standardised(thresholds, paths)
            for row, threshold in known.items():
                thresholds[row] = threshold
            return thresholds

        return measure


@kernel
def _thresholds(
    needs_all: bool, targets: Table, x: Cube, exposure: Cube, thresholds: Table
) -> None:
    for n in range(len(thresholds)):
        row = thresholds[n]
        for i, target in enumerate(targets[n]):
            for p in range(len(row)):
                at = (target - x[i, n, p]) / exposure[i, n, p]
                row[p] = pick(i == 0, at, pick(needs_all, max(row[p], at), min(row[p], at)))
