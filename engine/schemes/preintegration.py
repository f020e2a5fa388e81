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

from engine.core.grid import Schedule
from engine.kernels.compiler import Cube, Row, Table, kernel
from engine.kernels.sums import sum_of_rows
from engine.schemes.base import Excursions, Roughness, Scheme, Walker
from engine.schemes.chord import centres, chord, shift, stand_in
from engine.schemes.correlation import Matrix
from engine.schemes.joint import Joint
from engine.schemes.stock import GaussianScheme, StockScheme
from engine.schemes.tiles import LEAST_EXPOSURE, GaussianDirection, Grid, Increments, Paths

_WIDTH, _WIDEST = 0.5, 0.7  # s⁴ times the steps, and the most that s may be. Measured.
_USUAL_STEPS, _MOST_WIDENING = 64, 4.0
_LEAST_REST = 0.45
# Beyond this bend, the chord's error falls slowly, and can cancel the step's in the corrections.
# So s⁴ is cut, by a power that is measured on notes against their PDE.
_USUAL_BEND, _MOST_NARROWING = 0.01, 1e-7
_STEEPEST = 3.0  # of a chord: where its ends fly apart, the mean of exp(x) on it would explode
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

    @property
    def follows_chord(self) -> bool:
        return isinstance(self, _Linearised)

    def order(self, horizon: float) -> float:
        return self.inner.order(horizon)

    def resolution(self, horizon: float) -> float:
        return self.inner.resolution(horizon)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return self.inner.excursions(horizon)

    def roughness(self, schedule: Schedule) -> Roughness | None:
        return self.inner.roughness(schedule)

    def starts_steep(self, horizon: float) -> bool:
        return self.inner.starts_steep(horizon)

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
    exposure[:, 0] = LEAST_EXPOSURE[exposure.itemsize]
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


@dataclass(frozen=True)
class _Linearised(Preintegrating):
    """For a volatility that depends on the price, where x is not linear in the direction's z.

    Write z = √(1 - s²)·z₁ + s·z₂, and integrate only z₂, along the chord between the paths with
    z₂ = ±1. That errs by O(s⁴). Here s⁴ falls as the step does, so the error is part of the grid's
    bias, and the corrections measure it. See `chord`.
    """

    rises: tuple[float, ...]  # of each row of the noise, for a unit of g
    weights: tuple[float, ...]
    width: float

    @property
    def work(self) -> float:
        return 2 * self.inner.work + 1.5 * len(self.inner.parts)

    def order(self, horizon: float) -> float:
        return min(0.8, self.inner.order(horizon))  # the chord's error takes long to reach O(h)

    def of_asset(self, row: int) -> Hashable:
        return self.inner.parts[row], self.rises

    def _width_on(self, grid: Grid) -> float:
        # The chord bends with the square of the variance that the direction carries.
        carried = max(_LEAST_REST, *(1 - part.rho**2 or 1.0 for part in self.inner.parts))
        bend = max(_USUAL_BEND, *(part.bend(grid.times[-1]) for part in self.inner.parts))
        width = self.width / carried**2 * max((_USUAL_BEND / bend) ** 1.75, _MOST_NARROWING)
        return float(min((width / (len(grid.times) - 1)) ** 0.25, _WIDEST))

    def walker(self, grid: Grid) -> Walker:
        inner, root = self.inner.walker(grid), math.sqrt(grid.times[-1])
        s, rises, steps = self._width_on(grid), grid.real(self.rises), grid.real(grid.steps / root)

        def ends_of(increments: Increments) -> tuple[list[Increments], Row]:
            """The noise at each end of the chord, and a z₂."""
            z = sum_of_rows(np.array(self.weights) / root, increments.total)
            coarse, side = increments.twin or (grid, 0.0)
            centre, ends = centres(grid.real(z), s, self._width_on(coarse), side), []
            for end in (-s, s):
                dw = np.empty_like(increments.dw[: len(rises)])
                shift(rises, steps, grid.real(centre + end - z), increments.dw, dw)
                ends.append(Increments(grid, dw, increments.total))
            stand_in(z, drawn := np.empty_like(centre))
            return ends, drawn

        def walk(increments: Increments, earlier: Paths | None) -> Paths:
            if self.rises not in increments.memo:
                increments.memo[self.rises] = *ends_of(increments), [None, None]
            ends, drawn, walked = increments.memo[self.rises]
            walked[:] = low, high = [inner(*pair) for pair in zip(ends, walked, strict=True)]
            x, exposure = chord(low.x, high.x, drawn, _STEEPEST)
            variance, factor = low.step_variance + high.step_variance, low.factor
            variance *= 0.5
            if len(x) > 1:  # the assets' covariation must be that of the path as drawn
                factor = np.maximum(factor + (high.factor - factor) * (0.5 + 0.5 * drawn), 0)
            direction = GaussianDirection(exposure, drawn, np.ones_like(drawn))
            return Paths(
                increments,
                x,
                factor,
                variance,
                low.loading,
                [],
                direction=direction,
                ends=(low, high),
            )

        return walk


@lru_cache(maxsize=64)
def preintegrating(scheme: StockScheme | Joint, *, smooth: bool, dates: int = 0) -> Preintegrating:
    """It integrates nothing unless `smooth`, nor where no direction raises every price.

    Many `dates` call for a fine grid anyway, on which a wider chord errs as little.
    """
    width = _WIDTH * min(max(dates / _USUAL_STEPS, 1.0), _MOST_WIDENING)
    if not smooth:
        return Preintegrating(scheme)
    if isinstance(scheme, GaussianScheme):
        return _OneAsset(scheme)
    if isinstance(scheme, StockScheme):
        last = tuple(np.eye(scheme.factors)[-1].tolist())
        return _Linearised(scheme, last, last, width)
    rests = np.array([1 - part.rho**2 for part in scheme.parts]) ** 0.5
    if rests.min() < 1e-3 or not all(part.has_positive_loading for part in scheme.parts):
        return Preintegrating(scheme)
    mixing, wanted = np.array(scheme.mixing), np.zeros(scheme.factors)
    wanted[1::2] = 1 / rests
    inverse = np.linalg.pinv(mixing, rcond=1e-6)
    direction = inverse @ wanted
    if np.abs(mixing @ direction - wanted).max() > 1e-7 * wanted.max():
        return Preintegrating(scheme)
    length = np.linalg.norm(direction)
    rises, weights = (
        tuple((wanted / length).tolist()),
        tuple((direction @ inverse / length).tolist()),
    )
    if all(isinstance(part, GaussianScheme) for part in scheme.parts):
        return _SeveralAssets(scheme, rises[1::2], weights)
    return _Linearised(scheme, rises, weights, width)
