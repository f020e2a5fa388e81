"""What the schemes for one stock share."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.schemes.base import FactorScheme, Scheme


@dataclass(frozen=True, kw_only=True)
class StockScheme(Scheme):
    """x is the log-price over today's, so that all spots share their paths. Its factor is its
    variance. Row 0 of the noise drives that, and row 1 is the independent rest of the price's."""

    carry: float  # r - q
    rho: float = 0.0

    @property
    def parts(self) -> tuple["StockScheme", ...]:
        return (self,)

    @property
    def correlation(self) -> tuple[tuple[float, ...], ...]:
        return ((1.0,),)

    @property
    def variance_slope(self) -> float:
        """How much the variance moves with the log-price, if that is the same everywhere."""
        return 0.0

    def covariance_order(self, horizon: float) -> float:
        """The weak order beside other stocks."""
        return self.order(horizon)

    def price_noise(self, dw: Floats, paths: np.ndarray) -> Floats:
        """The increment of the price's own Brownian motion, on the paths with these indices."""
        variance, rest = dw[0].take(paths), dw[1].take(paths)
        return np.asarray(self.rho * variance + math.sqrt(1 - self.rho**2) * rest)


@dataclass(frozen=True, kw_only=True)
class GaussianScheme(StockScheme, FactorScheme):
    """Its log-price is Gaussian given the variance's path, so a direction can be integrated."""

    @property
    def has_positive_loading(self) -> bool:
        """Whether more of the rest of the noise always means a higher price."""
        return True
