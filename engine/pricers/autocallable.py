"""Notes: the call levels divide the Gaussian direction z into one interval for each way to end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.analytic.laws import Tail
from engine.analytic.options import Option
from engine.core.grid import Monitoring
from engine.core.results import Life
from engine.estimator.controls import covariance_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.estimator.stopped import stopped_controls
from engine.models.equity import equity
from engine.models.prices import TOUCHING, Prices, is_at_or_above
from engine.paths.corridor import Corridor
from engine.paths.observations import ObservationThresholds
from engine.paths.thresholds import FinalLogPrice
from engine.payoffs.autocallable import Autocallable
from engine.payoffs.dates import count_of, first_of, snapped
from engine.pricers.base import Method, Pricer
from engine.pricers.monitoring import BRIDGE_ORDER, monitoring_of, resolving_level, with_exact_dates
from engine.pricers.note_payments import Cash, Redemption, certain, outcomes, payments
from engine.schemes.joint import Joint
from engine.schemes.preintegration import preintegrating

_OBSERVATION_FOOTPRINT = 50  # each path keeps its thresholds on every observation


class AutocallablePricer(Pricer[Autocallable]):
    bump_width: ClassVar[float] = 2.0

    @cached_property
    def _performance(self) -> Prices:
        return self.payoff.performance(self.model)

    @cached_property
    def _knock_in_watch(self) -> Monitoring | None:
        """On grids that hold the observations. None if the barrier has no say."""
        note, dates = self.payoff, self.payoff.calendar.dates
        if note.knocked_in or not note.knock_in_barrier:
            return None
        watch = monitoring_of(note.knock_in_dates, note.maturity, self._performance)
        times = watch.times and snapped(watch.times, dates, note.maturity)
        return Monitoring(
            note.maturity, times, (*dates, *snapped(watch.also, dates, note.maturity))
        )

    @property
    def _is_knocked_in(self) -> bool:
        note, watch = self.payoff, self._knock_in_watch
        touches = self._performance.today <= (note.knock_in_barrier or 0) * (1 + TOUCHING)
        return note.knocked_in or bool(watch and watch.sees(0.0) and touches)

    @cached_property
    def _cash(self) -> Cash:
        note = self.payoff
        discounts = tuple(note.discount_at(self.model, time) for time in note.calendar.payments)
        first, *later = note.calendar.coupons
        return Cash(discounts, (first + note.owed, *later), note.memory)

    @property
    def _redemption(self) -> Redemption:
        """The term sheet's formula, as spreads of options on the performance."""
        note, gearing = self.payoff, self.payoff.gearing
        losses = [(-gearing, Option("put", 1.0, note.put_strike))] if gearing else []
        if gearing and (floor := note.put_strike - (1 - note.protection) / gearing) > 1e-12:
            losses.append((gearing, Option("put", 1.0, floor)))
        gains = [(note.participation, Option("call", 1.0, note.upside_strike))]
        if note.participation and note.upside_cap is not None:
            top = note.upside_strike + note.upside_cap / note.participation
            gains.append((-note.participation, Option("call", 1.0, top)))
        return Redemption(tuple(losses), note.bonus, tuple(gains) if note.participation else ())

    @property
    def footprint(self) -> int:
        note = self.payoff
        watched = count_of(note.knock_in_dates or 0)
        return _OBSERVATION_FOOTPRINT * count_of(note.observations) + watched

    def spot_scale(self, move: Callable[[float], float]) -> float:
        note = self.payoff
        return move(min(first_of(note.observations, note.maturity), note.maturity))

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        note = self.payoff
        return note.notional * max(
            max(1, note.participation) * spot_scale / spot, *note.calendar.coupons
        )

    def smooth_spots(self, asset: int) -> tuple[float, float]:
        dates, calls, coupons = self.payoff.calendar[:3]
        levels = [(1, calls[0]), (1, coupons[0])] if dates[0] == 0 else []
        if (watch := self._knock_in_watch) and watch.sees(0.0):
            levels.append((-1, self.payoff.knock_in_barrier))
        return self._performance.spots_between(levels, asset)

    def bounds(self) -> tuple[float, float]:
        note, discounts = self.payoff, self._cash.discounts
        least = note.protection if note.knocked_in or note.knock_in_barrier else 1.0
        most = (note.redemption(1e300, False) if note.participation else 1 + note.bonus) + sum(
            self._cash.coupons
        )
        return note.notional * min(discounts) * least, note.notional * max(discounts) * most

    def life(self, chances: Sequence[float], errors: Sequence[float]) -> Life:
        maturity, dates = self.payoff.maturity, self.payoff.calendar.dates
        *calls, loss = np.clip(chances, 0, 1).tolist()
        years = maturity - float(np.dot(calls, maturity - np.array(dates)))
        return Life(dates, tuple(calls), loss, years, max(errors))

    def expectation(self, method: Method) -> Expectation:
        note, model, prices, cash = self.payoff, equity(self.model), self._performance, self._cash
        (dates, calls, coupons), maturity = note.calendar[:3], note.maturity
        knocked_in = self.under(method.unbumped)._is_knocked_in
        if maturity == 0 or (dates[0] == 0 and is_at_or_above(prices.today, calls[0])):
            return self._due_today(knocked_in)
        scheme = preintegrating(model.scheme(method.scheme), smooth=method.reduce_variance)
        watch = self._knock_in_watch or Monitoring(maturity, (), dates)
        barrier = None if knocked_in else note.knock_in_barrier or None
        statistics = (
            ObservationThresholds(scheme, prices, dates, calls),
            ObservationThresholds(scheme, prices, dates, coupons),
            Corridor(scheme, prices, watch, barrier, None),
            FinalLogPrice(),
        )
        loss = ObservationThresholds(
            scheme, prices, (maturity,), (note.put_strike * note.can_lose,)
        )
        endings = Functional(scheme, (statistics[0], statistics[2], loss), outcomes, (knocked_in,))
        move = max(stock.spread(maturity) for stock in model.stocks)
        distance = abs(math.log(prices.today / barrier)) if barrier else math.inf
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(
                scheme, statistics, payments, (knocked_in, cash, prices, maturity, self._redemption)
            ),
            weight=note.notional,
            unit=note.notional * max(cash.discounts),
            spread=self._spread(move, barrier, knocked_in),
            kinks=self._kinks(barrier),
            order=BRIDGE_ORDER,
            jumps=not scheme.smooths,
            resolving_level=max(
                resolving_level(model, watch, max(distance, 1e-300)), watch.resolving_level
            ),
            infinite_variance=self._has_infinite_variance,
            chances=(endings, len(dates) + 1),
        )
        if not method.reduce_variance:
            return expectation
        # In a difference on several assets, these cost more time than they save.
        costly = method.bumped and len(model.parts) > 1
        controls = [] if costly else stopped_controls(statistics[0], model, equity(method.unbumped))
        if isinstance(scheme.inner, Joint):
            controls += covariance_controls(scheme, scheme.inner)
        expectation = replace(expectation, controls=tuple(controls))
        if watch.times is None or not scheme.smooths:
            return expectation
        return with_exact_dates(expectation, distance / max(move, 1e-300))

    def _spread(self, move: float, barrier: float | None, knocked_in: bool) -> float:
        note = self.payoff
        loss = note.gearing * note.put_strike * bool(knocked_in or barrier)
        exposed = max(loss, note.participation)
        return note.notional * (move > 0) * min(max(1.0, exposed), move * exposed + self._at_stake)

    @property
    def _has_infinite_variance(self) -> bool:
        note = self.payoff
        uncapped = bool(note.participation) and note.upside_cap is None
        return uncapped and note.underlying_in(self.model).tail(note.maturity) is Tail.INFINITE

    @property
    def _at_stake(self) -> float:
        """About the most that a call or a coupon changes, apart from a loss."""
        return sum(self._cash.coupons) + self.payoff.bonus + float(np.ptp(self._cash.discounts))

    def _kinks(self, barrier: float | None) -> tuple[Kink, ...]:
        note, prices = self.payoff, self._performance
        dates, calls, coupons = note.calendar[:3]
        quiet = np.log(prices.without_noise(np.array(dates))).tolist()
        gaps = [
            abs(math.log(level) - at)
            for levels in (calls, coupons)
            for level, at in zip(levels, quiet, strict=True)
            if level
        ]
        kinks = [Kink(note.notional, note.notional * self._at_stake, min(gaps, default=0.0))]
        if barrier:
            clearance = max(0.0, min(*quiet, math.log(prices.today)) - math.log(barrier))
            loss = note.notional * (
                note.redemption(barrier, False) - note.redemption(barrier, True)
            )
            kinks.append(Kink(0.0, loss, clearance))
        return tuple(kinks)

    def _due_today(self, knocked_in: bool) -> Expectation:
        note, today = self.payoff, self._performance.today
        dates, calls, coupons = note.calendar[:3]
        called, paid = is_at_or_above(today, calls[0]), is_at_or_above(today, coupons[0])
        repaid = 1.0 if called else note.redemption(today, knocked_in)
        due = repaid + paid * self._cash.coupons[0]
        loses = knocked_in and not called and today < note.put_strike and note.can_lose
        known = known_expectation(note.notional * self._cash.discounts[0] * due, 0.0, note.notional)
        ends = (float(called), *[0.0] * (len(dates) - 1), float(loses))
        chances = known.functional._replace(function=certain, arguments=(ends,))
        return replace(known, chances=(chances, len(ends)))
