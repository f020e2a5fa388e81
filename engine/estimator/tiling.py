"""From normals to statistics, a tile of paths at a time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from engine.core.arrays import Precision
from engine.core.grid import Grids
from engine.core.interrupt import checkpoint
from engine.driver.hierarchy import LevelTerm
from engine.estimator.antithetic import coupled_increments
from engine.kernels.compiler import Cube
from engine.paths.bridge import bridge_of, halving
from engine.paths.statistic import Statistic
from engine.schemes.base import Scheme
from engine.schemes.correlation import mix
from engine.schemes.tiles import Grid, Increments

# Schemes that are driven by the same increments, each with what is wanted of its paths.
Watchlist = Mapping[Scheme, Sequence[Statistic]]


class TileSimulator:
    """One term of the telescoping sum, for one watchlist."""

    def __init__(
        self,
        watchlist: Watchlist,
        grids: Grids,
        term: LevelTerm,
        dtype: Precision,
        *,
        antithetic: bool,
    ) -> None:
        self._antithetic, level = antithetic, term.level
        self._fine, self._coarse = Grid(grids.times(level), dtype), None
        if term.correction:
            self._coarse = Grid(grids.times(level - 1), dtype, halving(grids, level - 1))
        self._bridge = bridge_of(grids, level - term.correction)
        mixing = next(iter(watchlist)).mixing
        self._mixing = None if mixing is None else self._fine.real(mixing)
        self._plans = {
            grid: [
                (scheme.walker(grid), [statistic.on(grid) for statistic in statistics])
                for scheme, statistics in watchlist.items()
            ]
            for grid in filter(None, (self._fine, self._coarse))
        }

    def __call__(self, normals: Cube) -> list[list[Any]]:
        """By coupled path, the values of the statistics."""
        if self._mixing is not None:
            independent, normals = normals, np.empty_like(normals)
            mix(self._mixing, independent, normals)
        coupled = [self._bridge.increments(self._coarse or self._fine, normals)]
        if self._coarse:
            coupled = coupled_increments(
                coupled[0], self._fine, normals, antithetic=self._antithetic
            )
        return [list(self._statistics(increments)) for increments in coupled]

    def _statistics(self, increments: Increments) -> Iterator[Any]:
        paths = None
        for walk, measures in self._plans[increments.grid]:
            checkpoint()
            paths = walk(increments, paths)
            yield from (measure(paths) for measure in measures)


def joined(values: Sequence[Any]) -> Any:
    """One statistic's values on several sets of paths, end to end."""
    if len(values) == 1:
        return values[0]
    if isinstance(values[0], tuple):
        parts = [joined(each) for each in zip(*values, strict=True)]
        return getattr(values[0], "_make", tuple)(parts)
    rows = values[-1].shape[:-1]  # a coarse path has a row for each fine path that it follows
    if values[0].shape[:-1] != rows:
        values = [np.broadcast_to(value, (*rows, value.shape[-1])) for value in values]
    paths = sum(value.shape[-1] for value in values)
    return np.concatenate(values, axis=-1, out=np.empty((*rows, paths), values[0].dtype))
