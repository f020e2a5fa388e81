"""Autocallable notes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from engine.core.arrays import Floats
from engine.core.errors import (
    InvalidInput,
    check_count,
    check_flag,
    check_number,
    check_positive,
    checked_numbers,
)
from engine.core.plausibility import (
    implausible,
    struck_anew,
    warn_of_coupon,
    warn_of_level,
    warn_of_small_coupon,
)
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import equity
from engine.models.prices import Prices
from engine.payoffs.base import Payoff
from engine.payoffs.dates import (
    AllPassed,
    Dates,
    Remaining,
    checked_dates,
    checked_payments,
    count_of,
    first_of,
    listed,
    snapped,
)
from engine.payoffs.monitored import checked_monitoring

MAX_OBSERVATIONS = 1000
MOST_LEVEL = 5.0  # a higher one is taken for a percentage

Levels = float | Sequence[float | None]


class ObservationCalendar(NamedTuple):
    """The dates in order, with their levels. None is a level that is never met."""

    dates: tuple[float, ...]
    autocall_barriers: tuple[float | None, ...]
    coupon_barriers: tuple[float | None, ...]
    coupons: tuple[float, ...]
    payments: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Autocallable(Payoff):
    """A note on a performance: a price over `initial` or, with several assets, the `min`, the `max`
    or the `basket` of those. Barriers and `put_strike` are levels of it, where 1 is 100%.

    On each observation it pays `coupon` at or above the coupon barrier, and the notional at or
    above the autocall barrier, which ends it. Each of these may be a list, where a barrier of None
    is never met. They are paid then, or at `payments`. If it is never called, it pays `redemption`.
    `knock_in_monitoring` is None for the maturity alone, `continuous`, a count or a list of times.
    `missed_amount` is the sum of the `missed_coupons`, where the coupon is a list.

    With `issuer_call`, the issuer may also end it in the same way: on any observation before the
    maturity, or on those listed. The autocall barrier is then "none" unless given, and otherwise 1.
    """

    observations: int | Sequence[float]
    notional: float = 100.0
    coupon: float | Sequence[float] = 0.0
    autocall_barrier: Levels | str = "auto"
    coupon_barrier: Levels | None = None
    memory: bool = False
    missed_coupons: int = 0
    knock_in_barrier: float | None = None
    knocked_in: bool = False
    knock_in_monitoring: Dates | str = None
    put_strike: float = 1.0
    put_gearing: float | None = None
    protection: float = 0.0
    bonus: float = 0.0
    participation: float = 0.0
    upside_strike: float = 1.0
    upside_cap: float | None = None
    payments: Sequence[float] | None = None
    missed_amount: float | None = None
    initial: float | Sequence[float] | None = None
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None
    issuer_call: bool | Sequence[float] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.autocall_barrier, str) and self.autocall_barrier == "auto":
            object.__setattr__(self, "autocall_barrier", "none" if self.has_right else 1.0)
        self._check_observations()
        check_positive("notional", self.notional)
        check_flag("memory", self.memory)
        check_flag("knocked_in", self.knocked_in)
        check_count("missed_coupons", self.missed_coupons, 0)
        self._check_coupons()
        self._check_redemption()
        self._check_knock_in()
        self._check_issuer_call()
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
        if self.payments is not None:
            self._check_payments(times)
        for name in ("autocall_barrier", "coupon_barrier"):
            if name == "autocall_barrier" and self._is_never_called:
                continue
            if np.ndim(levels := getattr(self, name)):
                check_length(name, levels, len(times))
                object.__setattr__(self, name, tuple(levels))
                for index, level in enumerate(levels):
                    _check_level(f"{name}.{index}", level)
            else:
                _check_level(name, levels)

    @property
    def _is_never_called(self) -> bool:
        return isinstance(self.autocall_barrier, str) and self.autocall_barrier == "none"

    def _check_payments(self, times: Sequence[float]) -> None:
        payments = checked_payments(self.payments or (), times)
        last = payments[times.index(self.maturity)]
        if self.payment is not None and abs(self.payment - last) > 1e-9:
            raise InvalidInput("payment", "differs from the last of `payments`; leave it out")
        object.__setattr__(self, "payments", payments)
        object.__setattr__(self, "payment", last)

    def _check_coupons(self) -> None:
        if is_list := np.ndim(self.coupon):
            self._freeze("coupon", low=0)
            check_length("coupon", cast(Sequence[float], self.coupon), count_of(self.observations))
        else:
            check_number("coupon", self.coupon, 0)
        check_number("missed_amount", self.missed_amount or 0, 0)
        for name in ("missed_coupons", "missed_amount"):
            if getattr(self, name) and not self.memory:
                raise InvalidInput(name, "are paid only with `memory`; set it, or leave them out")
        if is_list and self.missed_coupons and self.missed_amount is None:
            message = (
                "have no amounts, as the coupon is a list. Give their sum as `missed_amount`, or "
                "list the observations that have passed, as dates, with their coupons"
            )
            raise InvalidInput("missed_coupons", message)

    def _check_redemption(self) -> None:
        for name in ("put_strike", "upside_strike", "protection"):
            _check_level(name, getattr(self, name))
        check_positive("put_strike", self.put_strike)
        check_number("protection", self.protection, 0, 1)
        for name in ("put_gearing", "bonus", "participation", "upside_cap"):
            check_number(name, getattr(self, name) or 0, 0)

    def _check_knock_in(self) -> None:
        _check_level("knock_in_barrier", self.knock_in_barrier)
        if self.knock_in_monitoring is not None and self.knock_in_barrier is None:
            raise InvalidInput("knock_in_monitoring", "needs a `knock_in_barrier` to watch")
        dates = checked_monitoring(
            "knock_in_monitoring", cast(Dates, self.knock_in_monitoring), self.maturity
        )
        if dates is not None:
            object.__setattr__(self, "knock_in_monitoring", dates)

    def _check_issuer_call(self) -> None:
        if not np.ndim(self.issuer_call):
            return check_flag("issuer_call", self.issuer_call)
        given = checked_dates("issuer_call", cast(Dates, self.issuer_call), self.maturity)
        if not given and not isinstance(given, AllPassed):
            raise InvalidInput("issuer_call", "is empty; list some observations, or give true")
        object.__setattr__(self, "issuer_call", given)
        times = snapped(cast(Sequence[float], given), self.calendar.dates, self.maturity)
        for index, time in enumerate(times):
            # Once some have passed, the rest are no longer in their given places.
            field = "issuer_call" if isinstance(given, Remaining) else f"issuer_call.{index}"
            if time not in self.calendar.dates:
                nearest = min(self.calendar.dates, key=lambda date: abs(date - time))
                message = (
                    f"has {time:.10g} years from today, which is not an observation; the nearest "
                    f"is {nearest:.10g}"
                )
                raise InvalidInput(field, message)
            if time == self.maturity and (self.bonus or self.participation):
                message = "has the maturity, when a call would only cancel the upside; leave it out"
                raise InvalidInput(field, message)
        return None

    @cached_property
    def call_dates(self) -> tuple[float, ...]:
        """Those before the maturity on which the issuer may call it."""
        dates = self.calendar.dates
        if not isinstance(self.issuer_call, Sequence):
            return dates[:-1] if self.issuer_call else ()
        return tuple(sorted(set(snapped(self.issuer_call, dates, self.maturity)) & {*dates[:-1]}))

    @property
    def has_right(self) -> bool:
        return bool(np.ndim(self.issuer_call) or self.issuer_call)

    @property
    def has_choice(self) -> bool:
        return bool(self.call_dates)

    @cached_property
    def calendar(self) -> ObservationCalendar:
        times = listed(self.observations, self.maturity)
        calls = None if self._is_never_called else self.autocall_barrier
        unstated = 0.0 if self._is_never_called else calls
        barriers = unstated if self.coupon_barrier is None else self.coupon_barrier
        last = self.maturity if self.payment is None else self.payment
        payments = self.payments or [last if time == self.maturity else time for time in times]
        columns = [
            column if isinstance(column, Sequence) else [column] * len(times)
            for column in (calls, barriers, self.coupon, payments)
        ]
        rows = sorted(zip(times, *columns, strict=True), key=lambda row: row[0])
        return ObservationCalendar(*zip(*(rows if self.maturity else rows[-1:]), strict=True))

    @property
    def owed(self) -> float:
        """For the coupons that have been missed."""
        if self.missed_amount is None:
            return self.missed_coupons * self.calendar.coupons[0]
        return self.missed_amount

    @property
    def gearing(self) -> float:
        return 1 / self.put_strike if self.put_gearing is None else self.put_gearing

    @property
    def can_lose(self) -> bool:
        return self.gearing > 0 and self.protection < 1

    def redemptions(self, performance: Floats, knocked_in: ArrayLike) -> Floats:
        """What it pays at maturity if it was never called, as a fraction of the notional."""
        loss = self.gearing * np.maximum(self.put_strike - performance, 0)
        capital = np.where(knocked_in, np.maximum(1 - loss, self.protection), 1 + self.bonus)
        upside = self.participation * np.maximum(performance - self.upside_strike, 0)
        return np.asarray(capital + upside.clip(0, self.upside_cap))

    def redemption(self, performance: float, knocked_in: bool) -> float:
        return self.redemptions(np.array([performance]), knocked_in).item()

    def check(self, model: Model) -> None:
        count = len(equity(model).parts)
        model.underlying(self.underlying, self.basket_weights)
        if self.initial is not None and np.size(self.initial) != count:
            raise InvalidInput(
                "initial", f"needs one price for each asset, and the model has {count}"
            )

    def anchored(self, model: Model) -> Self:
        return replace(self, initial=self.initial or [part.s0 for part in equity(model).parts])

    def performance(self, model: Model) -> Prices:
        prices = cast(Prices, model.underlying(self.underlying, self.basket_weights).prices)
        return prices.over(
            cast(Sequence[float], self.initial or [part.s0 for part in equity(model).parts])
        )

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        coupon = max(self.calendar.coupons)
        yield from warn_of_coupon("coupon", min(filter(None, self.calendar.coupons), default=0))
        period = self.maturity / count_of(self.observations)
        yield from warn_of_small_coupon("coupon", coupon, period)
        yield from self._redemption_warnings()
        for name, levels in {
            "autocall_barrier": self.calendar.autocall_barriers,
            "coupon_barrier": () if self.coupon_barrier is None else self.calendar.coupon_barriers,
            "knock_in_barrier": (self.knock_in_barrier,),
            "put_strike": (self.put_strike,),
            "upside_strike": (self.upside_strike,),
            "protection": (self.protection,),
        }.items():
            yield from warn_of_level(name, min(filter(None, levels), default=None))
        if self.initial is None and (sign := self._sign_of_age):
            advice = "Give each asset's price on the day that the note was struck"
            yield struck_anew(sign, "initial", "it is struck anew at today's spot", advice)
        if not 0.1 < (today := self.performance(model).today) < 10:
            advice = (
                "`initial` is each asset's price when the note began, and a basket's weights sum "
                "to 1"
            )
            yield implausible("Today's performance", today, f"{today:.0%}", advice)
        calls = [level for level in self.calendar.autocall_barriers if level is not None]
        if (barrier := self.knock_in_barrier) and barrier > max(calls, default=math.inf):
            advice = "The two may have been exchanged"
            yield implausible("knock_in_barrier", barrier, "above every autocall barrier", advice)

    def _redemption_warnings(self) -> Iterator[Notice]:
        for name, most in {
            "bonus": 1,
            "upside_cap": 5,
            "participation": 10,
            "put_gearing": 20,
        }.items():
            if (value := getattr(self, name) or 0) > most:
                yield implausible(
                    name, value, f"{value:.0%}", f"For {value:g}%, give {value / 100:g}"
                )
        last_call = self.calendar.autocall_barriers[-1]
        if self.participation and last_call is not None and last_call <= self.upside_strike:
            advice = (
                f"A call at {last_call:g} on the last observation comes before any upside. List "
                "null as that date's autocall_barrier, or give 'none' for no call at all"
            )
            yield implausible("participation", self.participation, "never paid", advice)
        if self.upside_cap is not None and not self.participation:
            yield implausible(
                "upside_cap", self.upside_cap, "a cap on nothing", "Give a participation"
            )
        if not (self.knocked_in or self.knock_in_barrier):
            advice = (
                "Only a note that is knocked in can lose. Give a knock_in_barrier, or knocked_in"
            )
            for name in ("put_gearing", "protection"):
                if (value := getattr(self, name)) and (name, value) != ("protection", 1):
                    yield implausible(name, value, "without effect", advice)

    @property
    def _sign_of_age(self) -> str | None:
        # With no barrier, `knocked_in` is also how a buffered or a protected note is stated.
        shaped = self.protection or self.put_gearing or self.participation or self._is_never_called
        signs = {
            "dates have passed": self.dates_have_passed,
            "it is knocked in": self.knocked_in and (self.knock_in_barrier or not shaped),
            "it has missed coupons": bool(self.missed_coupons or self.missed_amount),
            "it is observed today": self.calendar.dates[0] == 0,
        }
        return next((sign for sign, shows in signs.items() if shows), None)

    @property
    def knock_in_dates(self) -> Dates:
        """None if it is watched continuously."""
        if self.knock_in_monitoring is None:
            return (self.maturity,)
        continuous = self.knock_in_monitoring == "continuous"
        return None if continuous else cast(Dates, self.knock_in_monitoring)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        dates = self.observations, self.knock_in_dates
        payments = filter(None, self.payments or ())  # today's coupon may be paid before any date
        return earliest, min(latest, *(first_of(each, self.maturity) for each in dates), *payments)

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        dates, calls, barriers, coupons, payments = self.calendar
        terms: dict[str, Any] = {
            "observations": [t and t - years for t in dates],
            "autocall_barrier": calls,
            "coupon_barrier": barriers,
            "coupon": coupons,
            "missed_amount": self.owed,
            "payments": self.payments and [t and t - years for t in payments],
        }
        if isinstance(self.issuer_call, Sequence):
            terms["issuer_call"] = [t and t - years for t in self.call_dates] or AllPassed()
        watched = self.knock_in_dates
        if self.knock_in_monitoring is not None and watched is not None and self.maturity:
            times = sorted(set(listed(watched, self.maturity)))
            terms["knock_in_monitoring"] = tuple(t and t - years for t in times) or AllPassed()
        return terms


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
            raise InvalidInput(field, f"is a fraction of the initial price; {mend}")
