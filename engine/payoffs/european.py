"""European options."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.analytic.black import implied_deviation
from engine.models.base import Model, Underlying
from engine.models.shares import Share
from engine.payoffs.averaged import AveragedPayoff, Terms


@dataclass(frozen=True, kw_only=True)
class European(AveragedPayoff):
    """A `call`, `put`, `forward` (x - strike) or `cosine` (cos(x - strike)) of the final value.

    For the last two, `strike` defaults to 0.
    """

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")

    def _terms(self, underlying: Underlying, strike: float) -> Terms:
        return Terms.final(underlying, self.option, strike, self.maturity)

    def implied_volatility(self, model: Model, price: float) -> float | None:
        if not (
            isinstance(model, Share)
            and self.option in ("call", "put")
            and self.strike
            and self.maturity
        ):
            return None
        forward, sign = model.forward.price(self.maturity), 1 if self.option == "call" else -1
        time_value = price / self.discount(model) - max(sign * (forward - self.strike), 0.0)
        unit, moneyness = math.sqrt(forward * self.strike), math.log(self.strike / forward)
        deviation = implied_deviation(np.array([time_value / unit]), np.array([moneyness])).item()
        return deviation / math.sqrt(self.maturity) if math.isfinite(deviation) else None
