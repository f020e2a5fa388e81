"""Underlyings that are made of several stocks: the lowest, the highest, or a basket."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from engine.analytic.laws import Tail
from engine.core.grid import Averaging
from engine.models.base import Underlying
from engine.models.prices import Prices
from engine.models.readers import PriceReader
from engine.models.stock_price import StockPrice


@dataclass(frozen=True, kw_only=True)
class Ranked(Underlying):
    """The highest or the lowest of the prices."""

    stocks: tuple[StockPrice, ...]
    highest: bool

    @classmethod
    def of(cls, prices: Prices, stocks: tuple[StockPrice, ...], *, highest: bool) -> "Ranked":
        today = (max if highest else min)(stock.today for stock in stocks)
        return cls(
            reader=PriceReader(prices.over([today])),
            prices=prices,
            today=today,
            scale=today,
            positive=True,
            stocks=stocks,
            highest=highest,
        )

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        return max(stock.spread(horizon) for stock in self.stocks)

    def most_mean(self, averaging: Averaging) -> float:
        means = [stock.today * stock.mean(averaging) for stock in self.stocks]
        return (sum(means) if self.highest else min(means)) / self.scale

    def tail(self, horizon: float) -> Tail:
        return (max if self.highest else min)(stock.tail(horizon) for stock in self.stocks)

    @property
    def assets(self) -> Sequence[StockPrice]:
        return self.stocks


@dataclass(frozen=True, kw_only=True)
class Basket(Underlying):
    held: tuple[
        tuple[float, StockPrice], ...
    ]  # each with its signed fraction of today's gross value

    @classmethod
    def of(
        cls, prices: Prices, stocks: tuple[StockPrice, ...], weights: tuple[float, ...]
    ) -> "Basket":
        values = [weight * stock.today for weight, stock in zip(weights, stocks, strict=True)]
        gross = math.fsum(map(abs, values)) or 1.0
        fractions = tuple(value / gross for value in values)
        return cls(
            reader=PriceReader(prices.over([gross])),
            prices=prices,
            today=math.fsum(values),
            scale=gross,
            positive=min(weights) >= 0,
            basket_weights=weights,
            held=tuple(pair for pair in zip(fractions, stocks, strict=True) if pair[0]),
        )

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        return sum(abs(fraction) * stock.spread(horizon) for fraction, stock in self.held)

    def mean(self, averaging: Averaging) -> float:
        return math.fsum(fraction * stock.mean(averaging) for fraction, stock in self.held)

    def tail(self, horizon: float) -> Tail:
        return max((stock.tail(horizon) for _, stock in self.held), default=Tail.LIGHT)

    @property
    def assets(self) -> Sequence[StockPrice]:
        # On the basket's scale, so that each one's control is as far in the money as the payoff.
        return [replace(stock, scale=self.scale) for _, stock in self.held]
