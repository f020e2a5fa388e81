"""The paper's truncated Milstein scheme (no Lévy areas), written out for its two models."""

import math
from dataclasses import dataclass
from functools import partial

from engine.kernels.compiler import Real, Row, Table, kernel
from engine.schemes.base import FactorScheme, Stepper
from engine.schemes.heston import HestonScheme
from engine.schemes.tiles import Grid


@dataclass(frozen=True, kw_only=True)
class ClarkCameronMilstein(FactorScheme):
    """Section 3.1: x1' = x1 + Δw1 and x2' = x2 + (x1 + Δw1/2) Δw2."""

    @property
    def work(self) -> float:
        return 1.5

    def stepper(self, grid: Grid) -> Stepper:
        return _clark_cameron_steps


@kernel
def _clark_cameron_steps(
    dw1: Table, dw2: Table, x2: Table, x1: Table, step_variance: Table, loading: Table
) -> None:
    for n in range(len(dw1)):
        for p in range(dw1.shape[1]):
            loading[n, p] = x1[n, p] + 0.5 * dw1[n, p]
            x2[n + 1, p] = x2[n, p] + loading[n, p] * dw2[n, p]
            x1[n + 1, p] = x1[n, p] + dw1[n, p]


@dataclass(frozen=True, kw_only=True)
class HestonMilstein(HestonScheme):
    """Section 6.2, with correlation, and with σ²/4 where the paper misprints σ⁴/2:

        x' = x + (r - q - v/2) h + √v Δw1 + (σ/4)(Δw1 Δw2 - ρh)
        v' = v + κ(θ - v') h + σ √v Δw2 + (σ²/4)(Δw2² - h)

    Here Δw1 = ρ Δw2 + √(1 - ρ²) Δw⊥. Below a Feller ratio of ½, v' is clipped at zero.
    """

    @property
    def has_positive_loading(self) -> bool:
        return False

    def order(self, horizon: float) -> float:
        # Each clip adds about σ²h of variance, and a path spends h^feller of its time within
        # reach of one. So the error falls as h^feller, which near 0 is hardly at all.
        clips = self.feller < 0.5 and self.reaches_zero(horizon)
        return max(self.feller, 1e-3) if clips else 1.0

    def stepper(self, grid: Grid) -> Stepper:
        parameters = self.carry, self.kappa, self.theta, self.sigma, self.rho
        return partial(_heston_steps, *parameters, grid.real(grid.steps))


@kernel
def _heston_steps(
    carry: Real,
    kappa: Real,
    theta: Real,
    sigma: Real,
    rho: Real,
    steps: Row,
    dw2: Table,
    rest: Table,
    x: Table,
    v: Table,
    step_variance: Table,
    loading: Table,
) -> None:
    quarter, apart = 0.25 * sigma, math.sqrt(1.0 - rho * rho)
    for n, h in enumerate(steps):
        implicit = 1.0 / (1.0 + kappa * h)
        for p in range(dw2.shape[1]):
            variance, own = v[n, p], dw2[n, p]
            volatility = math.sqrt(variance) + quarter * own
            dw1 = rho * own + apart * rest[n, p]
            x[n + 1, p] = x[n, p] + (carry - 0.5 * variance - quarter * rho) * h + volatility * dw1
            explicit = variance + (kappa * theta - sigma * quarter) * h + sigma * volatility * own
            v[n + 1, p] = max(explicit * implicit, 0.0)
            step_variance[n, p], loading[n, p] = variance * h, apart * volatility
