"""How a payoff's underlying is read from a scheme's x."""

from dataclasses import dataclass
from typing import ClassVar

from engine.models.prices import Prices


@dataclass(frozen=True)
class Coordinate:
    """x itself: one row of it or, if None, all."""

    row: int | None = 0
    work: ClassVar[float] = 0.3


@dataclass(frozen=True)
class Growth:
    """exp(x), a price over today's. `row` picks one of several assets."""

    row: int | None = None
    work: ClassVar[float] = 1.0


@dataclass(frozen=True)
class PriceReader:
    """Prices of several assets, or under curves and dividends. `row` picks one of several."""

    prices: Prices
    row: int | None = None

    @property
    def work(self) -> float:
        return 1.0 * len(self.prices.amounts)


Reader = Coordinate | Growth | PriceReader
