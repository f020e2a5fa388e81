"""Clark and Cameron's model problem (the paper's section 3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from engine.analytic.laws import SymmetricLaw
from engine.analytic.riccati import Affine
from engine.core.errors import check_number
from engine.core.grid import Averaging
from engine.models.base import Model, Underlying, check_no_selection
from engine.models.readers import Coordinate
from engine.schemes.base import Scheme
from engine.schemes.milstein import ClarkCameronMilstein


@dataclass(frozen=True, kw_only=True)
class ClarkCameron(Model):
    """dx1 = dw1 and dx2 = x1 dw2, with independent w1 and w2. Payoffs read x2, undiscounted."""

    x1_0: float = 0.0
    x2_0: float = 0.0

    def __post_init__(self) -> None:
        check_number("x1_0", self.x1_0)
        check_number("x2_0", self.x2_0)

    def scheme(self, name: str, *, conditional: bool = False) -> Scheme:
        return ClarkCameronMilstein(factor0=self.x1_0, conditional=conditional)

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> Underlying:
        check_no_selection(name, weights)
        return _SecondComponent(
            reader=Coordinate(), today=self.x2_0, shift=self.x2_0, x1_0=self.x1_0
        )


@dataclass(frozen=True, kw_only=True)
class _SecondComponent(Underlying):
    x1_0: float

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        return math.sqrt(self.x1_0**2 * horizon + horizon**2 / 2)

    def mean(self, averaging: Averaging) -> float:
        return 0.0

    def law(self, averaging: Averaging, *, geometric: bool) -> SymmetricLaw:
        # v = x1² is a square-root process: dv = dt + 2√v dw.
        dynamics = Affine(v0=self.x1_0**2, inflow=1, kappa=0, sigma=2, rho=0, carry=0, convexity=0)
        return SymmetricLaw(dynamics, averaging)
