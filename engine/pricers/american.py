"""American and Bermudan options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from engine.analytic.lattice import Lattice
from engine.analytic.laws import Tail
from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.core.results import Reference, reference_tolerance
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation
from engine.exercise.policy import Policy
from engine.exercise.right import THINNING_LEVELS, Right, Settlement, State
from engine.kernels.compiler import Row
from engine.market.forward import SAME_DATE
from engine.models.base import Model, Underlying
from engine.models.equity import StockModel
from engine.models.prices import Prices
from engine.payoffs.american import American
from engine.payoffs.dates import snapped, to_come
from engine.payoffs.european import European
from engine.pricers.base import Method, Pricer
from engine.pricers.european import EuropeanPricer
from engine.pricers.exercisable import ExercisablePricer

_LATTICE_DATES = (64, 2048)  # the fewest and the most that stand in for all times
_FEW_DATES = 64  # of more, some stand in for the rest, since the gap costs their number squared
_PAUSE = 8  # mean spacings


def american_pricer(option: American, model: Model) -> Pricer[American] | Pricer[European]:
    if option.has_choice:
        return AmericanPricer(option, model)
    terms = {field.name: getattr(option, field.name) for field in fields(European)}
    return EuropeanPricer(European(**terms), model)


def _key_dates(dates: Sequence[float], ex_dates: Sequence[float]) -> tuple[float, ...]:
    """The first, and those on each side of a dividend or a pause. No others stand in for these."""
    times = np.array(dates)
    pauses = np.flatnonzero(np.diff(times) > _PAUSE * np.ptp(times) / len(times))
    last_cum = np.searchsorted(times, np.multiply(ex_dates, 1 - SAME_DATE)) - 1
    places = np.concatenate(([0], pauses, pauses + 1, last_cum, last_cum + 1))
    return tuple(times[np.unique(places.clip(0, len(times) - 1))].tolist())


@dataclass(frozen=True, kw_only=True, eq=False)
class _HoldersRight(Right):
    sign = 1
    direction: int  # 1 for a call
    strike: float
    starts_today: bool
    cum_dates: frozenset[float]  # ex-dates on which it can still be exercised before the dividend

    def settle(self, date: int, state: State, underlying: Row) -> Settlement:
        gain = self.direction * (underlying - self.strike)
        if self.dates[date] in self.cum_dates:
            before = self.prices.combine(self.holdings(date, state.x, cum=True))
            gain = np.maximum(gain, self.direction * (before - self.strike))
        value, never = self.discounts[date] * gain, np.zeros(len(gain), bool)
        if date == len(self.dates) - 1:
            return Settlement(np.maximum(value, 0), never, never, value, state.owed)
        allowed = value > 0 if date or self.starts_today else never
        return Settlement(np.zeros_like(value), never, allowed, value, state.owed)


class AmericanPricer(ExercisablePricer[American]):
    @cached_property
    def _underlying(self) -> Underlying:
        return self.payoff.underlying_in(self.model)

    @property
    def _prices(self) -> Prices:
        assert self._underlying.prices
        return self._underlying.prices

    @property
    def _direction(self) -> int:
        return 1 if self.payoff.option == "call" else -1

    @property
    def _starts_today(self) -> bool:
        return self.payoff.early_dates is None or 0 in self.payoff.early_dates

    @property
    def _is_any_time(self) -> bool:
        return self.payoff.early_dates is None

    @cached_property
    def _schedule(self) -> Schedule:
        """At any time, it must stop on each ex-date."""
        option, end = self.payoff, self.payoff.maturity
        ex_dates = self._prices.ex_dates(end)
        if option.early_dates is None:
            return Schedule(to_come((*ex_dates, end), end))
        dates = to_come((*option.early_dates, end), end)
        return Schedule(dates, _key_dates(dates, ex_dates) if len(dates) > _FEW_DATES else ())

    def _discount(self, time: float) -> float:
        option = self.payoff
        lag = 0.0 if option.payment is None else option.payment - option.maturity
        return option.discount_at(self.model, time + lag)

    def right(self, unbumped: Model, dates: int | Policy) -> Right:
        prices, underlying, end = self._prices, self._underlying, self.payoff.maturity
        schedule = self._graded(self._schedule, unbumped)
        if isinstance(dates, Policy):
            level, times = dates.level, self._aged(dates.dates)
        else:
            level = self._level_with(schedule, dates)
            times = self._dates_on(schedule, level)
        has_all = not self._is_any_time and len(times) > len(schedule.dates)
        ex_dates = prices.ex_dates(end) if self._is_any_time else ()
        return _HoldersRight(
            prices=prices,
            dates=times,
            schedule=schedule,
            level=level,
            discounts=tuple(map(self._discount, times)),
            spread=underlying.scale * underlying.spread(end) / 2,
            date_order=None if has_all else self._date_order,
            direction=self._direction,
            strike=float(self.payoff.strike or 0),
            starts_today=self._starts_today,
            cum_dates=frozenset(snapped(ex_dates, schedule.dates, end)),
        )

    @property
    def _date_order(self) -> float:
        """Where the assets' crossing is the best time to exercise, dates miss more."""
        concave = "min" if self._direction > 0 else "max"
        return 0.5 if self._prices.kind == concave and not self._prices.is_single else 1.0

    def _dates_on(self, schedule: Schedule, level: int) -> tuple[float, ...]:
        """Today, and the points of this grid at which it may be exercised."""
        times = schedule.times(level)[1:]
        allowed = times if self._is_any_time else times[np.isin(times, schedule.dates)]
        return (0.0, *allowed.tolist())

    def _level_with(self, schedule: Schedule, dates: int) -> int:
        """With so many dates, and with those that matter most even when it is thinned out."""
        anchor = schedule.anchor_level
        if self._is_any_time:
            return max(schedule.level_with(dates), anchor + THINNING_LEVELS)
        if len(schedule.dates) > _FEW_DATES:
            least = schedule.level_holding(schedule.key_dates) + THINNING_LEVELS
            for level in range(least, anchor):
                if len(self._dates_on(schedule, level)) > dates:
                    return level
        return schedule.level_holding(schedule.dates)

    def _aged(self, dates: Sequence[float]) -> tuple[float, ...]:
        """A policy's dates, once the option has come nearer to its maturity. As in `Aged`."""
        own, end = self._schedule.dates, self.payoff.maturity
        years = dates[-1] - end
        aged = np.array(dates) - years * np.minimum(np.divide(dates, own[0] + years), 1)
        return snapped(aged.tolist(), own, end)

    def expectation(self, method: Method) -> Expectation:
        underlying, option = self._underlying, self.payoff
        unit = max(option.underlying_in(method.unbumped).scale, abs(option.strike or 0))
        expectation = self._under_policy(method, (Kink(slope=underlying.scale),), unit)
        unbounded = option.option == "call" or not underlying.positive
        heavy = unbounded and underlying.tail(option.maturity) is Tail.INFINITE
        return replace(expectation, infinite_variance=heavy)

    def bounds(self) -> tuple[float, float]:
        gain = self._direction * (self._underlying.today - (self.payoff.strike or 0))
        return max(self._discount(0.0) * gain * self._starts_today, 0.0), math.inf

    def reference(self) -> Reference | None:
        model, end = self.model, self.payoff.maturity
        volatility = model.quoted_volatility if isinstance(model, StockModel) else None
        if not (volatility and Lattice.serves(volatility, end)):
            return None
        lattice, schedule = Lattice(self._prices.forwards[0], volatility, end), self._schedule
        if not self._is_any_time:
            return Reference(self._on_lattice(lattice, (0.0, *schedule.dates)), "PDE")
        # Richardson's extrapolation in the number of dates, until it settles.
        first, last = (max(schedule.level_with(n), schedule.anchor_level) for n in _LATTICE_DATES)
        tolerance = reference_tolerance("PDE") * self._prices.today / 3
        values: list[float] = []
        for level in range(first, max(last, first + 2) + 1):
            values.append(self._on_lattice(lattice, schedule.times(level).tolist()))
            limits = [2 * fine - coarse for coarse, fine in pairwise(values[-3:])]
            if len(limits) == 2 and np.ptp(limits) < tolerance:
                return Reference(limits[1], "PDE")
        return None

    def _on_lattice(self, lattice: Lattice, times: Sequence[float]) -> float:
        strike = self.payoff.strike or 0
        sides = (False, True) if self._is_any_time and not self._prices.is_plain else (False,)

        def exercised(time: float) -> Floats:
            prices = np.array([lattice.prices(time, cum=cum) for cum in sides])
            gains = self._direction * (prices - strike)
            return np.asarray(self._discount(time) * gains.max(axis=0))

        values = np.maximum(exercised(times[-1]), 0)
        for later, time in pairwise(reversed(times)):
            values = lattice.back(values, later - time)
            if time or self._starts_today:
                values = np.maximum(values, exercised(time))
        return lattice.today(values)
