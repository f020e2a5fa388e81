"""American and Bermudan options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from engine.analytic.lattice import Lattice
from engine.analytic.laws import Tail
from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.core.results import Reference, reference_tolerance
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation
from engine.exercise.fitting import THINNING
from engine.exercise.policy import Policy
from engine.exercise.right import Right, Settlement, State
from engine.kernels.compiler import Row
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


def american_pricer(option: American, model: Model) -> Pricer[American] | Pricer[European]:
    if option.has_choice:
        return AmericanPricer(option, model)
    terms = {field.name: getattr(option, field.name) for field in fields(European)}
    return EuropeanPricer(European(**terms), model)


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
    @property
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
    def _schedule(self) -> Schedule:
        """At any time, it must stop on each ex-date."""
        option, end = self.payoff, self.payoff.maturity
        dates = self._prices.ex_dates(end) if option.early_dates is None else option.early_dates
        return Schedule(to_come((*dates, end), end))

    def _discount(self, time: float) -> float:
        option = self.payoff
        lag = 0.0 if option.payment is None else option.payment - option.maturity
        return option.discount_at(self.model, time + lag)

    def right(self, unbumped: Model, dates: int | Policy) -> Right:
        option, prices, underlying = self.payoff, self._prices, self._underlying
        even, end, is_any_time = self._schedule, option.maturity, option.early_dates is None
        schedule = self._graded(even, unbumped)
        times, level = (0.0, *even.dates), even.anchor_level
        if is_any_time and isinstance(dates, Policy):  # which may have aged since
            years, first = dates.dates[-1] - end, even.dates[0]
            aged = np.array(dates.dates) - years * np.minimum(
                np.divide(dates.dates, first + years), 1
            )
            times, level = (
                snapped(aged.tolist(), even.dates, end),
                schedule.level_with(len(aged) - 1),
            )
        elif is_any_time and isinstance(dates, int):
            # Thinned out, its dates still have every ex-date.
            least = schedule.anchor_level + round(math.log2(THINNING))
            level = max(schedule.level_with(dates), least)
            times = tuple(schedule.times(level).tolist())
        # Where the assets' crossing is the best time to exercise, dates miss more.
        is_convex = prices.is_single or prices.kind != ("min" if self._direction > 0 else "max")
        return _HoldersRight(
            prices=prices,
            dates=times,
            schedule=schedule,
            level=level,
            discounts=tuple(map(self._discount, times)),
            spread=underlying.scale * underlying.spread(end) / 2,
            date_order=(1.0 if is_convex else 0.5) if is_any_time else None,
            direction=self._direction,
            strike=float(option.strike or 0),
            starts_today=self._starts_today,
            cum_dates=frozenset(
                snapped(prices.ex_dates(end), even.dates, end) if is_any_time else ()
            ),
        )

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
        if self.payoff.early_dates is not None:
            return Reference(self._on_lattice(lattice, (0.0, *schedule.dates)), "PDE")
        # Richardson's extrapolation in the number of dates, until it settles.
        first, last = (max(schedule.level_with(n), schedule.anchor_level) for n in _LATTICE_DATES)
        values: list[float] = []
        for level in range(first, last + 1):
            values.append(self._on_lattice(lattice, schedule.times(level).tolist()))
            limits = [2 * fine - coarse for coarse, fine in pairwise(values[-3:])]
            if (
                len(limits) == 2
                and np.ptp(limits) < reference_tolerance("PDE") * self._prices.today / 3
            ):
                return Reference(limits[1], "PDE")
        return None

    def _on_lattice(self, lattice: Lattice, times: Sequence[float]) -> float:
        option = self.payoff
        sides = (
            (False, True) if option.early_dates is None and not self._prices.is_plain else (False,)
        )

        def exercised(time: float) -> Floats:
            prices = np.array([lattice.prices(time, cum=cum) for cum in sides])
            gains = self._direction * (prices - (option.strike or 0))
            return np.asarray(self._discount(time) * gains.max(axis=0))

        values = np.maximum(exercised(times[-1]), 0)
        for later, time in pairwise(reversed(times)):
            values = lattice.back(values, later - time)
            if time or self._starts_today:
                values = np.maximum(values, exercised(time))
        return lattice.today(values)
