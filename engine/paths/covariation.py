"""The gap between several assets' realised and expected covariance."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.kernels.compiler import Cube, Row, Table, kernel
from engine.paths.statistic import Measure, Statistic
from engine.schemes.joint import Joint
from engine.schemes.tiles import Grid, Paths

_MOST_APART = 4  # beyond this many assets, the pairs are too many to fit, and are summed


@dataclass(frozen=True)
class Covariation(Statistic):
    """MᵢMⱼ - ρᵢⱼ∫√(vᵢvⱼ) dt for each pair, or for each asset the sum over its pairs."""

    scheme: Joint

    @property
    def rows(self) -> int:
        count = len(self.scheme.parts)
        return count * (count - 1) // 2 if count <= _MOST_APART else count

    @property
    def work(self) -> float:
        count = len(self.scheme.parts)
        return count * (0.3 + 0.06 * count)

    def on(self, grid: Grid) -> Measure:
        # By the trapezoid rule. The steps' own variances would share the error that is to be seen.
        weights = grid.real(np.convolve(grid.steps, [0.5, 0.5]))
        drifts = grid.real([[part.carry * grid.times[-1]] for part in self.scheme.parts])
        assets = np.arange(len(drifts))
        i, j = np.nonzero(assets[:, None] > assets)
        correlations = grid.real(self.scheme.correlation)[i, j, None]

        def measure(paths: Paths) -> Floats:
            final = paths.x[:, -1]
            integrals = np.zeros((len(assets), *final.shape), final.dtype)
            _integrate(weights, paths.factor, np.empty_like(integrals[0]), integrals)
            m = final - drifts + 0.5 * integrals[assets, assets]
            gaps: Floats = m[i] * m[j] - correlations * integrals[i, j]
            if len(assets) <= _MOST_APART:
                return gaps
            return np.array([gaps[(i == asset) | (j == asset)].sum(axis=0) for asset in assets])

        return measure


@kernel
def _integrate(weights: Row, variances: Cube, roots: Table, integrals: Cube) -> None:
    """∫√(vᵢvⱼ) dt, for j up to i."""
    assets, _, paths = variances.shape
    for n, weight in enumerate(weights):
        for i in range(assets):
            for p in range(paths):
                variance = weight * variances[i, n, p]
                roots[i, p] = math.sqrt(variance)
                integrals[i, i, p] += variance
            for j in range(i):
                for p in range(paths):
                    integrals[i, j, p] += roots[i, p] * roots[j, p]
