"""A European, a digital or an Asian, as an option on one weighted average of the path."""

import math
from typing import NamedTuple

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import Law, LogLaw, Tail
from engine.analytic.options import Option, payout
from engine.core.grid import Averaging
from engine.estimator.excursions import Kink
from engine.models.base import Underlying


class AverageOption(NamedTuple):
    """A contract in the terms of the simulation: `option` applied to an average of the reader."""

    underlying: Underlying
    option: Option
    averaging: Averaging | None  # None if all is fixed: the average is then 0
    geometric: bool = False
    notional: float = 1.0

    @classmethod
    def final(
        cls, underlying: Underlying, kind: str, strike: float, maturity: float
    ) -> "AverageOption":
        if maturity == 0:
            return cls(underlying, Option(kind, 0.0, strike - underlying.today), None)
        option = Option(kind, underlying.scale, strike - underlying.shift)
        return cls(underlying, option, Averaging.at(maturity))

    def simplified(self) -> "AverageOption":
        if self.averaging is None:
            return self
        underlying, averaging, factor, addend = self.underlying.simplified(
            self.averaging, geometric=self.geometric
        )
        kind, scale, strike = self.option
        option = Option(kind, scale * factor, strike - scale * addend)
        return self._replace(underlying=underlying, option=option, averaging=averaging)

    @property
    def law(self) -> Law | None:
        if self.averaging is None:
            return None
        return self.underlying.law(self.averaging, geometric=self.geometric)

    @property
    def forward(self) -> Approximation | None:
        """The mean of scale·average - strike, if known."""
        mean = None
        if self.geometric and isinstance(law := self.law, LogLaw):
            mean = law.mean
        elif not self.geometric and self.averaging:
            value = self.underlying.mean(self.averaging)
            mean = None if value is None else Approximation(value, 0.0)
        scale = self.option.scale
        return mean and Approximation(scale * mean.value - self.option.strike, scale * mean.error)

    @property
    def known_payout(self) -> float:
        """If all is fixed."""
        return float(payout(np.zeros(1), self.option)[0])

    @property
    def tail(self) -> Tail:
        if isinstance(law := self.law, LogLaw):
            return law.tail
        return (
            self.underlying.tail(self.averaging.schedule.horizon) if self.averaging else Tail.LIGHT
        )

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the mean payout."""
        option, positive = self.option, self.underlying.positive
        if option.is_digital or option.kind == "cosine":
            return (0.0 if option.is_digital else -1.0), 1.0
        if self.averaging is None or option.kind == "forward":
            return -math.inf, math.inf
        forward = self.forward
        least = max(0.0, option.sign * forward.value - forward.error) if forward else 0.0
        if not positive or option.strike < 0:
            return least, math.inf
        if option.kind == "put":
            return least, option.strike
        if self.geometric:
            return least, forward.value + forward.error + option.strike if forward else math.inf
        return least, option.scale * self.underlying.most_mean(self.averaging)

    def kink(self, weight: float) -> Kink:
        option, clearance = self.option, 0.0
        if option.kind == "forward":
            return Kink()
        if option.kind != "cosine" and (forward := self.forward):
            mean = forward.value + option.strike
            if mean > 0:
                clearance = abs(math.log(max(option.strike, 1e-300)) - math.log(mean))
        if option.is_digital:
            return Kink(jump=weight, clearance=clearance)
        return Kink(slope=weight * max(option.scale, abs(option.strike)), clearance=clearance)

    @property
    def resolving_level(self) -> int:
        assert self.averaging is not None
        prices, schedule = self.underlying.prices, self.averaging.schedule
        nonlinear = self.geometric or (prices and not (prices.is_single or prices.is_basket))
        if nonlinear and prices and prices.ex_dates(schedule.horizon):
            return schedule.anchor_level  # coarser grids smear a dividend, which shows in no trend
        return self.averaging.resolving_level()

    @property
    def magnitude(self) -> float:
        if self.option.is_digital or self.option.kind == "cosine":
            return 1.0
        size = self.underlying.spread(self.averaging.schedule.horizon) if self.averaging else 0.0
        forward = self.forward.value + self.option.strike if self.forward else self.option.scale
        return max(abs(forward), abs(self.option.strike), self.option.scale * size) or 1.0
