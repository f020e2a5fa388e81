"""One stock's price as an underlying, with whatever its model knows of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from engine.analytic.laws import FinalLaw, LogLaw, Tail
from engine.analytic.riccati import Affine
from engine.core.arrays import Floats
from engine.core.decay import decayed
from engine.core.grid import Averaging
from engine.market.forward import Forward
from engine.models.base import SimplifiedAverage, Underlying
from engine.models.readers import Growth


class Dynamics(Protocol):
    """The part of `StockModel` that a price needs."""

    @property
    def forward(self) -> Forward: ...

    @property
    def affine(self) -> Affine | None: ...

    def final_law(self, horizon: float) -> FinalLaw | None: ...

    def large_move(self, horizon: float, *, conditional: bool) -> float: ...


@dataclass(frozen=True, kw_only=True)
class StockPrice(Underlying):
    """Over today's. `row` is the stock's place among several."""

    model: Dynamics
    row: int | None

    @property
    def is_plain(self) -> bool:
        """Whether it is exp(x)."""
        return isinstance(self.reader, Growth)

    @property
    def plain(self) -> "StockPrice":
        return self if self.is_plain else replace(self, reader=Growth(self.row))

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        forward = self.model.forward
        growth = math.exp(max(0.0, forward.carry * horizon))
        if not self.is_plain:
            growth *= max(1.0, forward.at(horizon)[0])
        return growth * min(2.0, self.model.large_move(horizon, conditional=conditional))

    def _dated(self, averaging: Averaging) -> tuple[Floats, Floats]:
        rule = averaging.quadrature(self.model.forward.knots)
        return np.array(rule.schedule.dates), np.array(rule.weights)

    def mean(self, averaging: Averaging) -> float:
        forward, horizon = self.model.forward, averaging.schedule.horizon
        if self.is_plain and averaging.weights is None:
            return averaging.total * decayed(-forward.carry, horizon) / horizon
        dates, weights = self._dated(averaging)
        means = (
            np.exp(forward.carry * dates) if self.is_plain else forward.prices(dates) / forward.s0
        )
        return float(np.sum(means * weights))

    def on_plain(self, averaging: Averaging, value: float) -> float:
        """About where the average of exp(x) is when the price's average has this value."""
        if self.is_plain:
            return value
        dates, weights = self._dated(averaging)
        scale, cushion = (
            np.average(each, weights=weights) for each in self.model.forward.along(dates)
        )
        return float((value - cushion) / scale)

    def simplified(self, averaging: Averaging, *, geometric: bool) -> SimplifiedAverage:
        if not self.is_plain:
            dates, weights = self._dated(averaging)
            scales, cushions = self.model.forward.along(dates)
            if geometric and not cushions.any():
                return SimplifiedAverage(
                    self.plain, averaging, math.exp(weights @ np.log(scales)), 0.0
                )
            if not geometric and averaging.weights is not None:
                factor = float(weights @ scales)
                reweighted = replace(averaging, weights=tuple((weights * scales / factor).tolist()))
                return SimplifiedAverage(self.plain, reweighted, factor, float(weights @ cushions))
        return super().simplified(averaging, geometric=geometric)

    def law(self, averaging: Averaging, *, geometric: bool) -> LogLaw | None:
        known = self.is_plain and (geometric or averaging.is_single_date)
        return self.geometric_law(averaging) if known else None

    def geometric_law(self, averaging: Averaging) -> LogLaw | None:
        """Of exp(x), if the model has a characteristic function."""
        affine = self.model.affine
        return LogLaw(affine, averaging) if affine else None

    def final_law(self, averaging: Averaging) -> FinalLaw | None:
        """Of exp(x), if this average is its value on one date."""
        is_final = averaging.weights == (1.0,)
        return self.model.final_law(averaging.schedule.horizon) if is_final else None

    def tail(self, horizon: float) -> Tail:
        law = self.geometric_law(Averaging.at(horizon))
        return law.tail if law else Tail.LIGHT

    @property
    def assets(self) -> Sequence["StockPrice"]:
        return (self,)
