"""Market quotes as they are given, and the limits on which to use."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_choice, check_number, check_positive
from engine.core.interrupt import checkpoint

MOST_VOLATILITY = 5.0  # a higher one is taken for a percentage


@dataclass(frozen=True, kw_only=True)
class Quote:
    """A European option, by its `volatility` (Black's, on the forward), or by its `option` with a
    `price` or with a `bid` and an `ask`.

    `maturity` is in years, and for a bid and ask may have passed. `weight` multiplies its squared
    error.
    """

    maturity: float
    strike: float
    volatility: float | None = None
    option: str | None = None
    price: float | None = None
    bid: float | None = None
    ask: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        has_spread = self.bid is not None or self.ask is not None
        check_number("maturity", self.maturity, -math.inf if has_spread else 0)
        check_positive("strike", self.strike)
        check_number("weight", self.weight, 0)
        if self.option is not None:
            check_choice("option", self.option, ("call", "put"))
        if has_spread:
            self._check_spread()
        elif self.price is not None:
            check_number("price", self.price)
            if self.volatility is not None:
                raise InvalidInput("price", "and `volatility` are both given; keep one")
            if self.option is None:
                raise InvalidInput("option", "is required with `price`: 'call' or 'put'")
        elif (volatility := self.volatility) is None:
            raise InvalidInput(
                "volatility", "is required, or else `option` and `price`, or `bid` and `ask`"
            )
        else:
            check_positive("volatility", volatility)
            if volatility > MOST_VOLATILITY:
                mend = f"write {volatility / 100:g} for {volatility:g}%"
                raise InvalidInput("volatility", f"is probably a percentage; {mend}")

    def _check_spread(self) -> None:
        for name, other in (("bid", "ask"), ("ask", "bid")):
            if getattr(self, name) is None:
                raise InvalidInput(name, f"is required with `{other}`; give 0 if there is none")
            check_number(name, getattr(self, name))
        if self.price is not None or self.volatility is not None:
            extra = "volatility" if self.price is None else "price"
            raise InvalidInput(extra, "is given beside `bid` and `ask`; keep it or them")
        if self.option is None:
            raise InvalidInput("option", "is required with `bid` and `ask`: 'call' or 'put'")


class Quotes(NamedTuple):
    """Columns, with NaN for what is not given. The price of a bid and ask is their middle."""

    years: Floats
    strikes: Floats
    calls: np.ndarray
    volatilities: Floats
    prices: Floats
    bids: Floats
    asks: Floats
    weights: Floats

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> "Quotes":
        if not (quotes and all(isinstance(quote, Quote) for quote in quotes)):
            raise InvalidInput("quotes", "must be one or more `Quote` objects")
        years, strikes, volatilities, prices, bids, asks, weights = (
            np.array([getattr(quote, name) for quote in quotes], float)
            for name in ("maturity", "strike", "volatility", "price", "bid", "ask", "weight")
        )
        calls = np.array([quote.option == "call" for quote in quotes])
        prices = np.where(np.isnan(bids), prices, bids / 2 + asks / 2)
        return cls(years, strikes, calls, volatilities, prices, bids, asks, weights)

    @property
    def has_spread(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.bids))

    @property
    def two_sided(self) -> np.ndarray:
        return (self.bids > 0) & (self.asks >= self.bids)


def by_expiry(quotes: Quotes, chosen: np.ndarray, least: int) -> Iterator[np.ndarray]:
    """The chosen quotes' indices in order of strike, for each expiry that has `least` of them."""
    rows = chosen.nonzero()[0]
    rows = rows[np.lexsort((quotes.strikes[rows], quotes.years[rows]))]
    for expiry in np.split(rows, np.diff(quotes.years[rows]).nonzero()[0] + 1):
        if len(expiry) >= least:
            checkpoint()
            yield expiry


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Maturities are in years. A quote on a limit is within it."""

    min_maturity: float | None = None
    max_maturity: float | None = None
    min_strike: float | None = None
    max_strike: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None:
                check_number(name, limit, 0)
        for name in ("maturity", "strike"):
            low, high = self._range(name)
            if low > high:
                raise InvalidInput(f"min_{name}", f"is above max_{name}; swap them")

    def _range(self, name: str) -> tuple[float, float]:
        low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
        return low or 0.0, math.inf if high is None else high

    def maturities_of(self, quotes: Quotes) -> np.ndarray:
        low, high = self._range("maturity")
        return (low <= quotes.years) & (quotes.years <= high)

    def strikes_of(self, quotes: Quotes) -> np.ndarray:
        low, high = self._range("strike")
        return (low <= quotes.strikes) & (quotes.strikes <= high)
