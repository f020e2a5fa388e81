"""All that the driver knows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple

from engine.core.arrays import Floats

_BLIND_SPOT = 0.25  # of the spread: what a rare event may add to a payoff that is otherwise quiet


class LevelTerm(NamedTuple):
    """A source of samples: the payoff on a level, or its correction to the level below."""

    level: int
    correction: bool


class Row(IntEnum):
    """The first axis of a term's moments. The second is the estimands."""

    SAMPLE = 0
    PAYOFF = 1  # on the fine path
    RAW = 2  # the same before control variates, to tell whether it is a rare event
    STANDARD = 3  # the correction without the twin; only in a convergence study
    CHECK_OPTION = -1  # a sample of something whose mean is known; only where there is one


class Strategy(Enum):
    FULL = "full"  # every level from the lowest, as in the paper
    BEST = "best"  # from whichever level is cheapest
    SINGLE = "single"  # the finest level alone; corrections only measure its bias


@dataclass(frozen=True, kw_only=True)
class Hierarchy:
    """Arrays have one entry for each estimand."""

    strategy: Strategy
    work: Callable[[LevelTerm], float]  # of one sample
    lowest: int
    start: int  # the finest level of the pilot, at least lowest + 2
    highest: int
    exact: int = 0  # corrections up to this level include errors that end there
    order: float  # the bias is never assumed to fall faster than h^order
    quasi: bool
    spread: Floats  # what an event that no sample has shown might be worth
    floor: Floats  # error that no sampling removes
    hidden_bias: Floats  # by level: bias that is known to be there, whatever the corrections show

    @property
    def blind_spot(self) -> Floats:
        """The first level needs at least this / target samples."""
        return _BLIND_SPOT * self.spread
