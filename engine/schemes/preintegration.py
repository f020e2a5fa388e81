"""Schemes that leave one Gaussian direction of their noise to be integrated in closed form.

Given the variances' paths, the log-prices are Gaussian. Add the drift λ·g(t) to the noise that is
left, and each log-price gains λ·exposure(t), where the exposure is positive. The part of the drawn
noise that lies along g is normal, so it can be taken out and λ integrated over in its place. Every
price rises with λ, so a barrier or a call level is a threshold of λ, and a payoff that jumps
becomes a sum of normal distribution functions. This is preintegration (Griewank, Kuo, Leövey and
Sloan 2018).
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.kernels.compiler import Cube, Row, Table, kernel
from engine.kernels.sums import sum_of_rows
from engine.schemes.base import Excursions, Scheme, Walker
from engine.schemes.correlation import Matrix
from engine.schemes.joint import Joint
from engine.schemes.stock import GaussianScheme, StockScheme
from engine.schemes.tiles import GaussianDirection, Grid, Increments, Paths

_LEAST_EXPOSURE = {8: 1e-24, 4: 1e-12}  # by precision: keeps thresholds finite where nothing varies
_CERTAIN = 1e30  # the `root` of a λ that is 0


@dataclass(frozen=True)
class Preintegrating(Scheme):
    """This one integrates nothing: λ is 0, and a threshold is a plain comparison."""

    inner: StockScheme | Joint

    @property
    def factors(self) -> int:
        return self.inner.factors

    @property
    def work(self) -> float:
        return self.inner.work + 0.4 * len(self.inner.parts)

    @property
    def smooths(self) -> bool:
        return type(self) is not Preintegrating

    def order(self, horizon: float) -> float:
        return self.inner.order(horizon)

    def resolution(self, horizon: float) -> float:
        return self.inner.resolution(horizon)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return self.inner.excursions(horizon)

    def allows_single_precision(self, horizon: float) -> bool:
        return self.inner.allows_single_precision(horizon)

    @property
    def mixing(self) -> Matrix | None:
        return self.inner.mixing

    @property
    def is_compiled(self) -> bool:
        return self.inner.is_compiled

    def of_asset(self, row: int) -> Hashable:
        """Schemes that agree on this give that asset the same path and exposure."""
        return type(self), self.inner.parts[row]

    def walker(self, grid: Grid) -> Walker:
        inner, steps = self.inner.walker(grid), grid.real(grid.steps)

        def walk(increments: Increments, earlier: Paths | None) -> Paths:
            paths = inner(increments, earlier)
            paths.direction = self._direction(paths, steps)
            return paths

        return walk

    def _direction(self, paths: Paths, steps: Row) -> GaussianDirection:
        drawn = np.zeros_like(paths.x[0, 0])
        return GaussianDirection(np.ones_like(paths.x), drawn, drawn + _CERTAIN)


def _from_nothing(paths: Paths) -> Cube:
    exposure = np.empty_like(paths.x)
    exposure[:, 0] = _LEAST_EXPOSURE[exposure.itemsize]
    return exposure


@dataclass(frozen=True)
class _OneAsset(Preintegrating):
    """g is each step's own loading. The final price then depends on λ and the variance alone."""

    def _direction(self, paths: Paths, steps: Row) -> GaussianDirection:
        exposure, along = _from_nothing(paths), np.zeros_like(paths.x[0, 0])
        _own_exposure(steps, paths.loading[0], paths.increments.dw[1], exposure[0], along)
        root = np.sqrt(exposure[0, -1])
        return GaussianDirection(exposure, along / root, root)


@kernel
def _own_exposure(steps: Row, loading: Table, rest: Table, exposure: Table, along: Row) -> None:
    """∫g² dt so far, and the whole of ∫g dw."""
    for n, h in enumerate(steps):
        for p in range(len(along)):
            g = loading[n, p]
            exposure[n + 1, p] = exposure[n, p] + g * g * h
            along[p] += g * rest[n, p]


@dataclass(frozen=True)
class _SeveralAssets(Preintegrating):
    """g is constant. It raises every asset's own Brownian motion alike, and moves no variance."""

    rises: tuple[float, ...]  # of each asset's residual noise, for a unit of g
    weights: tuple[float, ...]  # of the rows of the noise, in the Brownian motion along g

    def of_asset(self, row: int) -> Hashable:
        return self.inner.parts[row], self.rises[row]

    def _direction(self, paths: Paths, steps: Row) -> GaussianDirection:
        exposure, root = _from_nothing(paths), math.sqrt(paths.increments.grid.times[-1])
        _common_exposure(steps, np.array(self.rises, steps.dtype), paths.loading, exposure)
        drawn = sum_of_rows(np.array(self.weights) / root, paths.increments.total).astype(
            steps.dtype
        )
        return GaussianDirection(exposure, drawn, np.full_like(drawn, root))


@kernel
def _common_exposure(steps: Row, rises: Row, loading: Cube, exposure: Cube) -> None:
    for i, rise in enumerate(rises):
        for n, h in enumerate(steps):
            for p in range(loading.shape[2]):
                exposure[i, n + 1, p] = exposure[i, n, p] + loading[i, n, p] * (rise * h)


@lru_cache(maxsize=64)
def preintegrating(scheme: StockScheme | Joint, *, smooth: bool) -> Preintegrating:
    """It integrates nothing unless `smooth`, nor where the model offers no such direction."""
    if smooth and isinstance(scheme, GaussianScheme):
        return _OneAsset(scheme)
    if not (smooth and isinstance(scheme, Joint)):
        return Preintegrating(scheme)
    rests = np.array([1 - part.rho**2 for part in scheme.parts]) ** 0.5
    rising = (isinstance(p, GaussianScheme) and p.has_positive_loading for p in scheme.parts)
    if rests.min() < 1e-3 or not all(rising):
        return Preintegrating(scheme)
    mixing, wanted = np.array(scheme.mixing), np.zeros(scheme.factors)
    wanted[1::2] = 1 / rests
    inverse = np.linalg.pinv(mixing, rcond=1e-6)
    direction = inverse @ wanted
    if np.abs(mixing @ direction - wanted).max() > 1e-7 * wanted.max():
        return Preintegrating(scheme)
    length = np.linalg.norm(direction)
    rises, weights = wanted[1::2] / length, direction @ inverse / length
    return _SeveralAssets(scheme, tuple(rises.tolist()), tuple(weights.tolist()))
