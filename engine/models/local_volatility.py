"""Local volatility, and what it shares with a leverage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.analytic.dupire import DupireLaw
from engine.analytic.riccati import Affine
from engine.core.errors import InvalidInput
from engine.core.plausibility import implausible, warn_of_volatility
from engine.core.results import Notice
from engine.market.surface import Surface
from engine.models.equity import StockModel
from engine.schemes.local import LocalScheme


@dataclass(frozen=True, kw_only=True)
class LocalVolatility(StockModel):
    """dX = surface(t, X) X dw, with the market fields of `StockModel`."""

    surface: Surface

    def __post_init__(self) -> None:
        super().__post_init__()
        check_surface("surface", self.surface)

    def scheme(self, name: str, *, conditional: bool = False) -> LocalScheme:
        return LocalScheme(factor0=1.0, carry=self.forward.carry, rho=1.0, surface=self.surface)

    def integrated_variance(self, horizon: float) -> float:
        return self.surface.mean_square(horizon) * horizon

    def large_move(self, horizon: float, *, conditional: bool) -> float:
        deviation = math.sqrt(self.integrated_variance(horizon))
        wings = self.surface.mean_square(horizon, deviation * np.array([-2.0, -1.0, 0.0, 1.0, 2.0]))
        return max(deviation, math.sqrt(wings * horizon))

    @property
    def driver(self) -> Affine:
        return Affine(v0=1.0, carry=0.0)

    def final_law(self, horizon: float) -> DupireLaw:
        return DupireLaw(self.surface, horizon, math.exp(self.forward.carry * horizon))

    def at_spot(self, s0: float) -> Self:
        return self.changed(s0=s0, surface=self.surface.changed(over=self.martingale_at(s0)))

    def more_volatile(self, rise: float) -> Self:
        return self.changed(surface=self.surface.changed(rise=rise))

    @property
    def lowest_volatility(self) -> float:
        return self.surface.lowest

    def _faster_variance(self, pace: float) -> dict[str, Any]:
        return {"surface": self.surface.changed(scale=math.sqrt(pace), pace=pace)}

    def aged(self, years: float) -> Self:
        return super().aged(years).changed(surface=self.surface.changed(years=years))

    def volatility_warnings(self, field: str) -> Iterator[Notice]:
        at_the_money = math.sqrt(self.surface.mean_square(self.surface.times[-1]))
        yield from warn_of_volatility(f"{field}.surface at the money", at_the_money)
        yield from warn_of_moneyness(f"{field}.surface", self.surface)


def check_surface(field: str, surface: object) -> None:
    if not isinstance(surface, Surface):
        raise InvalidInput(field, "must be a `Surface` object")


def warn_of_moneyness(field: str, surface: Surface) -> Iterator[Notice]:
    """Strikes or percentages would leave every path on one flat wing."""
    x = surface.rows[-1][0]
    if len(x) > 1 and (x[0] > 1 or x[-1] < -1):
        advice = "Give the price over its forward, such as 0.9 for 90%"
        yield implausible(
            f"The nearest of {field}.moneyness", math.exp(min(x, key=abs)), "far from 1", advice
        )
