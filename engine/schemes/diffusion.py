"""Milstein's scheme for a stock whose volatility is a function of its price."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.schemes.base import State
from engine.schemes.stock import StockScheme


@dataclass(frozen=True, kw_only=True)
class LogMilstein(StockScheme):
    """x' = x + (r - q - σ²/2) h + σ Δw + ½σσ'(Δw² - h).

    σσ' is a difference over a typical move, so σ needs no derivative.
    """

    volatility: Callable[[Floats], Floats]  # of x

    @property
    def factors(self) -> int:
        return 2

    @property
    def work(self) -> float:
        return 40.0

    def start(self, paths: int, dtype: Precision = float) -> State:
        x = np.zeros(paths, dtype)
        return State(x, self.volatility(x) ** 2)

    def step(self, state: State, dw: Floats, h: float) -> State:
        x, variance = state.x, state.factor
        sigma, root = np.sqrt(variance), math.sqrt(h)
        slope = (self.volatility(x + sigma * root) - sigma) / root
        x = x + (self.carry - variance / 2) * h + sigma * dw[1] + slope / 2 * (dw[1] ** 2 - h)
        return State(x, self.volatility(x) ** 2, variance * h)
