"""The one path loop. It couples the fine path, its antithetic twin and the coarse path."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from engine.arrays import Floats
from engine.grid import Schedule
from engine.interrupt import checkpoint
from engine.noise.bridge import Interval
from engine.schemes.base import Scheme, State


class Noise(NamedTuple):
    """The increments of one step. A coarse step also has those of each fine path's two halves."""

    dw: Floats
    share: float = 1.0  # the first half's part of the step
    halves: Sequence[Sequence[Floats]] = ()


class Tracker(Protocol):
    """Accumulates one statistic along a block of paths."""

    def observe(self, point: int, state: State, noise: Noise) -> None:
        """Take in the state at grid point 1, 2, ..., and the noise that led to it."""

    def value(self) -> Any: ...


class Statistic(ABC):
    """What a payoff needs to know of a path. Frozen dataclasses: equal ones are tracked once."""

    @property
    def extra_factors(self) -> int:
        """Brownian motions that it needs for itself. They are the last rows of `dw`."""
        return 0

    @property
    def work(self) -> float:
        """Rough nanoseconds for one step of one path."""
        return 1.0

    @abstractmethod
    def tracker(self, times: Floats, start: State) -> Tracker: ...


class Path(Enum):
    FINE = "fine"
    TWIN = "twin"
    COARSE = "coarse"


Watchlist = Mapping[Scheme, Sequence[Statistic]]


class _Walker:
    """One path of a coupled set, under every scheme that is being watched."""

    def __init__(self, watchlist: Watchlist, times: Floats, paths: int) -> None:
        self._steps = np.diff(times).tolist()
        self._point = 0
        self._schemes = list(watchlist)
        self._states = [scheme.start(paths) for scheme in watchlist]
        self._trackers = [
            [statistic.tracker(times, state) for statistic in statistics]
            for state, statistics in zip(self._states, watchlist.values(), strict=True)
        ]

    def advance(self, noise: Noise) -> None:
        h = self._steps[self._point]
        self._point += 1
        for index, scheme in enumerate(self._schemes):
            state = self._states[index] = scheme.step(self._states[index], noise.dw, h)
            for tracker in self._trackers[index]:
                tracker.observe(self._point, state, noise)

    def values(self) -> list[list[Any]]:
        return [[tracker.value() for tracker in trackers] for trackers in self._trackers]


def simulate(
    watchlist: Watchlist,
    schedule: Schedule,
    level: int,
    intervals: Iterable[Interval],
    *,
    coupled: Sequence[Path],
    paths: int,
) -> list[list[Any]]:
    """The statistics of a block, by scheme. Each has the `coupled` sets of paths end to end."""
    walkers = {
        path: _Walker(watchlist, schedule.times(level - (path is Path.COARSE)), paths)
        for path in coupled
    }
    for interval in intervals:
        checkpoint()
        fine = _halves(interval, +1)
        halves = {Path.FINE: fine}
        if Path.TWIN in walkers:
            # The twin negates the bridge's deviation: for equal halves, the paper's swap.
            halves[Path.TWIN] = fine[::-1] if interval.share == 0.5 else _halves(interval, -1)
        for path, steps in halves.items():
            for dw in steps:
                walkers[path].advance(Noise(dw))
        if Path.COARSE in walkers:
            split = list(halves.values()) if len(fine) == 2 else []
            walkers[Path.COARSE].advance(Noise(interval.increment, interval.share, split))
    schemes = zip(*(walker.values() for walker in walkers.values()), strict=True)
    return [[_joined(values) for values in zip(*each, strict=True)] for each in schemes]


def _joined(values: Sequence[Any]) -> Any:
    if isinstance(values[0], tuple):
        return tuple(map(_joined, zip(*values, strict=True)))
    return np.concatenate(np.broadcast_arrays(*values), axis=-1)


def _halves(interval: Interval, sign: int) -> list[Floats]:
    increment, share, deviation = interval
    if deviation is None:
        return [increment]
    first = share * increment
    (np.add if sign > 0 else np.subtract)(first, deviation, out=first)
    return [first, increment - first]
