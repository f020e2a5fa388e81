"""The paper's truncated Milstein scheme (no Lévy areas), written out for its two models."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.schemes.base import FactorScheme, Move
from engine.schemes.heston import HestonScheme


@dataclass(frozen=True, kw_only=True)
class ClarkCameronMilstein(FactorScheme):
    """Section 3.1: x1' = x1 + Δw1 and x2' = x2 + (x1 + Δw1/2) Δw2."""

    @property
    def work(self) -> float:
        return 4.0

    def move(self, factor: Floats, dw: Floats, h: float) -> Move:
        loading = factor + 0.5 * dw
        return Move(factor + dw, 0.0, loading * loading * h if self.conditional else loading)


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

    def move(self, factor: Floats, dw: Floats, h: float) -> Move:
        quarter = self.sigma / 4
        loading = np.sqrt(factor)
        loading += quarter * dw
        shock = loading * dw  # √v Δw2 + (σ/4) Δw2²

        step_variance = factor * h
        drift = step_variance * -0.5
        drift += (self.carry - quarter * self.rho) * h
        if self.rho:
            drift += self.rho * shock
            loading *= math.sqrt(1 - self.rho**2)

        v = np.multiply(shock, self.sigma, out=shock)
        v += factor
        v += (self.kappa * self.theta - self.sigma * quarter) * h
        v *= 1 / (1 + self.kappa * h)
        if self.feller < 1:  # otherwise v' is a square plus a constant that is not negative
            np.maximum(v, 0.0, out=v)
        return Move(v, drift, loading * loading * h if self.conditional else loading, step_variance)
