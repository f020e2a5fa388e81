"""Models whose volatility is a function of the price."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from engine.core.arrays import Floats
from engine.models.equity import StockModel
from engine.schemes.diffusion import LogMilstein


@dataclass(frozen=True, kw_only=True)
class Diffusion(StockModel):
    """dS = (r - q) S dt + σ(S) S dw. A subclass adds its fields and `volatility_at`.

    It offers paths and nothing else, which is all that a payoff needs.
    """

    # What Greeks have done to it: the volatility is √pace·(σ + rise).
    _rise: float = field(default=0.0, repr=False)
    _pace: float = field(default=1.0, repr=False)

    @abstractmethod
    def volatility_at(self, prices: Floats) -> Floats:
        """σ, at each price. With curves or dividends, that is s0·exp(x) of `Forward`."""

    def _volatility(self, x: Floats) -> Floats:
        return math.sqrt(self._pace) * (self.volatility_at(self.s0 * np.exp(x)) + self._rise)

    @property
    def lowest_volatility(self) -> float:
        return self._volatility(np.zeros(1)).item()

    def scheme(self, name: str, *, conditional: bool = False) -> LogMilstein:
        return LogMilstein(
            factor0=self.integrated_variance(1.0),
            carry=self.forward.carry,
            volatility=self._volatility,
        )

    def integrated_variance(self, horizon: float) -> float:
        return self._volatility(np.zeros(1)).item() ** 2 * horizon

    def more_volatile(self, rise: float) -> Self:
        return self.changed(_rise=self._rise + rise)

    def _faster_variance(self, pace: float) -> dict[str, float]:
        return {"_pace": self._pace * pace}
