"""Black and Scholes's model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from engine.core.errors import check_number
from engine.core.plausibility import doubt_volatility
from engine.core.results import Notice
from engine.market.curves import Rate
from engine.market.forward import Dividend
from engine.models.shares import Share
from engine.schemes.lognormal import Lognormal


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Share):
    """dS = (r - q) S dt + volatility·S dw, with the market fields of `Heston`."""

    s0: float
    r: Rate
    q: Rate = 0.0
    volatility: float
    dividends: Sequence[Dividend] = ()
    dividend_model: str | None = None

    def __post_init__(self) -> None:
        self._check_market()
        check_number("volatility", self.volatility, 0)
        variance = self.volatility**2
        as_heston = {"v0": variance, "theta": variance, "kappa": 0.0, "sigma": 0.0, "rho": 0.0}
        for name, value in as_heston.items():
            object.__setattr__(self, name, value)

    def scheme(self, name: str, *, conditional: bool = False) -> Lognormal:
        return Lognormal(factor0=self.v0, conditional=conditional, carry=self.forward.carry)

    def more_volatile(self, rise: float) -> Self:
        return self.changed(volatility=max(self.volatility + rise, 0.0))

    def _faster_variance(self, pace: float) -> dict[str, float]:
        return {"volatility": math.sqrt(pace) * self.volatility}

    def volatility_doubts(self, field: str) -> Iterator[Notice]:
        return doubt_volatility(f"{field}.volatility", self.volatility)
