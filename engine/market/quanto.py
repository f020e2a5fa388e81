"""An asset that is quoted in one currency and paid in another, at a fixed exchange rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from engine.core.errors import check_number
from engine.market import curves
from engine.market.curves import Rate


@dataclass(frozen=True, kw_only=True)
class Quanto:
    """The asset's forward grows at r - q - correlation·fx_volatility·volatility.

    `r` is the rate of the asset's own currency, and the asset's `r` if absent. The exchange rate is
    the price of that currency in the one that is paid. `volatility` is the asset's, and if absent
    its model's near the money, to the payoff's maturity.
    """

    fx_volatility: float
    correlation: float
    r: Rate | None = None
    volatility: float | None = None
    _horizon: float = field(default=1.0, repr=False)  # that maturity

    def __post_init__(self) -> None:
        check_number("fx_volatility", self.fx_volatility, 0)
        check_number("correlation", self.correlation, -1, 1)
        curves.check_rate("r", self.r or 0.0)
        check_number("volatility", self.volatility or 0.0, 0)

    def drag(self, integrated_variance: Callable[[float], float]) -> float:
        own = math.sqrt(integrated_variance(self._horizon) / self._horizon)
        return (
            self.correlation
            * self.fx_volatility
            * (own if self.volatility is None else self.volatility)
        )

    def until(self, maturity: float) -> "Quanto":
        return replace(self, _horizon=maturity or 1.0)

    def faster(self, pace: float) -> "Quanto":
        return replace(
            self,
            fx_volatility=self.fx_volatility * math.sqrt(pace),
            r=self.r and curves.faster(self.r, pace),
            volatility=self.volatility and self.volatility * math.sqrt(pace),
        )

    def aged(self, years: float) -> "Quanto":
        horizon = self._horizon - years if years < self._horizon else self._horizon
        return replace(self, r=self.r and curves.aged(self.r, years), _horizon=horizon)
