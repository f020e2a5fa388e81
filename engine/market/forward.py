"""The one layer between a model's martingale and a stock's price: rates, yields and dividends.

With G(t) = exp ∫(r - q), and D(t) = Σ amount·G(t)/G(time) over the dividends with time > t,

    S(t) = (s0 - D(0))·G(t)·X(t) + D(t)

where X is the model's martingale from 1 (Buehler 2010). A scheme simulates x = log X + carry·t, for
a constant carry that is all of r - q when both are flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number
from engine.market.curves import Rate, accrued, as_curve

DIVIDEND_MODELS = ("buehler", "escrowed")
SAME_DATE = 1e-11  # relative: an ex-date and a contract's date that differ by rounding alone


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """Cash for one share. `time` is the ex-date in years, and a price then is without it."""

    time: float
    amount: float

    def __post_init__(self) -> None:
        check_number("time", self.time, 0)
        check_number("amount", self.amount, 0)


def checked_dividends(dividends: Sequence[Dividend]) -> tuple[Dividend, ...]:
    if not all(isinstance(dividend, Dividend) for dividend in dividends):
        raise InvalidInput("dividends", "must be `Dividend` objects")
    return tuple(dividends)


@dataclass(frozen=True)
class Forward:
    """S(t) = s0·(scale(t)·exp(x) + cushion(t))."""

    s0: float
    r: Rate
    q: Rate
    dividends: tuple[Dividend, ...]

    def __hash__(self) -> int:
        return hash((self.s0, self.r, self.q, len(self.dividends)))

    @cached_property
    def carry(self) -> float:
        return accrued(self.r, 1.0) - accrued(self.q, 1.0)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the scale is 1 and the cushion 0."""
        return not len(self.ex_dates) and as_curve(self.r).is_flat and as_curve(self.q).is_flat

    @cached_property
    def ex_dates(self) -> Floats:
        return np.unique([d.time for d in self.dividends if d.time > 0 and d.amount > 0])

    @cached_property
    def knots(self) -> Floats:
        """The times between which the scale and the cushion are smooth."""
        return np.unique(
            np.concatenate((self.ex_dates, as_curve(self.r).knots, as_curve(self.q).knots))
        )

    @cached_property
    def _to_come(self) -> Floats:
        """Today's value of the dividends from each ex-date on, over the spot."""
        paid = [d for d in self.dividends if d.time > 0 and d.amount > 0]
        times, amounts = np.array([(d.time, d.amount) for d in paid]).reshape(-1, 2).T
        values = amounts / self.s0 * np.exp(-self._log_growth(times))
        by_date = np.bincount(np.searchsorted(self.ex_dates, times), values, len(self.ex_dates) + 1)
        return np.cumsum(by_date[::-1], dtype=float)[::-1]

    @property
    def escrowed(self) -> float:
        """D(0)."""
        return self.s0 * float(self._to_come[0]) if self.dividends else 0.0

    def _log_growth(self, times: Floats) -> Floats:
        return as_curve(self.r).accrued(times) - as_curve(self.q).accrued(times)

    def along(self, times: Floats, *, cum: bool = False) -> tuple[Floats, Floats]:
        """The scale and the cushion. If `cum`, just before any dividend goes ex at that time."""
        if self.is_plain:
            return np.ones(len(times)), np.zeros(len(times))
        nudged = times * (1 - SAME_DATE if cum else 1 + SAME_DATE)
        growth, to_come = self._log_growth(times), self._to_come
        scale = (1 - to_come[0]) * np.exp(growth - self.carry * times)
        return scale, to_come[np.searchsorted(self.ex_dates, nudged, "right")] * np.exp(growth)

    def at(self, time: float) -> tuple[float, float]:
        if self.is_plain:
            return 1.0, 0.0
        scale, cushion = self.along(np.array([time]))
        return scale.item(), cushion.item()

    def prices(self, times: Floats) -> Floats:
        """E S(t)."""
        scale, cushion = self.along(times)
        return np.asarray(self.s0 * (scale * np.exp(self.carry * times) + cushion))

    def price(self, time: float) -> float:
        return self.prices(np.array([time])).item()

    def check(self) -> None:
        if self.escrowed >= self.s0:
            raise InvalidInput(
                "dividends",
                f"are worth {self.escrowed:.6g} today, which is not less than the stock's "
                f"{self.s0:g}. Give each as cash for one share, in the unit of s0",
            )
