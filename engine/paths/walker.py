"""Steps a block of paths along a grid, and feeds the trackers that payoffs ask for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from engine.core.arrays import Floats, Precision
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

    allows_single_precision: ClassVar[bool] = False

    @property
    def extra_factors(self) -> int:
        """Brownian motions that it needs for itself. They are the last rows of `dw`."""
        return 0

    @property
    def rows(self) -> int:
        """About how many numbers it holds for one path."""
        return 1

    @property
    def work(self) -> float:
        """Rough nanoseconds for one step of one path."""
        return 1.0

    @abstractmethod
    def tracker(self, times: Floats, start: State) -> Tracker: ...


Watchlist = Mapping[Scheme, Sequence[Statistic]]


class Walker:
    """A block of paths on one grid, under every scheme that is being watched."""

    def __init__(
        self, watchlist: Watchlist, times: Floats, paths: int, dtype: Precision = float
    ) -> None:
        self._steps = np.diff(times).tolist()
        self._point = 0
        self._schemes = list(watchlist)
        self._states = [scheme.start(paths, dtype) for scheme in watchlist]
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
