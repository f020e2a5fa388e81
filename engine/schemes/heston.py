"""What the schemes for Heston's model share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from engine.core.decay import decayed
from engine.schemes.base import Excursions
from engine.schemes.stock import GaussianScheme


@dataclass(frozen=True, kw_only=True)
class HestonScheme(GaussianScheme):
    kappa: float
    theta: float
    sigma: float

    @property
    def feller(self) -> float:
        """2κθ/σ². Below 1, the variance reaches zero."""
        square = self.sigma**2
        return 2 * self.kappa * self.theta / square if square else math.inf

    @property
    def has_random_factor(self) -> bool:
        return True

    @property
    def variance_slope(self) -> float:
        return self.rho * self.sigma

    def covariance_order(self, horizon: float) -> float:
        # It is wrong outright while a variance is below σ²h, where √v is about √h and a path spends
        # h^feller of its time. That makes ½ + feller in the limit. This is seen up to 512 steps.
        return min(self.order(horizon), 0.3 + 0.7 * self.feller)

    def resolution(self, horizon: float) -> float:
        return max(8, self.kappa * horizon, 2 * self.sigma * horizon)

    def reaches_zero(self, horizon: float) -> bool:
        """Whether it has a chance above about exp(-12), were there no inflow."""
        diffused = self.sigma**2 * decayed(self.kappa, horizon)
        return self.feller < 1 and self.factor0 * math.exp(-self.kappa * horizon) < 6 * diffused

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        if not self.reaches_zero(horizon):
            return ()
        supply = self.factor0 + self.kappa * self.theta * horizon
        return (Excursions(supply / self.sigma, self.sigma * horizon),)
