"""Fixing and monitoring times: absent for continuous, a count, or a list."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_count, checked_numbers

Dates = int | Sequence[float] | None

_SAME_TIME = 1e-12  # relative to the maturity: closer times differ by rounding alone


class Remaining(tuple[float, ...]):
    """The dates that are left, now that others have passed."""


class AllPassed(Remaining):
    """No dates, because every one has passed. An empty list is more likely a slip."""


def checked_dates(field: str, dates: Dates, maturity: float) -> Dates:
    """The word `continuous` is None too."""
    if isinstance(dates, str) and dates != "continuous":
        raise InvalidInput(field, "must be 'continuous', a count or a list of times")
    if dates is None or isinstance(dates, str):
        return None
    if isinstance(dates, AllPassed):
        return dates
    if isinstance(dates, Real):
        check_count(field, cast(int, dates), 1)
        return dates
    times = checked_numbers(field, cast(Sequence[float], dates), 0, maturity * (1 + _SAME_TIME))
    return Remaining(times) if isinstance(dates, Remaining) else times


def listed(dates: int | Sequence[float], maturity: float) -> tuple[float, ...]:
    """In their given order, and as a grid will hold them."""
    times, places = distinct_times(dates, maturity)
    return tuple(times[places].tolist())


def to_come(dates: int | Sequence[float], maturity: float) -> tuple[float, ...]:
    """The distinct ones after today, in order."""
    return tuple(distinct_times(dates, maturity)[0][1:].tolist())


def nearer(dates: Dates, maturity: float, years: float) -> Dates:
    """Those that are still to come once these years have passed."""
    if dates is None:
        return None
    return tuple(time - years for time in to_come(dates, maturity)) or AllPassed()


def first_of(dates: Dates, maturity: float) -> float:
    return (*to_come(dates or (), maturity), math.inf)[0]


def count_of(dates: int | Sequence[float]) -> int:
    return len(dates) if isinstance(dates, Sequence) else dates


def distinct_times(dates: int | Sequence[float], maturity: float) -> tuple[Floats, np.ndarray]:
    """The distinct times in order, always led by 0, and the place of each date among them."""
    times = (
        np.array(dates, float)
        if isinstance(dates, Sequence)
        else np.linspace(0, maturity, count_of(dates) + 1)[1:]
    )
    times[times > maturity * (1 - _SAME_TIME)] = maturity
    ordered = np.unique(np.append(0.0, times))
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_TIME * maturity]
    return distinct, np.searchsorted(distinct, times, side="right") - 1


def snapped(times: Sequence[float], dates: Sequence[float], maturity: float) -> tuple[float, ...]:
    """The times, where each that differs from one of these dates by rounding alone is that date."""
    given, targets = np.array(times, float), np.array(dates)
    nearest = targets[
        np.searchsorted(targets, given - _SAME_TIME * maturity).clip(max=len(targets) - 1)
    ]
    return tuple(
        np.where(np.abs(nearest - given) <= _SAME_TIME * maturity, nearest, given).tolist()
    )


def checked_payments(payments: Sequence[float], dates: Sequence[float]) -> tuple[float, ...]:
    """One time for each date, in the dates' order."""
    times = checked_numbers("payments", payments, 0)
    if len(times) != len(dates):
        raise InvalidInput(
            "payments", f"needs {len(dates)} entries, one for each date, and has {len(times)}"
        )
    for index, (time, date) in enumerate(zip(times, dates, strict=True)):
        if time < date * (1 - _SAME_TIME):
            raise InvalidInput(
                f"payments.{index}", f"is before its own date, {date:g}; give that or later"
            )
    return tuple(map(max, times, dates))
