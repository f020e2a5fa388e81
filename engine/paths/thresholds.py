"""Where barriers and call levels fall on the direction that a `Preintegrating` scheme integrates.

The log-price is x + λ·exposure, so it meets a level at λ = (target - x)/exposure. A threshold is
reported as a value of the standard normal z that λ stands for.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.kernels.compiler import Cube, Row, Table, kernel
from engine.kernels.elementary import exp, log
from engine.kernels.instructions import like
from engine.models.prices import TOUCHING, Prices
from engine.paths.statistic import Measure, Statistic
from engine.schemes.preintegration import Preintegrating
from engine.schemes.tiles import GaussianDirection, Grid, Paths

FAR = 38.0  # Φ is 0 or 1 beyond this
_NEWTON_STEPS = 3


def direction_of(paths: Paths) -> GaussianDirection:
    assert paths.direction is not None
    return paths.direction


def standardised(thresholds: Table, paths: Paths) -> Table:
    """From λ to z, in place."""
    _standardise(*direction_of(paths)[1:], thresholds)
    return thresholds


@kernel
def _standardise(drawn: Row, root: Row, thresholds: Table) -> None:
    far = like(root[0], FAR)
    for row in range(len(thresholds)):
        for p in range(len(root)):
            thresholds[row, p] = min(max(drawn[p] + thresholds[row, p] * root[p], -far), far)


class LogPriceGivenZ(NamedTuple):
    """Each asset's final x is centre + slope·z. The rest is as in `GaussianDirection`."""

    centre: Table
    slope: Table
    drawn: Row
    root: Row


def _final(paths: Paths) -> LogPriceGivenZ:
    exposure, drawn, root = direction_of(paths)
    slope = exposure[:, -1] / root
    return LogPriceGivenZ(paths.x[:, -1] - slope * drawn, slope, drawn, root)


@dataclass(frozen=True)
class FinalLogPrice(Statistic):
    @property
    def work(self) -> float:
        return 0.0

    def on(self, grid: Grid) -> Measure:
        return _final


class Approach(NamedTuple):
    """How paths stand to a level: `targets` are its values of x, by time and asset.

    A basket stands as one asset, whose x and exposure give the basket's own threshold.
    """

    targets: Table
    x: Cube
    exposure: Cube
    variance: Cube  # of x, over the step to each time but the first


class BarrierLevel:
    """A level of the underlying, at some times. `side` is that from which touching it counts."""

    def __init__(
        self,
        scheme: Preintegrating,
        prices: Prices,
        level: Floats | float,
        side: int,
        times: Floats,
        grid: Grid,
        *,
        cum: bool = False,
    ) -> None:
        self._is_basket, self._correlation = prices.is_basket, grid.real(scheme.inner.correlation)
        # The lowest price rises to a level once every one has, and falls to it once any has.
        self.needs_all = (prices.kind == "min") == (side > 0)
        scales, cushions = prices.along(times, cum=cum)
        levels = np.reshape(level - side * TOUCHING * np.abs(level), (-1, 1))
        slopes = [part.variance_slope for part in scheme.inner.parts]
        if prices.is_basket:
            self._scales, self._targets = (
                grid.real(scales),
                grid.real(levels[:, 0] - cushions.sum(axis=1)),
            )
            slopes = [0.0]  # the assets' parts offset
        else:
            # A level below the dividends to come is one that the price is always above.
            self._targets = grid.real(np.log(np.maximum(levels - cushions, 1e-200) / scales))
        self.variance_slopes = grid.real(slopes)

    def approach(self, x: Cube, exposure: Cube, variance: Cube) -> Approach:
        """`variance` may have no steps, if none is needed."""
        if not self._is_basket:
            return Approach(self._targets, x, exposure, variance)
        own = Approach(
            np.zeros_like(self._targets)[:, None],
            *(np.empty_like(each[:1]) for each in (x, exposure, variance)),
        )
        _basket(
            self._targets,
            self._scales,
            self._correlation,
            x,
            exposure,
            variance,
            np.empty_like(x[:, 0]),
            np.empty_like(x[0, 0]),
            own.x[0],
            own.exposure[0],
            own.variance[0],
        )
        return own


@kernel
def _basket(
    levels: Row,
    scales: Table,
    correlation: Table,
    x: Cube,
    exposure: Cube,
    variance: Cube,
    holdings: Table,
    total: Row,
    own_x: Table,
    slope: Table,
    own_variance: Table,
) -> None:
    """Solves Σ scale·exp(x + λ·exposure) = level for λ.

    Newton's method works on the logarithm, which is convex and nearly straight. A spread is not
    smoothed, and its λ is a sum of money.
    """
    assets, times, paths = x.shape
    is_spread = False
    for scale in scales[0]:
        is_spread |= scale < 0.0
    for n in range(times):
        at, level = own_x[n], levels[n]
        for p in range(paths):
            at[p] = 0.0
        for _ in range(1 if is_spread else _NEWTON_STEPS):
            for p in range(paths):
                total[p], slope[n, p] = 1e-30, 0.0
            for i in range(assets):
                scale = scales[n, i]
                for p in range(paths):
                    holdings[i, p] = holding = scale * exp(x[i, n, p] + at[p] * exposure[i, n, p])
                    total[p] += holding
                    slope[n, p] += holding * exposure[i, n, p]
            if is_spread:
                for p in range(paths):
                    at[p], slope[n, p], total[p] = level - total[p], 1.0, 1.0
            else:
                log_level = log(max(level, 1e-37))
                for p in range(paths):
                    slope[n, p] = slope[n, p] / total[p] + 1e-30
                    at[p] += (log_level - log(total[p])) / slope[n, p]
        for p in range(paths):
            at[p] *= -slope[n, p]  # the x that has this threshold for a target of 0
        if 0 < n <= variance.shape[1]:
            step = own_variance[n - 1]
            for p in range(paths):
                step[p] = 0.0
            for i in range(assets):
                for p in range(paths):
                    holdings[i, p] *= math.sqrt(variance[i, n - 1, p]) / total[p]
                for j in range(i + 1):
                    weight = correlation[i, j] * (1.0 if i == j else 2.0)
                    for p in range(paths):
                        step[p] += weight * holdings[i, p] * holdings[j, p]
            for p in range(paths):
                step[p] = max(step[p], 0.0)
