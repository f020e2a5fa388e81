"""Several Heston assets, stepped side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.schemes.base import Excursions, Scheme, State
from engine.schemes.correlation import Matrix, mix, principal_factor
from engine.schemes.heston import HestonScheme


@dataclass(frozen=True)
class Joint(Scheme):
    """Row i of the state is asset i's, and it takes rows 2i and 2i + 1 of the noise."""

    parts: tuple[HestonScheme, ...]
    correlation: Matrix

    @property
    def factors(self) -> int:
        return 2 * len(self.parts)

    def order(self, horizon: float) -> float:
        # A step gets the assets' covariance, ρ√(v1 v2), only to O(h). It is wrong outright while a
        # variance is below σ²h, where √v is about √h and a path spends h^feller of its time.
        # That makes min(1, ½ + feller) in the limit. These lower orders are seen up to 512 steps.
        return min(0.8, *(min(part.order(horizon), 0.3 + 0.7 * part.feller) for part in self.parts))

    @property
    def work(self) -> float:
        return sum(part.work + 3.0 for part in self.parts)

    def resolution(self, horizon: float) -> float:
        # On coarser grids the covariance's error can still be growing.
        return 2 * max(part.resolution(horizon) for part in self.parts)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return [each for part in self.parts for each in part.excursions(horizon)]

    @cached_property
    def _factor(self) -> Floats:
        return principal_factor(self.correlation)

    def correlate(self, normals: Floats) -> Floats:
        count = len(self.parts)
        prices, own = mix(self._factor, normals[:count]), normals[count:]
        mixed = np.empty_like(normals)
        for i, part in enumerate(self.parts):
            # A rotation: the variance's driver, and what the price's has beside it.
            rest = (1 - part.rho**2) ** 0.5
            mixed[2 * i] = part.rho * prices[i] + rest * own[i]
            mixed[2 * i + 1] = rest * prices[i] - part.rho * own[i]
        return mixed

    def start(self, paths: int) -> State:
        variances = [np.full(paths, float(part.factor0)) for part in self.parts]
        return State(np.zeros((len(self.parts), paths)), np.array(variances))

    def step(self, state: State, dw: Floats, h: float) -> State:
        x, variances = np.empty_like(state.x), np.empty_like(state.x)
        for i, part in enumerate(self.parts):
            moved = part.step(State(state.x[i], state.factor[i]), dw[2 * i : 2 * i + 2], h)
            x[i], variances[i] = moved.x, moved.factor
        return State(x, variances)
