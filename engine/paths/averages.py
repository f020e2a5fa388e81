"""Weighted sums along a path."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.analytic.options import Gaussian
from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Averaging
from engine.kernels.compiler import Cube, DoubleRow, Row, Table, kernel
from engine.kernels.elementary import exp, log
from engine.kernels.instructions import pick
from engine.kernels.sums import sum_of_rows
from engine.models.prices import Prices, combined
from engine.models.readers import Coordinate, Growth, PriceReader, Reader
from engine.paths.statistic import Measure, Statistic
from engine.schemes.tiles import Grid, Paths


@lru_cache(maxsize=64)
def _weights(averaging: Averaging, grid: bytes) -> Floats:
    """Of each grid point's value."""
    return averaging.node_weights(np.frombuffer(grid))


@dataclass(frozen=True)
class Average(Statistic):
    """The weighted sum of what `reader` reads or, if `geometric`, the weighted product."""

    reader: Reader
    averaging: Averaging
    geometric: bool = False

    @property
    def _is_linear(self) -> bool:
        """Whether the sum is of x itself."""
        return isinstance(self.reader, Growth if self.geometric else Coordinate)

    @property
    def work(self) -> float:
        return (
            0.0 if self.averaging.is_single_date else 0.3 if self._is_linear else self.reader.work
        )

    def on(self, grid: Grid) -> Measure:
        weights = _weights(self.averaging, grid.times.tobytes())
        total = self._of_x(weights) if self._is_linear else self._of_prices(weights, grid)
        return (lambda paths: capped_exp(total(paths))) if self.geometric else total

    def _of_x(self, weights: Floats) -> Measure:
        if self.reader == Coordinate(None):
            return lambda paths: np.array([sum_of_rows(weights, x) for x in paths.x])
        return lambda paths: sum_of_rows(weights, paths.x[self.reader.row or 0])

    def _of_prices(self, weights: Floats, grid: Grid) -> Measure:
        code, lines = 0, (np.ones((len(weights), 1)), np.zeros((len(weights), 1)))
        if isinstance(self.reader, PriceReader):
            code = self.reader.prices.code
            lines = self.reader.prices.at_nodes(self.averaging, grid.times)
        (scales, cushions), row = map(grid.real, lines), self.reader.row

        def measure(paths: Paths) -> Floats:
            x = paths.x if row is None else paths.x[row : row + 1]
            value, total = np.zeros_like(x[0, 0]), np.zeros(x.shape[2])
            _add_prices(weights, scales, cushions, code, self.geometric, x, value, total)
            return total

        return measure


@kernel
def _add_prices(
    weights: DoubleRow,
    scales: Table,
    cushions: Table,
    code: int,
    logarithms: bool,
    x: Cube,
    value: Row,
    total: DoubleRow,
) -> None:
    for n, weight in enumerate(weights):
        if weight == 0.0:
            continue
        for i in range(len(x)):
            scale, cushion = scales[n, i], cushions[n, i]
            for p in range(len(value)):
                holding = scale * exp(x[i, n, p]) + cushion
                value[p] = pick(i == 0, holding, combined(code, value[p], holding))
        for p in range(len(value) if logarithms else 0):
            value[p] = log(max(value[p], 1e-37))
        for p in range(len(value)):
            total[p] += weight * value[p]


@dataclass(frozen=True)
class ConditionalSum(Statistic):
    """The mean and variance of a weighted sum of x, given the noise that was drawn."""

    averaging: Averaging

    def on(self, grid: Grid) -> Measure:
        weights = _weights(self.averaging, grid.times.tobytes())
        squared_exposures = np.cumsum(weights[:0:-1])[::-1] ** 2 * grid.steps

        def measure(paths: Paths) -> Gaussian:
            return sum_of_rows(weights, paths.x[0]), _undrawn_variance(squared_exposures, paths)

        return measure


@dataclass(frozen=True)
class FinalState(Statistic):
    """The same for each asset's final x."""

    @property
    def work(self) -> float:
        return 0.0

    def on(self, grid: Grid) -> Measure:
        steps = grid.steps
        return lambda paths: (paths.x[:, -1].copy(), _undrawn_variance(steps, paths))


def _undrawn_variance(weights: Floats, paths: Paths) -> Floats:
    if not paths.conditional:
        return np.zeros(paths.x.shape[2])
    if "squared loading" not in paths.memo:
        paths.memo["squared loading"] = np.square(paths.loading[0])
    return sum_of_rows(weights, paths.memo["squared loading"])


@dataclass(frozen=True)
class PricesOnDates(Statistic):
    """By date, asset and path. The grid must hold every date."""

    prices: Prices
    dates: tuple[float, ...]

    allows_single_precision = False

    @property
    def rows(self) -> int:
        return 6 * len(self.dates) * len(self.prices.amounts)

    def on(self, grid: Grid) -> Measure:
        dates = np.array(self.dates)
        points = np.searchsorted(grid.times, dates * (1 - 1e-12))
        scales, cushions = (each[:, :, None] for each in self.prices.along(dates))
        return lambda paths: scales * capped_exp(paths.x[:, points].swapaxes(0, 1)) + cushions
