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
        move = max(stock.spread(note.maturity) for stock in equity(self.model).stocks)
        is_watched = self._knock_in_watch is not None and not knocked_in
        return _IssuersRight(
            prices=self._performance,
            dates=times,
            schedule=schedule,
            level=schedule.level_holding(times),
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
        watched = watch.times if watch else ()
        if not (volatility and Lattice.serves(volatility, note.maturity)) or watched is None:
            return None
        times = sorted({0.0, *note.calendar.dates, *watched})
        # With memory, the state includes how many of the dates before were missed in a row.
        streaks = len(note.calendar.dates) if note.memory else 1
        if len(times) * streaks > _MOST_LATTICE_STEPS:
            return None
        lattice = Lattice(self._performance.forwards[0], volatility, note.maturity)

        # By whether it is knocked in, by that streak, and by node.
        final = lattice.prices(note.maturity) / self._initial
        redemptions = note.redemptions(final, np.array([False, True])[:, None, None])
        values = self._cash.discounts[-1] * redemptions.repeat(streaks, axis=1)
        for later, time in pairwise([note.maturity, *reversed(times)]):
            values = lattice.back(values, later - time)
            if time in note.calendar.dates:
                values = self._before_observation(lattice, time, values)
            if time and time in watched:
                touches = 1 - self._above(lattice, note.knock_in_barrier, time)
                values[0] += touches * (values[1] - values[0])
        return Reference(note.notional * lattice.today(values[int(self._is_knocked_in), 0]), "PDE")

    @property
    def _initial(self) -> float:
        return self._performance.forwards[0].s0 / self._performance.today

    def _above(self, lattice: Lattice, level: float | None, time: float) -> Floats | float:
        if time == 0 or not level:
            return float(is_at_or_above(self._performance.today, level))
        return lattice.fraction_above(level * self._initial, time)

    def _before_observation(self, lattice: Lattice, time: float, after: Floats) -> Floats:
        note, calendar, streaks = self.payoff, self.payoff.calendar, after.shape[1]
        n = calendar.dates.index(time)
        discount = self._cash.discounts[n]
        if time in note.call_dates:
            after = np.minimum(after, discount)
        called = self._above(lattice, calendar.autocall_barriers[n], time)
        pays = self._above(lattice, calendar.coupon_barriers[n], time)
        by_streak = np.cumsum(self._cash.coupons[n::-1])[:streaks, None]
        due = np.pad(by_streak, ((0, streaks - len(by_streak)), (0, 0)))
        goes_on_paid = np.maximum(np.subtract(pays, called), 0)
        goes_on_unpaid = 1 - called - goes_on_paid
        if_paid, if_unpaid = after[:, :1], np.roll(after, -1, axis=1)
        now = discount * (called + pays * due)
        return np.asarray(now + goes_on_paid * if_paid + goes_on_unpaid * if_unpaid)


def _endings(outcome: Outcome, note: Autocallable) -> Floats:
    """The chances of a call on each observation, and then of a loss."""
    dates = note.calendar.dates
    endings = outcome.ending == (np.arange(len(dates) + 1) + (dates[0] > 0))[:, None]
    endings[-1] &= outcome.knocked_in & (outcome.final < note.put_strike * note.can_lose)
    return np.asarray(endings, float)
