"""How a payoff's underlying is read from a scheme's state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Averaging


class Reader(ABC):
    """Reads a value from a scheme's x. Subclasses are frozen dataclasses."""

    work: ClassVar[float] = 1.0

    @abstractmethod
    def __call__(self, x: Floats) -> Floats: ...

    def log(self, x: Floats) -> Floats:
        return np.log(np.maximum(self(x), np.finfo(x.dtype).tiny))

    def at_nodes(self, averaging: Averaging, times: Floats) -> Sequence["Reader"]:
        """A reader for each point of a grid, for this average."""
        return [self] * len(times)


@dataclass(frozen=True)
class Coordinate(Reader):
    def __call__(self, x: Floats) -> Floats:
        return x


@dataclass(frozen=True)
class Growth(Reader):
    """A price over today's, from its logarithm. `row` picks one of several assets."""

    row: int | None = None
    work: ClassVar[float] = 7.0

    def __call__(self, x: Floats) -> Floats:
        return capped_exp(self.log(x))

    def log(self, x: Floats) -> Floats:
        return x if self.row is None else x[self.row]
