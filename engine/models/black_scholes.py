"""Black and Scholes's model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from engine.analytic.brownian import Brownian
from engine.analytic.riccati import Affine
from engine.core.errors import check_number
from engine.core.plausibility import warn_of_volatility
from engine.core.results import Notice
from engine.models.equity import StockModel
from engine.schemes.lognormal import Lognormal


@dataclass(frozen=True, kw_only=True)
class BlackScholes(StockModel):
    """dS = (r - q) S dt + volatility·S dw, with the market fields of `StockModel`."""

    volatility: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("volatility", self.volatility, 0)

    def scheme(self, name: str, *, conditional: bool = False) -> Lognormal:
        variance = self.volatility**2
        return Lognormal(factor0=variance, conditional=conditional, carry=self.forward.carry)

    def integrated_variance(self, horizon: float) -> float:
        return self.volatility**2 * horizon

    def more_volatile(self, rise: float) -> Self:
        return self.changed(volatility=max(self.volatility + rise, 0.0))

    @property
    def lowest_volatility(self) -> float:
        return self.volatility

    def _faster_variance(self, pace: float) -> dict[str, float]:
        return {"volatility": math.sqrt(pace) * self.volatility}

    @property
    def affine(self) -> Affine:
        return Affine(v0=self.volatility**2, carry=self.forward.carry)

    @property
    def brownian(self) -> Brownian | None:
        if not (self.forward.is_plain and self.volatility):
            return None
        return Brownian(self.forward.carry - self.volatility**2 / 2, self.volatility)

    @property
    def quoted_volatility(self) -> float:
        return self.volatility

    def volatility_warnings(self, field: str) -> Iterator[Notice]:
        return warn_of_volatility(f"{field}.volatility", self.volatility)
