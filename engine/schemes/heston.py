"""What the schemes for Heston's model share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.schemes.base import Excursions, FactorScheme


def decayed(rate: float, time: float) -> float:
    """(1 - exp(-rate·time)) / rate, with its limit at rate 0."""
    exponent = rate * time
    return -math.expm1(-exponent) / rate if abs(exponent) > 1e-100 else time


@dataclass(frozen=True, kw_only=True)
class HestonScheme(FactorScheme):
    """The factor is the variance. The spot is left out, so that all spots share their paths."""

    carry: float  # r - q
    kappa: float
    theta: float
    sigma: float
    rho: float

    @property
    def feller(self) -> float:
        """2κθ/σ². Below 1, the variance reaches zero."""
        square = self.sigma**2
        return 2 * self.kappa * self.theta / square if square else math.inf

    @property
    def parts(self) -> tuple["HestonScheme", ...]:
        return (self,)

    @property
    def correlation(self) -> tuple[tuple[float, ...], ...]:
        return ((1.0,),)

    def price_noise(self, dw: Floats, paths: np.ndarray) -> Floats:
        """The increment of the price's own Brownian motion, on the paths with these indices."""
        variance, rest = dw[0].take(paths), dw[1].take(paths)
        return np.asarray(self.rho * variance + math.sqrt(1 - self.rho**2) * rest)

    def resolution(self, horizon: float) -> float:
        return max(8, self.kappa * horizon, 2 * self.sigma * horizon)

    def reaches_zero(self, horizon: float) -> bool:
        """Whether it has a chance above about exp(-12), were there no inflow."""
        reach = self.sigma**2 * decayed(self.kappa, horizon)
        return self.feller < 1 and self.factor0 * math.exp(-self.kappa * horizon) < 6 * reach

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        if not self.reaches_zero(horizon):
            return ()
        supply = self.factor0 + self.kappa * self.theta * horizon
        return (Excursions(supply / self.sigma, self.sigma * horizon),)
