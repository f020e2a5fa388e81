"""An underlying that is made of stock prices, and how to read it under curves and dividends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Averaging
from engine.kernels.compiler import formula
from engine.kernels.instructions import pick
from engine.market.forward import SAME_DATE, Forward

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

    def combine(self, holdings: Floats) -> Floats:
        """The underlying, from a row for each holding."""
        return np.asarray(holdings[0] if self.is_single else _COMBINE[self.kind].reduce(holdings))

    def ex_dates(self, horizon: float) -> tuple[float, ...]:
        dates = np.unique(np.concatenate([forward.ex_dates for forward in self.forwards]))
        return tuple(dates[dates <= horizon * (1 + SAME_DATE)].tolist())

    def over(self, units: Sequence[float]) -> "Prices":
        return replace(self, amounts=tuple(np.divide(self.amounts, units).tolist()))

    def along(self, times: Floats, *, cum: bool = False) -> tuple[Floats, Floats]:
        """By time and asset, the scale and the cushion in value = scale·exp(x) + cushion."""
        along = _along if len(times) <= _MOST_KEPT else _along.__wrapped__
        return along(self, times.astype(float).tobytes(), cum)

    def at_nodes(self, averaging: Averaging, times: Floats) -> tuple[Floats, Floats]:
        """As `along`, where each grid point takes the mean over the dates that it stands in for.

        So a dividend between two grid points costs an average no accuracy.
        """
        if self.is_plain:
            return self.along(times)
        at_nodes = _at_nodes if len(times) <= _MOST_KEPT else _at_nodes.__wrapped__
        return at_nodes(self, averaging, times.tobytes())

    @property
    def code(self) -> int:
        """Its kind, for `combined`."""
        return list(_COMBINE).index(self.kind)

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


@lru_cache(maxsize=64)
def _at_nodes(prices: Prices, averaging: Averaging, grid: bytes) -> tuple[Floats, Floats]:
    times = np.frombuffer(grid)
    rule = averaging.quadrature(np.concatenate([times, *(f.knots for f in prices.forwards)]))
    weights, totals = np.array(rule.weights), rule.node_weights(times)

    def mean(values: Floats) -> Floats:
        sums = [
            replace(rule, weights=tuple((weights * v).tolist())).node_weights(times)
            for v in values.T
        ]
        return np.asarray((np.array(sums) / np.where(totals == 0, 1.0, totals)).T)

    scales, cushions = map(mean, prices.along(np.array(rule.schedule.dates)))
    return scales, cushions


@formula
def combined(code: int, so_far: float, holding: float) -> float:
    """The underlying, with one more of its holdings."""
    ranked = pick(code == 0, min(so_far, holding), max(so_far, holding))
    return pick(code == 2, so_far + holding, ranked)


def is_at_or_above(price: float, level: float | None) -> bool:
    return level is not None and price >= level * (1 - TOUCHING)
