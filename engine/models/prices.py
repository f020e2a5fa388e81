"""An underlying that is made of stock prices, and how to read it under curves and dividends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Averaging
from engine.market.forward import SAME_DATE, Forward
from engine.models.readers import Reader

TOUCHING = 1e-11  # of a level: so near is at it, whatever the rounding
_MOST_KEPT = 2100  # points: the tables of a finer grid are too large to cache
_COMBINE: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum, "basket": np.add}


@dataclass(frozen=True)
class Prices:
    """The `min`, the `max` or the `basket` sum of some holdings, or the one holding."""

    kind: str
    amounts: tuple[float, ...]  # each holding's value today
    forwards: tuple[Forward, ...]

    @property
    def is_single(self) -> bool:
        return len(self.amounts) == 1

    @property
    def is_basket(self) -> bool:
        return self.kind == "basket"

    @property
    def is_plain(self) -> bool:
        return all(forward.is_plain for forward in self.forwards)

    @property
    def today(self) -> float:
        return float(_COMBINE[self.kind].reduce(self.amounts))

    def ex_dates(self, horizon: float) -> tuple[float, ...]:
        dates = np.unique(np.concatenate([forward.ex_dates for forward in self.forwards]))
        return tuple(dates[dates <= horizon * (1 + SAME_DATE)].tolist())

    def over(self, units: Sequence[float]) -> "Prices":
        return replace(self, amounts=tuple(np.divide(self.amounts, units).tolist()))

    def along(self, times: Floats, *, cum: bool = False) -> tuple[Floats, Floats]:
        """By time and asset, the scale and the cushion in value = scale·exp(x) + cushion."""
        along = _along if len(times) <= _MOST_KEPT else _along.__wrapped__
        return along(self, times.astype(float).tobytes(), cum)

    def at(self, time: float, x: Floats) -> Floats:
        scales, cushions = self.along(np.array([time]))
        return _Node(self.kind, scales[0], cushions[0])(x)

    def spots_between(
        self, levels: Iterable[tuple[int, float | None]], asset: int
    ) -> tuple[float, float]:
        """The range of one asset's spots, around today's, in which no level is crossed.

        Each level has the side on which it counts as reached. At a level itself, that side is
        taken.
        """
        low, high, spot = 0.0, math.inf, self.forwards[asset].s0
        units = self.amounts[asset] / spot
        others = self.today - self.amounts[asset] if self.is_basket else 0.0
        for side, level in levels:
            if level is not None and units:
                kink = spot if level - others == self.amounts[asset] else (level - others) / units
                if spot > kink or (spot == kink and side * units > 0):
                    low = max(low, kink)
                else:
                    high = min(high, kink)
        return low, high

    def without_noise(self, times: Floats) -> Floats:
        """Where it goes if every price follows its forward."""
        values = [
            a / f.s0 * f.prices(times) for a, f in zip(self.amounts, self.forwards, strict=True)
        ]
        return np.asarray(_COMBINE[self.kind].reduce(values))


@lru_cache(maxsize=64)
def _along(prices: Prices, grid: bytes, cum: bool) -> tuple[Floats, Floats]:
    lines = np.array([forward.along(np.frombuffer(grid), cum=cum) for forward in prices.forwards])
    return lines[:, 0].T * prices.amounts, lines[:, 1].T * prices.amounts


@dataclass(frozen=True)
class PriceReader(Reader):
    """Reads prices whose scale and cushion change with time. `row` picks one of several assets."""

    prices: Prices
    row: int | None = None
    work: ClassVar[float] = 12.0

    def __call__(self, x: Floats) -> Floats:
        """Today's."""
        return self.prices.at(0.0, x if self.row is None else x[self.row])

    def at_nodes(self, averaging: Averaging, times: Floats) -> Sequence[Reader]:
        nodes = _nodes if len(times) <= _MOST_KEPT else _nodes.__wrapped__
        return nodes(self, averaging, times.tobytes())


@lru_cache(maxsize=64)
def _nodes(reader: PriceReader, averaging: Averaging, grid: bytes) -> list[Reader]:
    """Each grid point takes the mean scale and cushion of the dates that it stands in for.

    So a dividend between two grid points costs an average no accuracy.
    """
    times, prices = np.frombuffer(grid), reader.prices
    rule = averaging.quadrature(np.concatenate([times, *(f.knots for f in prices.forwards)]))
    weights, shares = np.array(rule.weights), rule.node_weights(times)

    def mean(values: Floats) -> Floats:
        sums = [
            replace(rule, weights=tuple((weights * v).tolist())).node_weights(times)
            for v in values.T
        ]
        return np.asarray((np.array(sums) / np.where(shares == 0, 1.0, shares)).T)

    scales, cushions = map(mean, prices.along(np.array(rule.schedule.dates)))
    return [_Node(prices.kind, *line, reader.row) for line in zip(scales, cushions, strict=True)]


@dataclass(frozen=True, eq=False)
class _Node(Reader):
    kind: str
    scales: Floats
    cushions: Floats
    row: int | None = None

    def __call__(self, x: Floats) -> Floats:
        values = capped_exp(x if self.row is None else x[self.row])
        if values.ndim == 1:
            values *= self.scales.item()
            values += self.cushions.item()
            return values
        values *= self.scales[:, None].astype(x.dtype)
        values += self.cushions[:, None].astype(x.dtype)
        return np.asarray(_COMBINE[self.kind].reduce(values))


def is_at_or_above(price: float, level: float | None) -> bool:
    return level is not None and price >= level * (1 - TOUCHING)
