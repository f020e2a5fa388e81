"""Autocallable notes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np

from engine.analytic.options import Option
from engine.core.errors import (
    InvalidInput,
    check_count,
    check_flag,
    check_number,
    check_positive,
    checked_numbers,
)
from engine.core.grid import Monitoring
from engine.core.plausibility import (
    doubt_coupon,
    doubt_level,
    doubt_small_coupon,
    implausible,
    struck_anew,
)
from engine.core.results import Life, Notice
from engine.estimator.controls import covariance_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.estimator.stopped import stopped_controls
from engine.models.base import Model
from engine.models.prices import Prices
from engine.models.shares import Shares
from engine.paths.corridor import Corridor
from engine.paths.observations import Observed, reaches
from engine.paths.thresholds import TOUCHING, FinalLine
from engine.payoffs.base import Method, Payoff, shares
from engine.payoffs.dates import (
    AllPassed,
    Dates,
    checked_dates,
    count_of,
    first_of,
    listed,
    snapped,
)
from engine.payoffs.monitored import (
    BRIDGE_ORDER,
    checked_monitoring,
    resolving_level,
    watch_of,
    with_exact_dates,
)
from engine.payoffs.note_payments import Cash, certain, outcomes, payments
from engine.schemes.joint import Joint
from engine.schemes.tilted import tilted

MAX_OBSERVATIONS = 1000
_TABLE_ERROR = 3e-8
_OBSERVATION_FOOTPRINT = 50  # each path keeps its thresholds on every observation
MOST_LEVEL = 5.0  # a higher one is taken for a percentage

Levels = float | Sequence[float | None]


@dataclass(frozen=True, kw_only=True)
class Autocallable(Payoff):
    """A note on a performance: a price over `initial` or, with several assets, the `min`, the `max`
    or the `basket` of those. Barriers and `put_strike` are levels of it, where 1 is 100%.

    On each observation it pays `coupon` at or above the coupon barrier, and the notional at or
    above the autocall barrier, which ends it. A barrier may be a list, where None means never on
    that date. If it is never called it pays the notional, times min(performance/put_strike, 1) if
    knocked in. `knock_in_monitoring` is None for the maturity alone, `continuous`, a count or a
    list of times.
    """

    observations: int | Sequence[float]
    notional: float = 100.0
    coupon: float = 0.0
    autocall_barrier: Levels = 1.0
    coupon_barrier: Levels | None = None
    memory: bool = False
    missed_coupons: int = 0
    knock_in_barrier: float | None = None
    knocked_in: bool = False
    knock_in_monitoring: Dates | str = None
    put_strike: float = 1.0
    initial: float | Sequence[float] | None = None
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None

    bump_width: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_observations()
        check_positive("notional", self.notional)
        check_number("coupon", self.coupon, 0)
        check_flag("memory", self.memory)
        check_flag("knocked_in", self.knocked_in)
        check_count("missed_coupons", self.missed_coupons, 0)
        if self.missed_coupons and not self.memory:
            raise InvalidInput(
                "missed_coupons", "are paid only with `memory`; set it, or leave them out"
            )
        _check_level("put_strike", self.put_strike)
        check_positive("put_strike", self.put_strike)
        self._check_knock_in()
        self._freeze("basket_weights", low=0)
        if self.initial is not None:
            initial = checked_numbers("initial", np.atleast_1d(self.initial).tolist())
            check_positive("initial", min(initial, default=0))
            object.__setattr__(self, "initial", initial)

    def _check_observations(self) -> None:
        dates = checked_dates("observations", self.observations, self.maturity)
        if not dates or count_of(dates) > MAX_OBSERVATIONS:
            raise InvalidInput("observations", f"must be from 1 to {MAX_OBSERVATIONS:,} dates")
        object.__setattr__(self, "observations", dates)
        times = listed(dates, self.maturity)
        if max(times) != self.maturity:
            raise InvalidInput(
                "observations", "must end on the maturity; add it, or change the maturity"
            )
        if len(set(times)) < len(times) and self.maturity:
            raise InvalidInput("observations", "has a date twice; list each once")
        for name in ("autocall_barrier", "coupon_barrier"):
            if np.ndim(levels := getattr(self, name)):
                check_length(name, levels, len(times))
                object.__setattr__(self, name, tuple(levels))
                for index, level in enumerate(levels):
                    _check_level(f"{name}.{index}", level)
            else:
                _check_level(name, levels)

    def _check_knock_in(self) -> None:
        _check_level("knock_in_barrier", self.knock_in_barrier)
        if self.knock_in_monitoring is not None and self.knock_in_barrier is None:
            raise InvalidInput("knock_in_monitoring", "needs a `knock_in_barrier` to watch")
        dates = checked_monitoring(
            "knock_in_monitoring", cast(Dates, self.knock_in_monitoring), self.maturity
        )
        if dates is not None:
            object.__setattr__(self, "knock_in_monitoring", dates)

    @cached_property
    def _calendar(
        self,
    ) -> tuple[tuple[float, ...], tuple[float | None, ...], tuple[float | None, ...]]:
        """The dates in order, with their autocall and coupon barriers."""
        times = listed(self.observations, self.maturity)
        coupons = self.autocall_barrier if self.coupon_barrier is None else self.coupon_barrier
        columns = [
            c if isinstance(c, Sequence) else [c] * len(times)
            for c in (self.autocall_barrier, coupons)
        ]
        rows = sorted(zip(times, *columns, strict=True), key=lambda row: row[0])
        dates, calls, paid = zip(*(rows if self.maturity else rows[-1:]), strict=True)
        return dates, calls, paid

    def check(self, model: Model) -> None:
        count = len(shares(model).parts)
        model.underlying(self.underlying, self.basket_weights)
        if self.initial is not None and np.size(self.initial) != count:
            raise InvalidInput(
                "initial", f"needs one price for each asset, and the model has {count}"
            )

    def anchored(self, model: Model) -> Self:
        return replace(self, initial=self.initial or [part.s0 for part in shares(model).parts])

    def _performance(self, model: Model) -> Prices:
        prices = cast(Prices, model.underlying(self.underlying, self.basket_weights).prices)
        return prices.over(
            cast(Sequence[float], self.initial or [part.s0 for part in shares(model).parts])
        )

    def doubts(self, model: Model) -> Iterator[Notice]:
        yield from super().doubts(model)
        yield from doubt_coupon("coupon", self.coupon)
        period = self.maturity / count_of(self.observations)
        yield from doubt_small_coupon("coupon", self.coupon, period)
        for name in ("autocall_barrier", "coupon_barrier", "knock_in_barrier", "put_strike"):
            levels = np.atleast_1d(getattr(self, name)).tolist()
            yield from doubt_level(name, min(filter(None, levels), default=None))
        if self.initial is None and (sign := self._sign_of_age):
            advice = "Give each asset's price on the day that the note was struck"
            yield struck_anew(sign, "initial", "it is struck anew at today's spot", advice)
        if not 0.1 < (today := self._performance(model).today) < 10:
            advice = (
                "`initial` is each asset's price when the note began, and a basket's weights sum "
                "to 1"
            )
            yield implausible("Today's performance", today, f"{today:.0%}", advice)
        calls = [level for level in self._calendar[1] if level is not None]
        if (barrier := self.knock_in_barrier) and barrier > max(calls, default=math.inf):
            advice = "The two may have been exchanged"
            yield implausible("knock_in_barrier", barrier, "above every autocall barrier", advice)

    @property
    def _sign_of_age(self) -> str | None:
        signs = {
            "dates have passed": self.dates_have_passed,
            "it is knocked in": self.knocked_in,
            "it has missed coupons": self.missed_coupons > 0,
            "it is observed today": self._calendar[0][0] == 0,
        }
        return next((sign for sign, shows in signs.items() if shows), None)

    @property
    def footprint(self) -> int:
        watched = None if self.knock_in_monitoring == "continuous" else self.knock_in_monitoring
        dates = count_of(cast(Dates, watched) or 0)
        return _OBSERVATION_FOOTPRINT * count_of(self.observations) + dates

    def bend(self, move: Callable[[float], float]) -> float:
        return move(min(first_of(self.observations, self.maturity), self.maturity))

    def size(self, bend: float, spot: float) -> float:
        return self.notional * max(bend / spot, self.coupon)

    def smooth_spots(self, model: Shares, asset: int) -> tuple[float, float]:
        (dates, calls, coupons), prices = self._calendar, self._performance(model)
        levels = [(1, calls[0]), (1, coupons[0])] if dates[0] == 0 else []
        if (watch := self._watch(prices)) and watch.sees(0.0):
            levels.append((-1, self.knock_in_barrier))
        return prices.spots_between(levels, asset)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        watched = (
            None
            if self.knock_in_monitoring == "continuous"
            else cast(Dates, self.knock_in_monitoring)
        )
        return earliest, min(
            latest, *(first_of(d, self.maturity) for d in (self.observations, watched))
        )

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        dates, calls, coupons = self._calendar
        terms: dict[str, Any] = {
            "observations": [t and t - years for t in dates],
            "autocall_barrier": calls,
            "coupon_barrier": coupons,
        }
        watch = self._watch(self._performance(model))
        if (
            watch
            and watch.times is not None
            and self.knock_in_monitoring is not None
            and self.maturity
        ):
            terms["knock_in_monitoring"] = (
                tuple(t and t - years for t in watch.times) or AllPassed()
            )
        return terms

    def _watch(self, prices: Prices) -> Monitoring | None:
        """Of the knock-in barrier, on grids that hold the observations. None if it has no say."""
        if self.knocked_in or not self.knock_in_barrier:
            return None
        given, dates = self.knock_in_monitoring, self._calendar[0]
        watched = (
            (self.maturity,)
            if given is None
            else None
            if given == "continuous"
            else cast(Dates, given)
        )
        watch = watch_of(watched, self.maturity, prices)
        times = watch.times and snapped(watch.times, dates, self.maturity)
        return Monitoring(
            self.maturity, times, (*dates, *snapped(watch.also, dates, self.maturity))
        )

    def _is_knocked_in(self, prices: Prices) -> bool:
        watch = self._watch(prices)
        return self.knocked_in or bool(
            watch
            and watch.sees(0.0)
            and prices.today <= (self.knock_in_barrier or 0) * (1 + TOUCHING)
        )

    def _cash(self, model: Model) -> Cash:
        discounts = (*map(model.discount, self._calendar[0][:-1]), self.discount(model))
        return Cash(discounts, self.coupon, self.memory, self.missed_coupons)

    def bounds(self, model: Model) -> tuple[float, float]:
        discounts = self._cash(model).discounts
        coupons = self.coupon * (len(discounts) + self.missed_coupons)
        least = 0.0 if self.knocked_in or self.knock_in_barrier else min(discounts)
        return self.notional * least, self.notional * max(discounts) * (1 + coupons)

    def life(self, chances: Sequence[float], errors: Sequence[float]) -> Life:
        dates, (*calls, loss) = self._calendar[0], np.clip(chances, 0, 1).tolist()
        years = self.maturity - float(np.dot(calls, self.maturity - np.array(dates)))
        return Life(dates, tuple(calls), loss, years, max(errors))

    def expectation(self, model: Model, method: Method) -> Expectation:
        model, guide = shares(model), shares(method.guide)
        prices, cash, (dates, calls, coupons) = (
            self._performance(model),
            self._cash(model),
            self._calendar,
        )
        knocked_in = self._is_knocked_in(self._performance(guide))
        if self.maturity == 0 or (dates[0] == 0 and reaches(prices.today, calls[0])):
            return self._due_today(prices.today, cash, knocked_in)
        scheme = tilted(model.scheme(method.scheme), smooth=method.reduce_variance)
        watch = self._watch(prices) or Monitoring(self.maturity, (), dates)
        barrier = None if knocked_in else self.knock_in_barrier or None
        statistics = (
            Observed(scheme, prices, dates, calls),
            Observed(scheme, prices, dates, coupons),
            Corridor(scheme, prices, watch, barrier, None),
            Observed(scheme, prices, (self.maturity,), (self.put_strike,)),
            FinalLine(),
        )
        put = Option("put", 1 / self.put_strike, 1.0)
        moves = [stock.spread(self.maturity) for stock in model.stocks]
        room = abs(math.log(prices.today / barrier)) if barrier else math.inf
        at_risk = bool(knocked_in or barrier)
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(
                scheme, statistics, payments, (knocked_in, cash, prices, self.maturity, put)
            ),
            weight=self.notional,
            unit=self.notional * max(cash.discounts),
            spread=self.notional
            * (max(moves) > 0)
            * min(1.0, max(moves) * at_risk + self._at_stake(cash)),
            kinks=self._kinks(prices, cash, barrier),
            offset_error=_TABLE_ERROR * self.notional,
            order=BRIDGE_ORDER,
            jumps=not scheme.smooths,
            resolving_level=max(
                resolving_level(model, watch, max(room, 1e-300)), watch.resolving_level
            ),
            chances=(Functional(scheme, statistics, outcomes, (knocked_in,)), len(dates) + 1),
        )
        if not method.reduce_variance:
            return expectation
        # In a difference on several assets, these cost more time than they save.
        costly = method.bumped and len(model.parts) > 1
        controls = [] if costly else stopped_controls(statistics[0], model, guide)
        if isinstance(scheme.inner, Joint):
            controls += covariance_controls(scheme, scheme.inner)
        expectation = replace(expectation, controls=tuple(controls))
        if watch.times is None or not scheme.smooths:
            return expectation
        return with_exact_dates(expectation, room / max(*moves, 1e-300))

    def _at_stake(self, cash: Cash) -> float:
        """About the most that a call or a coupon changes, apart from a loss."""
        return self.coupon * (len(cash.discounts) + self.missed_coupons) + float(
            np.ptp(cash.discounts)
        )

    def _kinks(self, prices: Prices, cash: Cash, barrier: float | None) -> tuple[Kink, ...]:
        dates, calls, coupons = self._calendar
        quiet = np.log(prices.without_noise(np.array(dates))).tolist()
        gaps = [
            abs(math.log(x) - at)
            for row in (calls, coupons)
            for x, at in zip(row, quiet, strict=True)
            if x
        ]
        kinks = [Kink(self.notional, self.notional * self._at_stake(cash), min(gaps, default=0.0))]
        if barrier:
            clearance = max(0.0, min(*quiet, math.log(prices.today)) - math.log(barrier))
            kinks.append(
                Kink(0.0, self.notional * max(0.0, 1 - barrier / self.put_strike), clearance)
            )
        return tuple(kinks)

    def _due_today(self, today: float, cash: Cash, knocked_in: bool) -> Expectation:
        dates, calls, coupons = self._calendar
        called, paid = reaches(today, calls[0]), reaches(today, coupons[0])
        kept = min(today / self.put_strike, 1.0) if knocked_in and not called else 1.0
        value = (
            self.notional
            * cash.discounts[0]
            * (kept + paid * self.coupon * (1 + self.missed_coupons))
        )
        known = known_expectation(value, 0.0, self.notional)
        ends = (float(called), *[0.0] * (len(dates) - 1), float(kept < 1))
        chances = known.functional._replace(function=certain, arguments=(ends,))
        return replace(known, chances=(chances, len(ends)))


def check_length(field: str, levels: Sequence[object], count: int) -> None:
    if len(levels) != count:
        message = (
            f"needs {count} entries, one for each observation, and has {len(levels)}; or give one "
            "level"
        )
        raise InvalidInput(field, message)


def _check_level(field: str, level: float | None) -> None:
    if level is not None:
        check_number(field, level, 0)
        if level > MOST_LEVEL:
            mend = f"write {level / 100:g} for {level:g}%"
            if field.startswith(("autocall", "coupon")):
                mend += ", or list null for a date on which it does not apply"
            raise InvalidInput(field, f"is a share of the initial price; {mend}")
