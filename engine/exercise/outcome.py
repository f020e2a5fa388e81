"""What a contract pays under a fixed policy: a statistic of a path, like any other."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.exercise.periods import Stocks, periods_of, today
from engine.exercise.policy import Policy
from engine.exercise.right import Mask, Right
from engine.paths.statistic import Measure, Statistic
from engine.schemes.tiles import Grid, Paths


class Outcome(NamedTuple):
    cash: Floats
    hedge_gains: Floats  # whose mean is 0
    ending: np.ndarray  # the date's number, or one more than the last if it ran to its end
    knocked_in: Mask  # by the maturity, had it not ended
    final: Floats  # the underlying then


@dataclass(frozen=True)
class UnderPolicy(Statistic):
    """Its value is an `Outcome`."""

    right: Right
    scheme: Stocks
    policy: Policy

    @property
    def rows(self) -> int:
        return 5

    @property
    def work(self) -> float:
        steps = self.right.schedule.steps(self.right.level + 1)
        return len(self.scheme.parts) * (1.0 + 30.0 * len(self.right.dates) / steps)

    def on(self, grid: Grid) -> Measure:
        right, periods = self.right, periods_of(self.right, self.scheme, grid)

        def measure(paths: Paths) -> Outcome:
            count, never = paths.x.shape[2], len(right.dates)
            state, ending = today(right, self.scheme, count, grid.dtype), np.full(count, never)
            (cash, gains), alive = np.zeros((2, count)), np.ones(count, bool)
            for date in range(never):
                settlement, exercises, hedge = self.policy.decide(right, date, state)
                cash += alive * (settlement.paid + exercises * settlement.value)
                ends = alive & (exercises | settlement.ends)
                ending -= ends * (never - date)
                alive ^= ends
                for period in periods[date : date + 1]:
                    before = state._replace(owed=settlement.owed)
                    state = period.along(before, paths)
                    gains += alive * (hedge * period.returns(before, state)).sum(axis=0)
            final = right.underlying(never - 1, state)
            return Outcome(cash, gains, ending, state.knocked_in, final)

        return measure
