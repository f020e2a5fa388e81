"""Milstein's scheme for a stock whose volatility is a function of its price."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.kernels.compiler import Table
from engine.schemes.base import Stepper
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid


@dataclass(frozen=True, kw_only=True)
class LogMilstein(StockScheme):
    """x' = x + (r - q - σ²/2) h + σ Δw + ½σσ'(Δw² - h).

    σσ' is a difference over a typical move, so σ needs no derivative.
    """

    volatility: Callable[[Floats], Floats]  # of x

    @property
    def work(self) -> float:
        return 40.0

    @property
    def is_compiled(self) -> bool:
        return False

    def stepper(self, grid: Grid) -> Stepper:
        def step(_: Table, dw: Table, x: Table, v: Table, variance: Table, loading: Table) -> None:
            for n, h in enumerate(grid.steps.tolist()):
                checkpoint()
                loading[n] = sigma = np.sqrt(v[n])
                slope = (self.volatility(x[n] + sigma * math.sqrt(h)) - sigma) / math.sqrt(h)
                drift = (self.carry - v[n] / 2) * h
                x[n + 1] = x[n] + drift + sigma * dw[n] + slope / 2 * (dw[n] ** 2 - h)
                v[n + 1], variance[n] = self.volatility(x[n + 1]) ** 2, v[n] * h

        return step
