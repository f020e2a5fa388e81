"""Steps a block of paths along a grid, and feeds the trackers that payoffs ask for."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.schemes.base import Scheme, Stack, State, stacks


class Noise(NamedTuple):
    """The increments of one step. A coarse step also has those of each fine path's two halves."""

    dw: Floats
    share: float = 1.0  # the first half's part of the step
    halves: Sequence[Sequence[Floats]] = ()
    memo: dict[Hashable, State] | None = None  # for trackers that derive the same from one state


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
        self._watchlist = watchlist
        self._stacks: list[tuple[Stack, list[list[Tracker]]]] = []
        self._states: list[State] = []
        self._trackers: dict[Scheme, list[Tracker]] = {}
        for stack, family in stacks(watchlist):
            self._states.append(stack.scheme.start(paths, dtype))
            for scheme, state in zip(family, stack.split(self._states[-1]), strict=True):
                self._trackers[scheme] = [each.tracker(times, state) for each in watchlist[scheme]]
            self._stacks.append((stack, [self._trackers[scheme] for scheme in family]))

    def advance(self, noise: Noise) -> None:
        h = self._steps[self._point]
        self._point += 1
        for index, (stack, family) in enumerate(self._stacks):
            self._states[index] = whole = stack.step(self._states[index], noise.dw, h)
            states = stack.split(whole) if stack.rows else (whole,)  # a generator is slow to start
            for trackers, state in zip(family, states, strict=True):
                shared = Noise(noise.dw, noise.share, noise.halves, {})
                for tracker in trackers:
                    tracker.observe(self._point, state, shared)

    def values(self) -> list[list[Any]]:
        return [[each.value() for each in self._trackers[scheme]] for scheme in self._watchlist]
