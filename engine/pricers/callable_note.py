"""Notes that their issuer may call."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.analytic.lattice import Lattice
from engine.core.arrays import Floats
from engine.core.grid import Monitoring
from engine.core.results import Reference
from engine.estimator.expectation import Expectation
from engine.exercise.outcome import Outcome
from engine.exercise.policy import Policy
from engine.exercise.right import Mask, Right, Settlement, State
from engine.kernels.compiler import Row
from engine.models.base import Model
from engine.models.equity import StockModel, equity
from engine.models.prices import TOUCHING, is_at_or_above
from engine.payoffs.autocallable import Autocallable
from engine.pricers.autocallable import AutocallablePricer
from engine.pricers.base import Method, Pricer
from engine.pricers.exercisable import ExercisablePricer
from engine.pricers.monitoring import BRIDGE_ORDER, resolving_level, with_exact_dates

_MOST_LATTICE_STEPS = 8000  # dates times states


def note_pricer(note: Autocallable, model: Model) -> Pricer[Autocallable]:
    return (CallableNotePricer if note.has_choice else AutocallablePricer)(note, model)


def _at_or_above(performance: Row, level: float | None) -> Mask:
    return performance >= (math.inf if level is None else level * (1 - TOUCHING))


@dataclass(frozen=True, kw_only=True, eq=False)
class _IssuersRight(Right):
    sign = -1
    note: Autocallable

    @property
    def has_memory(self) -> bool:
        return self.note.memory

    def settle(self, date: int, state: State, underlying: Row) -> Settlement:
        note, calendar = self.note, self.note.calendar
        observation, notional = date - (calendar.dates[0] > 0), note.notional * self.discounts[date]
        never, repaid = np.zeros(len(underlying), bool), np.full_like(underlying, notional)
        if observation < 0:
            return Settlement(0 * repaid, never, never, repaid, state.owed)
        due = state.owed + calendar.coupons[observation]
        pays = _at_or_above(underlying, calendar.coupon_barriers[observation])
        called = _at_or_above(underlying, calendar.autocall_barriers[observation])
        paid = repaid * (pays * due + called)
        if date == len(self.dates) - 1:
            paid += ~called * notional * note.redemptions(underlying, state.knocked_in)
        allowed = ~called if self.dates[date] in note.call_dates else never
        return Settlement(paid, called, allowed, repaid, due * (~pays & note.memory))


class CallableNotePricer(ExercisablePricer[Autocallable], AutocallablePricer):
    def right(self, unbumped: Model, dates: int | Policy) -> Right:
        note, observations = self.payoff, self.payoff.calendar.dates
        knocked_in = self.under(unbumped)._is_knocked_in
        watch = self._knock_in_watch or Monitoring(note.maturity, (), observations)
        schedule, is_ahead = self._graded(watch.schedule, unbumped), observations[0] > 0
        times = (0.0,) * is_ahead + observations
        levels = range(schedule.anchor_level + 1)
        move = max(stock.spread(note.maturity) for stock in equity(self.model).stocks)
        is_watched = self._knock_in_watch is not None and not knocked_in
        return _IssuersRight(
            prices=self._performance,
            dates=times,
            schedule=schedule,
            level=next(n for n in levels if np.isin(times, schedule.times(n)).all()),
            discounts=(1.0,) * is_ahead + self._cash.discounts,
            spread=self._spread(move, note.knock_in_barrier, knocked_in) / 4,
            barrier=note.knock_in_barrier if is_watched else None,
            watch=watch if is_watched else None,
            knocked_in=knocked_in,
            owed=note.owed,
            note=note,
        )

    def expectation(self, method: Method) -> Expectation:
        note, model, watch = self.payoff, equity(self.model), self._knock_in_watch
        barrier = note.knock_in_barrier if watch and not self._is_knocked_in else None
        unit = note.notional * max(self._cash.discounts)
        expectation = self._under_policy(method, self._kinks(barrier), unit)
        endings = expectation.functional._replace(function=_endings, arguments=(note,))
        expectation = replace(
            expectation,
            infinite_variance=self._has_infinite_variance,
            chances=(endings, len(note.calendar.dates) + 1),
        )
        if not (watch and barrier):
            return expectation
        distance = abs(math.log(self._performance.today / barrier))
        if watch.times is not None:
            move = max(stock.spread(note.maturity) for stock in model.stocks)
            return with_exact_dates(expectation, distance / max(move, 1e-300))
        # A shifted barrier stands for a continuous watch only where steps are short beside it.
        variance = max(part.integrated_variance(note.maturity) for part in model.parts)
        short = expectation.schedule.level_with(min(4 * variance / max(distance, 1e-9) ** 2, 4096))
        level = max(short, resolving_level(model, watch, max(distance, 1e-300)))
        return replace(expectation, order=BRIDGE_ORDER, resolving_level=level)

    def reference(self) -> Reference | None:
        model, note, watch = self.model, self.payoff, self._knock_in_watch
        volatility = model.quoted_volatility if isinstance(model, StockModel) else None
        watched, observations = watch.times if watch else (), note.calendar.dates
        if not (volatility and Lattice.serves(volatility, note.maturity)) or watched is None:
            return None
        times = sorted({0.0, *observations, *watched})
        # With memory, the state includes how many of the dates before were missed in a row.
        streaks = len(observations) if note.memory else 1
        if len(times) * streaks > _MOST_LATTICE_STEPS:
            return None
        forward = self._performance.forwards[0]
        lattice, initial = (
            Lattice(forward, volatility, note.maturity),
            forward.s0 / self._performance.today,
        )

        def above(level: float | None, time: float) -> Floats | float:
            if time == 0 or not level:
                return float(is_at_or_above(self._performance.today, level))
            return lattice.fraction_above(level * initial, time)

        # By whether it is knocked in, by that streak, and by node.
        final, flags = (
            lattice.prices(note.maturity) / initial,
            np.array([False, True])[:, None, None],
        )
        values = self._cash.discounts[-1] * note.redemptions(final, flags).repeat(streaks, axis=1)
        for later, time in pairwise([note.maturity, *reversed(times)]):
            values = lattice.back(values, later - time)
            if time in observations:
                n = observations.index(time)
                _, call, barrier, *_ = (column[n] for column in note.calendar)
                discount = self._cash.discounts[n]
                if time in note.call_dates:
                    values = np.minimum(values, discount)
                called, pays = above(call, time), above(barrier, time)
                owed = discount * np.cumsum(self._cash.coupons[n::-1])[:streaks, None]
                due = np.pad(owed, ((0, streaks - len(owed)), (0, 0)))
                if_missed = np.roll(values, -1, axis=1) if note.memory else values
                goes_on_paid = np.maximum(np.subtract(pays, called), 0)
                values = (
                    called * discount
                    + pays * due
                    + goes_on_paid * values[:, :1]
                    + (1 - called - goes_on_paid) * if_missed
                )
            if time and time in watched:
                values[0] += (1 - above(note.knock_in_barrier, time)) * (values[1] - values[0])
        return Reference(note.notional * lattice.today(values[int(self._is_knocked_in), 0]), "PDE")


def _endings(outcome: Outcome, note: Autocallable) -> Floats:
    """The chances of a call on each observation, and then of a loss."""
    dates = note.calendar.dates
    endings = outcome.ending == (np.arange(len(dates) + 1) + (dates[0] > 0))[:, None]
    endings[-1] &= outcome.knocked_in & (outcome.final < note.put_strike * note.can_lose)
    return np.asarray(endings, float)
