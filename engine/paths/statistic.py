"""What a payoff needs to know of a path."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from engine.schemes.tiles import Grid, Paths

# Its value is an array with the paths along its last axis, or a tuple of such arrays.
Measure = Callable[[Paths], Any]


class Statistic(ABC):
    """Subclasses are frozen dataclasses: equal ones are measured once."""

    allows_single_precision: ClassVar[bool] = True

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
        return 0.3

    @abstractmethod
    def on(self, grid: Grid) -> Measure:
        """Does what can be done once for all the tiles of a block."""
