"""Market quotes, as the implied volatilities that a fit aims at."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.analytic.black import implied_deviation
from engine.calibration.surface import Surface
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_choice, check_number, check_positive
from engine.market.curves import as_curve
from engine.market.forward import Forward

MOST_VOLATILITY = 5.0  # a higher one is taken for a percentage
_ROUNDING = 1e-11  # of the intrinsic value: less time value than this says nothing
_FURTHEST = 7.0  # log of a strike over the forward


@dataclass(frozen=True, kw_only=True)
class Quote:
    """A European option, by its `volatility` (Black's, on the forward) or its `option` and `price`.

    `maturity` is in years. `weight` multiplies its squared error.
    """

    maturity: float
    strike: float
    volatility: float | None = None
    option: str | None = None
    price: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        check_number("maturity", self.maturity, 0)
        check_positive("strike", self.strike)
        check_number("weight", self.weight, 0)
        if self.option is not None:
            check_choice("option", self.option, ("call", "put"))
        if self.price is not None:
            check_number("price", self.price)
            if self.volatility is not None:
                raise InvalidInput("price", "and `volatility` are both given; keep one")
            if self.option is None:
                raise InvalidInput("option", "is required with `price`: 'call' or 'put'")
        elif (volatility := self.volatility) is None:
            raise InvalidInput("volatility", "is required, or else `option` and `price`")
        else:
            check_positive("volatility", volatility)
            if volatility > MOST_VOLATILITY:
                mend = f"write {volatility / 100:g} for {volatility:g}%"
                raise InvalidInput("volatility", f"is probably a percentage; {mend}")


class Targets(NamedTuple):
    surface: Surface
    volatilities: Floats
    weights: Floats

    def take(self, quotes: np.ndarray) -> "Targets":
        return Targets(self.surface.take(quotes), self.volatilities[quotes], self.weights[quotes])


def targets_of(
    quotes: Sequence[Quote], forward: Forward, *, escrowed: bool = False
) -> tuple[Targets, dict[int, str]]:
    """For every quote, and the reason for each that must be left out."""
    years, strikes, volatilities, prices, weights = (
        np.array([getattr(quote, name) for quote in quotes], float)
        for name in ("maturity", "strike", "volatility", "price", "weight")
    )
    calls = np.array([quote.option == "call" for quote in quotes])
    forwards, cushions = forward.prices(years), forward.s0 * forward.along(years)[1]
    if escrowed:  # each quote leaves out the dividends after its own maturity
        cushions = np.zeros_like(cushions)
    discounts = np.exp(-as_curve(forward.r).accrued(years))
    with np.errstate(all="ignore"):
        quoted_k, k = (
            np.log(strikes / forwards),
            np.log((strikes - cushions) / (forwards - cushions)),
        )
        log_units = (np.log1p(-cushions / strikes) + np.log1p(-cushions / forwards)) / 2
        least = discounts * np.maximum(np.where(calls, 1, -1) * (forwards - strikes), 0)
        most = discounts * np.where(calls, forwards, strikes)
        time_values = (prices - least) / discounts / np.sqrt(forwards * strikes)
        implied = implied_deviation(time_values, quoted_k) / np.sqrt(years)
    volatilities = np.where(np.isnan(prices), volatilities, implied)

    reasons: dict[int, str] = {}
    for faulty, figures, reason in (
        (years == 0, years, "it expires today"),
        (prices < least * (1 - _ROUNDING), least, "its price allows arbitrage, being below {}"),
        (prices >= most, most, "its price allows arbitrage, not being below {}"),
        (prices <= least * (1 + _ROUNDING), least, "its price has no time value above {}"),
        (strikes <= cushions, cushions, "its strike is within the dividends to come, worth {}"),
        (~(np.abs(k) < _FURTHEST), forwards, "its strike is too far from the forward, {}"),
        (~(volatilities <= MOST_VOLATILITY), volatilities, "its price implies a volatility of {}"),
    ):
        for index in faulty.nonzero()[0].tolist():
            reasons.setdefault(index, reason.format(f"{figures[index]:.6g}"))
    surface = Surface(years, k, quoted_k, log_units)
    return Targets(surface, volatilities, weights), dict(sorted(reasons.items()))
