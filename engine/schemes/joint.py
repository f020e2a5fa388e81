"""Several stocks, stepped side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core.grid import Schedule
from engine.schemes.base import Excursions, Roughness, Scheme, Walker, side_by_side
from engine.schemes.correlation import Matrix, principal_factor
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid


@dataclass(frozen=True)
class Joint(Scheme):
    """Row i of the paths is asset i's, and it takes rows 2i and 2i + 1 of the noise."""

    parts: tuple[StockScheme, ...]
    correlation: Matrix
    axes: Matrix  # a nearby correlation, along whose principal axes the noise is drawn

    @property
    def factors(self) -> int:
        return 2 * len(self.parts)

    def order(self, horizon: float) -> float:
        # A step gets the covariance, ρ√(v1 v2), only to O(h). Up to 512 steps, less is seen.
        return min(0.8, *(part.covariance_order(horizon) for part in self.parts))

    @property
    def work(self) -> float:
        return sum(part.work + 0.5 for part in self.parts)

    def resolution(self, horizon: float) -> float:
        # On coarser grids the covariance's error can still be growing.
        return 2 * max(part.resolution(horizon) for part in self.parts)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return [each for part in self.parts for each in part.excursions(horizon)]

    def roughness(self, schedule: Schedule) -> Roughness | None:
        rough = filter(None, (part.roughness(schedule) for part in self.parts))
        return max(rough, key=lambda each: each.deviation * each.unresolved.sum(), default=None)

    def restartable(self) -> "Joint":
        return replace(self, parts=tuple(part.restartable() for part in self.parts))

    def starts_steep(self, horizon: float) -> bool:
        return any(part.starts_steep(horizon) for part in self.parts)

    def allows_single_precision(self, horizon: float) -> bool:
        return all(part.allows_single_precision(horizon) for part in self.parts)

    @cached_property
    def mixing(self) -> Matrix:
        """The first half of the normals drive the prices. Each asset's pair of rows is a rotation:
        its variance's driver, and what its price's has beside that."""
        count = len(self.parts)
        prices = np.hstack(
            (principal_factor(self.correlation, self.axes), np.zeros((count, count)))
        )
        own, rho = np.eye(2 * count)[count:], np.array([[part.rho] for part in self.parts])
        rest = np.sqrt(1 - rho**2)
        pairs = np.stack((rho * prices + rest * own, rest * prices - rho * own), axis=1)
        return tuple(map(tuple, pairs.reshape(2 * count, -1).tolist()))

    @property
    def is_compiled(self) -> bool:
        return all(part.is_compiled for part in self.parts)

    def walker(self, grid: Grid) -> Walker:
        return side_by_side(self.parts, grid)
