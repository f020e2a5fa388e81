"""What the pricers of early exercise share. Under a fixed policy, each is an ordinary payoff."""

import math
from abc import abstractmethod
from typing import ClassVar, TypeVar

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput
from engine.core.grid import Schedule
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional, graded_for
from engine.exercise.fitting import Simulator
from engine.exercise.outcome import Outcome, UnderPolicy
from engine.exercise.periods import is_exact
from engine.exercise.policy import Policy
from engine.exercise.right import Right
from engine.models.base import Model
from engine.models.equity import equity
from engine.payoffs.base import Payoff
from engine.pricers.base import Method, Pricer

P = TypeVar("P", bound=Payoff)


class ExercisablePricer(Pricer[P]):
    bump_width: ClassVar[float] = 2.0

    @abstractmethod
    def right(self, unbumped: Model, dates: int | Policy) -> Right:
        """If it can be exercised at any time, then on about so many `dates`, or on the policy's."""

    def _graded(self, schedule: Schedule, unbumped: Model) -> Schedule:
        return graded_for(schedule, unbumped.scheme(unbumped.choose_scheme("auto")))

    def simulator(self, scheme: str, dates: int, fineness: float) -> Simulator:
        """For the fit and the gap. Its steps are `fineness` times the fewest that mean anything."""
        model, right = equity(self.model), self.right(self.model, dates)
        stocks, schedule, end = model.scheme(scheme).restartable(), right.schedule, right.dates[-1]
        steps = fineness * stocks.resolution(end)
        level = 0 if is_exact(stocks) else schedule.level_with(steps)
        if right.watch:
            watched = schedule.level_with(4 * steps)
            dated = right.watch.times is not None
            level = max(
                level, min(watched, right.watch.schedule.anchor_level) if dated else watched
            )
        variance = np.mean([part.integrated_variance(end) for part in model.parts]) / end
        moves = (min(max(math.sqrt(variance * (end - t)), 1e-3), 2.0) for t in right.dates)
        return Simulator(right, stocks, max(level, right.level), tuple(moves))

    def _under_policy(self, method: Method, kinks: tuple[Kink, ...], unit: float) -> Expectation:
        if method.policy is None:
            message = "has early exercise, whose policy a study does not fit; study it without"
            raise InvalidInput("payoff", message)
        right = self.right(method.unbumped, method.policy)
        scheme = equity(self.model).scheme(method.scheme).restartable()
        paid = Functional(scheme, (UnderPolicy(right, scheme, method.policy),), _cash)
        hedge = paid._replace(function=_hedge_gains, arguments=(unit,))
        return Expectation(
            schedule=right.schedule,
            functional=paid,
            weight=1.0,
            unit=unit,
            spread=2 * right.spread,
            kinks=kinks,
            controls=(Control(hedge, np.zeros(1), np.zeros(1)),) * method.reduce_variance,
            jumps=True,
            lowest_level=right.level,
        )


def _cash(outcome: Outcome) -> Floats:
    return outcome.cash


def _hedge_gains(outcome: Outcome, unit: float) -> Floats:
    return outcome.hedge_gains / unit
