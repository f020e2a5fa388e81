"""What the schemes for one stock share."""

from dataclasses import dataclass

from engine.schemes.base import FactorScheme


@dataclass(frozen=True, kw_only=True)
class StockScheme(FactorScheme):
    """x is the log-price over today's, so spots share their paths. The factor is its variance."""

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

    @property
    def has_positive_loading(self) -> bool:
        """Whether more of the rest of the noise always means a higher price."""
        return True

    def bend(self, horizon: float) -> float:
        """About the square of the final x's curvature in the normal that ends its noise."""
        return 0.0

    def among_others(self) -> "StockScheme":
        """As a part of `Joint`, where every asset has two rows of noise."""
        return self

    @property
    def has_random_factor(self) -> bool:
        """Whether its variance has a noise of its own."""
        return False

    def restartable(self) -> "StockScheme":
        """One whose x and factor, at any time, are all that it needs to go on from there."""
        return self

    def covariance_order(self, horizon: float) -> float:
        """The weak order beside other stocks."""
        return self.order(horizon)


@dataclass(frozen=True, kw_only=True)
class GaussianScheme(StockScheme):
    """Its log-price is Gaussian given the variance's path, so a direction can be integrated."""
