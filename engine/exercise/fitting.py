"""Fits a policy backwards through the dates, by regression (Longstaff and Schwartz 2001).

Each period's hedge is fitted too, and its gain taken off the cash flows. That leaves their
conditional mean as it was, and takes out most of their noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Precision
from engine.core.interrupt import checkpoint
from engine.driver.moments import Moments
from engine.exercise.periods import Period, Stocks, periods_of, today
from engine.exercise.policy import HEDGE_FEATURES, Basis, Policy
from engine.exercise.right import THINNING_LEVELS, Mask, Right, Settlement, State
from engine.exercise.splines import evaluate, regress
from engine.kernels.compiler import Row
from engine.paths.normals import Draw
from engine.schemes.tiles import Grid

THINNING = 2**THINNING_LEVELS
_SURVEY_PATHS = 2048
_DISPERSAL, _FACTOR_DISPERSAL = 0.4, 0.4  # of the first states: over a typical move; in the log
_TAIL = 0.002
_MOST_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Simulator:
    """A right on one grid, with paths of its own. `moves` are as in `Basis`."""

    right: Right
    scheme: Stocks
    level: int
    moves: tuple[float, ...]

    @property
    def dtype(self) -> Precision:
        sizes = np.abs(
            np.log10([self.right.spread + 1e-300, *filter(None, np.abs(self.right.prices.amounts))])
        )
        single = self.scheme.allows_single_precision(self.right.dates[-1]) and sizes.max() < 12
        return np.float32 if single else float

    @property
    def steps(self) -> int:
        return self.right.schedule.steps(self.level)

    @property
    def work(self) -> float:
        """Rough nanoseconds for one whole path."""
        scheme = self.scheme
        reading = len(self.right.dates) * (20 + 15 * len(scheme.parts))
        return self.steps * (scheme.work + 7 * scheme.factors) + reading

    def periods(self) -> list[Period]:
        grid = Grid(self.right.schedule.times(self.level), self.dtype)
        return periods_of(self.right, self.scheme, grid)

    def today(self, paths: int) -> State:
        return today(self.right, self.scheme, paths, self.dtype)

    @property
    def most_paths(self) -> int:
        """That a fit can hold."""
        numbers = len(self.right.dates) * (2 * len(self.scheme.parts) + 2)
        return _MOST_BYTES // (numbers * np.dtype(self.dtype).itemsize)


class Fit(NamedTuple):
    policy: Policy
    thinning_loss: Moments


@dataclass(frozen=True)
class Fitting:
    """A task. Those with one key share their basis, so that their policies can be averaged."""

    simulator: Simulator
    key: tuple[int, ...]
    number: int
    paths: int
    knots: int

    @property
    def work(self) -> float:
        return 2.5 * self.paths * self.simulator.work

    def __call__(self) -> Fit:
        periods = self.simulator.periods()
        survey = Draw(self.key, 0, min(_SURVEY_PATHS, self.simulator.most_paths))
        basis = self._basis(self._states(periods, survey))
        states = self._states(periods, Draw(self.key, 1 + self.number, self.paths))
        right, last = self.simulator.right, len(periods)
        shape = self.knots, 2 if right.barrier else 1
        cash = thinned = basis.read(right, last, states[last]).settlement.paid
        advantages, hedges = [], []
        for date in reversed(range(last)):
            checkpoint()
            settlement, place, features, mix = basis.read(right, date, states[date])
            returns = (mix * periods[date].returns(states[date], states.pop())).sum(axis=0)
            few, excess = features[:HEDGE_FEATURES], cash - settlement.value
            surprise = excess - evaluate(regress(*shape, place, few, excess), place, few)
            hedges.append(regress(*shape, place, few * returns, surprise))
            gain = evaluate(hedges[-1], place, few) * returns
            advantages.append(right.sign * regress(*shape, place, features, excess - gain))

            exercises = settlement.allowed & (evaluate(advantages[-1], place, features) < 0)
            going_on, going_on_thinned = cash - gain, thinned - gain
            is_kept = right.dates[date] in right.thinned_dates
            cash = _from_then_on(settlement, exercises, going_on)
            thinned = _from_then_on(settlement, exercises & is_kept, going_on_thinned)
        # More dates raise only the value of going on, which must first make up for exercise today.
        shortfall = exercises * (settlement.value - going_on)
        loss = going_on - going_on_thinned - (THINNING ** (right.date_order or 0) - 1) * shortfall
        tables = np.array(advantages[::-1]), np.array(hedges[::-1])
        policy = Policy(right.dates, right.level, basis, *tables)
        return Fit(policy, Moments.of(loss[: self.paths // 2]))

    def _states(self, periods: Sequence[Period], draw: Draw) -> list[State]:
        """The second half start far and wide, so that the policy holds in a bumped market too."""
        right, generator, half = self.simulator.right, draw.generator(), draw.paths // 2
        state = self.simulator.today(draw.paths)
        noise = generator.standard_normal((2, len(state.x), draw.paths - half))
        state.x[:, half:] = _DISPERSAL * self.simulator.moves[0] * noise[0]
        state.factor[:, half:] *= np.exp(_FACTOR_DISPERSAL * noise[1]) if self._varies else 1
        states = [state]
        for date, period in enumerate(periods):
            if right.has_memory:
                underlying = right.underlying(date, state)
                state = state._replace(owed=right.settle(date, state, underlying).owed)
            states.append(state := period.simulate(state, generator))
        return states

    @property
    def _varies(self) -> bool:
        return any(part.has_random_factor for part in self.simulator.scheme.parts)

    def _basis(self, states: Sequence[State]) -> Basis:
        """Most knots go where exercise is allowed, between even steps and even chances."""
        right, knots = self.simulator.right, []
        chances = np.linspace(_TAIL, 1 - _TAIL, self.knots - self.knots // 4)
        for date, state in enumerate(states):
            underlying = right.underlying(date, state)
            allowed = underlying[right.settle(date, state, underlying).allowed]
            inner = np.quantile(allowed if len(allowed) > self.knots else underlying, chances)
            inner = (inner + np.linspace(inner[0], inner[-1], len(inner))) / 2
            outer = underlying[(underlying < inner[0]) | (underlying > inner[-1])]
            others = np.quantile(
                np.append(outer, inner[0]), np.linspace(0.1, 0.99, self.knots // 4)
            )
            knots.append(np.sort(np.append(inner, others)))
        usual = (
            np.mean([state.factor.mean(axis=1) for state in states], axis=0, dtype=float) + 1e-12
        )
        return Basis(np.array(knots), self.simulator.moves, usual if self._varies else None)


def _from_then_on(settlement: Settlement, exercises: Mask, later: Row) -> Row:
    going_on = ~settlement.ends * later
    return np.asarray(settlement.paid + np.where(exercises, settlement.value, going_on))


def averaged(fits: Sequence[Fit]) -> Policy:
    policies = [fit.policy for fit in fits]
    advantages = np.mean([each.advantages for each in policies], axis=0)
    hedges = np.mean([each.hedges for each in policies], axis=0)
    return replace(policies[0], advantages=advantages, hedges=hedges)
