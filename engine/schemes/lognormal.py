"""The exact step under a constant variance."""

import math
from dataclasses import dataclass
from functools import partial

from engine.kernels.compiler import Real, Row, Table, kernel
from engine.schemes.base import Stepper
from engine.schemes.stock import GaussianScheme
from engine.schemes.tiles import Grid


@dataclass(frozen=True, kw_only=True)
class Lognormal(GaussianScheme):
    """x' = x + (r - q - v/2) h + √v Δw."""

    def order(self, horizon: float) -> float:
        return 1.5  # any bias is the payoff's, from its dates or its average

    @property
    def work(self) -> float:
        return 1.0

    def allows_single_precision(self, horizon: float) -> bool:
        return 1e-5 < self.factor0 * horizon < 4 and abs(self.carry) * horizon < 1

    def stepper(self, grid: Grid) -> Stepper:
        return partial(_steps, self.factor0, self.carry, grid.real(grid.steps))


@kernel
def _steps(
    variance: Real,
    carry: Real,
    steps: Row,
    own: Table,
    dw: Table,
    x: Table,
    v: Table,
    step_variance: Table,
    loading: Table,
) -> None:
    sigma = math.sqrt(variance)
    for n, h in enumerate(steps):
        for p in range(dw.shape[1]):
            x[n + 1, p] = x[n, p] + ((carry - 0.5 * variance) * h + sigma * dw[n, p])
            v[n + 1, p], step_variance[n, p], loading[n, p] = variance, variance * h, sigma
