"""A local volatility or a leverage, on a grid of time and moneyness."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, checked_numbers

MAX_ROWS, MAX_COLUMNS, MAX_VALUES = 500, 1000, 50_000
_FURTHEST = 1e6  # of a moneyness, either way
_MOST_VALUE = 100.0


@dataclass(frozen=True, kw_only=True)
class Surface:
    """Row i of `values` holds from the time before it up to `times[i]`. The last goes on beyond.

    Along a row it is linear in log X between the `moneyness` points, and flat outside them. X is
    the model's martingale from 1. `moneyness` is one rising list, or one for each row.
    """

    times: Sequence[float]
    moneyness: Sequence[float] | Sequence[Sequence[float]]
    values: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        times = _rising("times", self.times, MAX_ROWS, 1e-12, math.inf)
        if not _is_nested(self.values) or len(self.values) != len(times):
            raise InvalidInput("values", f"needs {len(times)} lists: one for each time")
        if sum(map(len, self.values)) > MAX_VALUES:
            raise InvalidInput("values", f"has over {MAX_VALUES:,} numbers; use a coarser grid")
        limits, by_row = (MAX_COLUMNS, 1 / _FURTHEST, _FURTHEST), _is_nested(self.moneyness)
        if by_row and len(self.moneyness) != len(times):
            raise InvalidInput("moneyness", f"must be one list, or {len(times)}: one for each time")
        moneyness: Any = (
            tuple(_rising(f"moneyness.{i}", row, *limits) for i, row in enumerate(self.moneyness))
            if by_row
            else _rising("moneyness", self.moneyness, *limits)
        )
        values = tuple(
            checked_numbers(f"values.{i}", row, 0, _MOST_VALUE) for i, row in enumerate(self.values)
        )
        for i, row in enumerate(values):
            if len(row) != (count := len(moneyness[i] if by_row else moneyness)):
                raise InvalidInput(f"values.{i}", f"needs {count} entries: one for each moneyness")
        for name, checked in (("times", times), ("moneyness", moneyness), ("values", values)):
            object.__setattr__(self, name, checked)

    @cached_property
    def rows(self) -> list[tuple[Floats, Floats]]:
        """Each row's log X, and its values."""
        lists = self.moneyness if _is_nested(self.moneyness) else [self.moneyness] * len(self.times)
        return [(np.log(x), np.array(row)) for x, row in zip(lists, self.values, strict=True)]

    @cached_property
    def _fingerprint(self) -> int:
        return hash((self.times, self.moneyness, self.values))

    def __hash__(self) -> int:
        return self._fingerprint

    def __getstate__(self) -> dict[str, Any]:
        return {"times": self.times, "moneyness": self.moneyness, "values": self.values}

    def at(self, row: int, log_moneyness: Floats | float) -> Floats:
        return np.asarray(np.interp(log_moneyness, *self.rows[row]))

    def spans(self, times: Floats) -> Floats:
        """How much of each step between these times (rows) falls in each of its rows (columns)."""
        edges = np.array((0.0, *self.times[:-1], math.inf))
        starts, ends = times[:-1, None], times[1:, None]
        return np.asarray(
            np.maximum(np.minimum(ends, edges[1:]) - np.maximum(starts, edges[:-1]), 0)
        )

    def mean_square(self, horizon: float, log_moneyness: Floats | float = 0.0) -> float:
        """Over the time to the horizon, and over these points."""
        (spans,) = self.spans(np.array([0.0, max(horizon, 1e-12)]))
        squares = [
            np.mean(self.at(row, log_moneyness) ** 2) for row in np.flatnonzero(spans).tolist()
        ]
        return float(np.average(squares, weights=spans[spans > 0]))

    @property
    def lowest(self) -> float:
        return min(map(min, self.values))

    def changed(
        self,
        *,
        rise: float = 0.0,
        scale: float = 1.0,
        pace: float = 1.0,
        years: float = 0.0,
        over: float = 1.0,
    ) -> "Surface":
        """Its values raised and scaled, its times `years` nearer on a clock of this `pace`, and its
        moneyness divided by `over`."""
        kept = [i for i, time in enumerate(self.times) if time > years + 1e-9] or [-1]
        return Surface(
            times=[(self.times[i] - years) / pace if i >= 0 else 1.0 for i in kept],
            moneyness=[
                (np.exp(self.rows[i][0]) / over).clip(1 / _FURTHEST, _FURTHEST).tolist()
                for i in kept
            ],
            values=[((self.rows[i][1] + rise) * scale).clip(0, _MOST_VALUE).tolist() for i in kept],
        )


def _is_nested(values: Any) -> bool:
    return bool(isinstance(values, Collection) and len(values) and all(map(np.iterable, values)))


def _rising(field: str, values: Any, most: int, low: float, high: float) -> tuple[float, ...]:
    if isinstance(values, Collection) and not 0 < len(values) <= most:
        raise InvalidInput(field, f"needs from 1 to {most:,} entries")
    numbers = checked_numbers(field, cast(Sequence[float], values), low, high)
    for index in (np.diff(numbers) <= 0).nonzero()[0][:1]:
        raise InvalidInput(
            f"{field}.{index + 1}", "is not above the one before it; list them in order, each once"
        )
    return numbers
