"""The exact step under a constant variance."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.schemes.base import Move
from engine.schemes.stock import GaussianScheme


@dataclass(frozen=True, kw_only=True)
class Lognormal(GaussianScheme):
    """x' = x + (r - q - v/2) h + √v Δw."""

    def order(self, horizon: float) -> float:
        return 1.5  # any bias is the payoff's, from its dates or its average

    @property
    def work(self) -> float:
        return 4.0

    def allows_single_precision(self, horizon: float) -> bool:
        return 1e-5 < self.factor0 * horizon < 4 and abs(self.carry) * horizon < 1

    def move(self, factor: Floats, dw: Floats, h: float) -> Move:
        variance = self.factor0 * h
        rest = np.full_like(factor, variance if self.conditional else math.sqrt(self.factor0))
        drift = np.full_like(factor, self.carry * h - variance / 2)
        return Move(factor, drift, rest, np.full_like(factor, variance))
