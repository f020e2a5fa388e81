"""Several stocks, stepped side by side."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.schemes.base import Excursions, Scheme, State
from engine.schemes.correlation import Matrix, mix, principal_factor
from engine.schemes.qe import QuadraticExponential, move_together
from engine.schemes.stock import GaussianScheme, StockScheme


@dataclass(frozen=True)
class Joint(Scheme):
    """Row i of the state is asset i's, and it takes rows 2i and 2i + 1 of the noise."""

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
        return sum(part.work + 3.0 for part in self.parts)

    def resolution(self, horizon: float) -> float:
        # On coarser grids the covariance's error can still be growing.
        return 2 * max(part.resolution(horizon) for part in self.parts)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return [each for part in self.parts for each in part.excursions(horizon)]

    def allows_single_precision(self, horizon: float) -> bool:
        return all(part.allows_single_precision(horizon) for part in self.parts)

    @cached_property
    def _factor(self) -> Floats:
        return principal_factor(self.correlation, self.axes)

    @property
    def mixing(self) -> Hashable:
        return self.correlation, tuple(part.rho for part in self.parts)

    def correlate(self, normals: Floats) -> Floats:
        count = len(self.parts)
        rho = np.array([[part.rho] for part in self.parts])
        factor, rho, rest = (
            a.astype(normals.dtype) for a in (self._factor, rho, (1 - rho**2) ** 0.5)
        )
        prices, own = mix(factor, normals[:count]), normals[count : 2 * count]
        mixed = np.empty_like(normals)
        # A rotation: each variance's driver, and what its price's has beside it.
        np.add(rho * prices, rest * own, out=mixed[: 2 * count : 2])
        np.subtract(rest * prices, rho * own, out=mixed[1 : 2 * count : 2])
        mixed[2 * count :] = normals[2 * count :]
        return mixed

    def start(self, paths: int, dtype: Precision = float) -> State:
        variances = [part.start(paths, dtype).factor for part in self.parts]
        return State(np.zeros((len(self.parts), paths), dtype), np.array(variances))

    @cached_property
    def is_gaussian(self) -> bool:
        return all(isinstance(part, GaussianScheme) for part in self.parts)

    def step(self, state: State, dw: Floats, h: float) -> State:
        if self.is_gaussian:
            return self.step_with_loadings(state, dw, h)[0]
        moved = [
            part.step(State(state.x[i], state.factor[i]), dw[2 * i : 2 * i + 2], h)[:3]
            for i, part in enumerate(self.parts)
        ]
        x, variances, integrals = map(np.array, zip(*moved, strict=True))
        return State(x, variances, integrals)

    @cached_property
    def _quick(self) -> tuple[QuadraticExponential, ...] | None:
        quick = tuple(p for p in self.parts if isinstance(p, QuadraticExponential) and p.is_quick)
        return quick if len(quick) == len(self.parts) else None

    def step_with_loadings(self, state: State, dw: Floats, h: float) -> tuple[State, Floats]:
        own, rest = dw[: self.factors : 2], dw[1 : self.factors : 2]
        if self._quick and dw.itemsize == 4:
            variances, drifts, loadings, integrals = move_together(
                self._quick, state.factor, own, h
            )
        else:
            parts = cast(tuple[GaussianScheme, ...], self.parts)
            moves = [part.move(state.factor[i], own[i], h) for i, part in enumerate(parts)]
            variances, drifts, loadings, integrals = map(np.array, zip(*moves, strict=True))
        x = loadings * rest
        x += drifts
        x += state.x
        return State(x, variances, integrals), loadings
