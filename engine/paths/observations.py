"""An autocallable's levels on its observation dates, as thresholds of the direction integrated."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.models.prices import Prices
from engine.paths.thresholds import FAR, Level, standardised
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State
from engine.schemes.tilted import Tilted


@dataclass(frozen=True)
class Observed(Statistic):
    """For each date (row), the z at and above which the underlying is at or above its level.

    A level of None is never reached. A grid that lacks a date interpolates the path there.
    """

    allows_single_precision = True
    scheme: Tilted
    prices: Prices
    dates: tuple[float, ...]
    levels: tuple[float | None, ...]
    side: int = 1  # from which a price exactly at the level counts as beyond it

    @property
    def rows(self) -> int:
        return 3 * len(self.dates)

    @property
    def work(self) -> float:
        return 0.5

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _ObservedTracker(self, times, start)


class _ObservedTracker:
    def __init__(self, observed: Observed, times: Floats, start: State) -> None:
        dates, levels = np.array(observed.dates), np.array([x or 0.0 for x in observed.levels])
        self._level = Level(observed.scheme, observed.prices, levels, observed.side, dates, start)
        self._state = start
        self._thresholds = np.zeros((len(dates), start.x.shape[-1]), start.x.dtype)
        self._never = [row for row, level in enumerate(observed.levels) if level is None]
        self._due: dict[int, list[tuple[int, float]]] = {}
        for row, point in enumerate(np.searchsorted(times, dates).tolist()):
            if observed.levels[row] is not None:
                early = (
                    (times[point] - dates[row]) / (times[point] - times[point - 1])
                    if point
                    else 0.0
                )
                self._due.setdefault(point, []).append((row, float(early)))
        self._take(0, start)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._take(point, state)
        self._state = state

    def _take(self, point: int, state: State) -> None:
        for row, early in self._due.get(point, ()):
            then = _between(self._state, state, early) if early else state
            self._thresholds[row] = self._level.of_underlying(self._level.cut(row, then).at)

    def value(self) -> Floats:
        thresholds = standardised(self._thresholds, self._state.tilt)
        thresholds[self._never] = FAR
        return thresholds


def _between(before: State, after: State, early: float) -> State:
    assert before.tilt is not None and after.tilt is not None
    exposure = after.tilt.exposure + early * (before.tilt.exposure - after.tilt.exposure)
    return after._replace(
        x=after.x + early * (before.x - after.x), tilt=after.tilt._replace(exposure=exposure)
    )
