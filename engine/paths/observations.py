"""An autocallable's levels on its observation dates, as thresholds of the direction integrated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.models.prices import Prices, is_at_or_above
from engine.paths.thresholds import FAR, BarrierLevel, standardised
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State
from engine.schemes.preintegration import Preintegrating


@dataclass(frozen=True)
class ObservationThresholds(Statistic):
    """For each date (row), the z at and above which the underlying is at or above its level.

    A level of None is never reached. A grid that lacks a date interpolates the path there.
    """

    allows_single_precision = True
    scheme: Preintegrating
    prices: Prices
    dates: tuple[float, ...]
    levels: tuple[float | None, ...]

    @property
    def rows(self) -> int:
        return 3 * len(self.dates)

    @property
    def work(self) -> float:
        return 0.5

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _ThresholdsTracker(self, times, start)


class ObservationState(NamedTuple):
    """By date, and then as the state is. On each date, x is centre + slope·z."""

    centres: Floats
    slopes: Floats
    variances: Floats


@dataclass(frozen=True)
class ObservationStates(Statistic):
    """The state on each date."""

    allows_single_precision = True
    dates: tuple[float, ...]
    assets: int

    @property
    def rows(self) -> int:
        return 6 * len(self.dates) * self.assets

    @property
    def work(self) -> float:
        return 0.5

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _StatesTracker(self.dates, times, start)


class _OnDates(ABC):
    """Calls `take` with the state on each date."""

    def __init__(self, dates: Sequence[float], times: Floats, start: State) -> None:
        self._state = start
        self._due: dict[int, list[tuple[int, float]]] = {}
        for row, point in enumerate(np.searchsorted(times, dates).tolist()):
            early = (times[point] - dates[row]) / (times[point] - times[point - 1]) if point else 0
            self._due.setdefault(point, []).append((row, float(early)))
        for row, _ in self._due.get(0, ()):
            self.take(row, start)

    @abstractmethod
    def take(self, row: int, state: State) -> None: ...

    def observe(self, point: int, state: State, noise: Noise) -> None:
        for row, early in self._due.get(point, ()):
            self.take(row, _between(self._state, state, early) if early else state)
        self._state = state


class _ThresholdsTracker(_OnDates):
    def __init__(self, observed: ObservationThresholds, times: Floats, start: State) -> None:
        dates, levels = np.array(observed.dates), np.array([x or 0.0 for x in observed.levels])
        self._level = BarrierLevel(observed.scheme, observed.prices, levels, 1, dates, start)
        self._thresholds = np.zeros((len(dates), start.x.shape[-1]), start.x.dtype)
        self._never = [row for row, level in enumerate(observed.levels) if level is None]
        # Today's is known. With no exposure yet, a tie would be blurred.
        self._today = (
            None if dates[0] else is_at_or_above(observed.prices.today, observed.levels[0])
        )
        super().__init__(observed.dates, times, start)

    def take(self, row: int, state: State) -> None:
        self._thresholds[row] = self._level.of_underlying(self._level.threshold(row, state).at)

    def value(self) -> Floats:
        thresholds = standardised(self._thresholds, self._state.direction)
        thresholds[self._never] = FAR
        if self._today is not None:
            thresholds[0] = -FAR if self._today else FAR
        return thresholds


class _StatesTracker(_OnDates):
    def __init__(self, dates: Sequence[float], times: Floats, start: State) -> None:
        self._seen = np.empty((3, len(dates), *start.x.shape), start.x.dtype)
        super().__init__(dates, times, start)

    def take(self, row: int, state: State) -> None:
        assert state.direction is not None
        self._seen[0, row], self._seen[1, row], self._seen[2, row] = (
            state.x,
            state.direction.exposure,
            state.factor,
        )

    def value(self) -> ObservationState:
        assert self._state.direction is not None
        (x, slopes, variances), (_, score, information) = self._seen, self._state.direction
        x -= slopes * (score / information)
        slopes /= np.sqrt(information)
        return ObservationState(x, slopes, variances)


def _between(before: State, after: State, early: float) -> State:
    assert before.direction is not None and after.direction is not None
    exposure = after.direction.exposure + early * (
        before.direction.exposure - after.direction.exposure
    )
    factor = after.factor + early * (before.factor - after.factor)
    return after._replace(
        factor=factor,
        x=after.x + early * (before.x - after.x),
        direction=after.direction._replace(exposure=exposure),
    )
