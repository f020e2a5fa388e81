"""From a term sheet's dates to the year fractions that everything else in the engine takes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from engine.core.errors import InvalidInput, check_choice
from engine.market.exchanges import Calendar, business_days, exchanges

DAY_COUNTS = {"act_365f": 365, "act_360": 360}
MAX_DATES = 10_000

_PERIOD = re.compile(r"([1-9]\d{0,4}) ?([dwmy])", re.ASCII)
_DAYS_IN = {"d": 7 / 5, "w": 7, "m": 365 / 12, "y": 365}
_ROLLS: dict[str, Literal["following", "modifiedfollowing", "preceding"]] = {
    "following": "following",
    "modified_following": "modifiedfollowing",
    "preceding": "preceding",
}
_LONGEST_CLOSURE = np.timedelta64(30, "D")
_DAY = np.timedelta64(1, "D")


def year_fraction(valuation_date: date, day: date, day_count: str = "act_365f") -> float:
    """Negative for a day that has passed."""
    check_choice("day_count", day_count, DAY_COUNTS)
    return (day - valuation_date).days / DAY_COUNTS[day_count]


def schedule(
    first: date,
    last: date,
    every: str,
    calendar: Calendar = None,
    *,
    roll: str | None = None,
    day: str | None = None,
) -> tuple[date, ...]:
    """`first` plus whole multiples of `every`, such as `3m`, up to and including `last`.

    The units are `d` for business days, `w`, `m` and `y`. A month is clipped to its end. A date
    that is not a business day moves by `roll`: `following` if absent, `modified_following` or
    `preceding`. With `day`, each date is the `month_end` or the `third_friday` of its month, or the
    business day before. A day is open if it is open on every `calendar`; with none, only weekends
    close.
    """
    return expand(first, last, every, calendar, roll=roll, day=day).dates


@dataclass(frozen=True)
class Expansion:
    """A schedule's dates, and how it ends. `short` and `late` are days from its `last`."""

    dates: tuple[date, ...]
    period: float  # in days, roughly
    short: int  # to its final date, before that is moved; 0 if no business day is left after it
    late: int  # to the first date that is left out, before that is moved


def expand(
    first: date, last: date, every: str, calendar: Calendar, *, roll: str | None, day: str | None
) -> Expansion:
    """See `schedule`."""
    if not (period := _PERIOD.fullmatch(every.strip().lower())):
        raise InvalidInput("every", "must be a whole number and d, w, m or y, such as '3m'")
    if last < first:
        raise InvalidInput("first", f"is after the schedule's last date, {last}")
    if last.year - first.year > 200 or last.year > 9000:
        raise InvalidInput("first", "must be within 200 years of the schedule's last date")
    size, unit = int(period[1]), period[2]
    direction, joined = _ROLLS[_checked_roll(roll, day, unit)], exchanges(calendar)
    start, end = np.datetime64(first), np.datetime64(last)

    # `due` runs one date past the end.
    if unit == "d":
        open_days = business_days(joined, range(first.year, last.year + 2))
        days = np.arange(start, end + _DAY)
        due = days[np.is_busday(days, busdaycal=open_days)][::size]
        if len(due):
            due = np.append(due, np.busday_offset(due[-1], size, busdaycal=open_days))
    else:
        if unit == "w":
            due = start + np.arange(0, (last - first).days + 7 * size + 1, 7 * size) * _DAY
        else:
            due = _monthly(first, last, size * (12 if unit == "y" else 1), day)
        open_days = business_days(joined, _years_around(np.append(due, end)))
    moved = np.busday_offset(due, 0, direction, busdaycal=open_days)
    count = int(np.count_nonzero(np.minimum(due, moved) <= end))  # one may roll back onto the end
    if count > MAX_DATES:
        message = f"gives {count:,} dates, and the limit is {MAX_DATES:,}; lengthen it"
        raise InvalidInput("every", message)

    short = 0
    if count and np.busday_count(moved[count - 1] + _DAY, end + _DAY, busdaycal=open_days) > 0:
        short = max(0, int((end - due[count - 1]) / _DAY))
    late = int((due[count] - end) / _DAY) if count < len(due) else 0
    return Expansion(tuple(np.unique(moved[:count]).tolist()), size * _DAYS_IN[unit], short, late)


def business_days_later(days: Sequence[date], count: int, calendar: Calendar) -> list[date]:
    given = np.array(days, "datetime64[D]")
    years = _years_around(np.concatenate((given, given + 2 * count * _DAY)))
    open_days = business_days(exchanges(calendar), range(years[0], years[-1] + 1))
    # From a closed day, the next open one is the first.
    later = np.busday_offset(
        given, count, "preceding" if count else "following", busdaycal=open_days
    )
    return list(later.tolist())


def _checked_roll(roll: str | None, day: str | None, unit: str) -> str:
    if roll is not None:
        check_choice("roll", roll, _ROLLS)
    if day is None:
        return roll or "following"
    check_choice("day", day, ("month_end", "third_friday"))
    if unit not in "my":
        raise InvalidInput("day", "needs `every` in months or years, such as '1m'")
    # From a month's end, modified following can only go back.
    if roll not in (None, "preceding") and (day, roll) != ("month_end", "modified_following"):
        message = f"cannot be '{roll}': a {day} rolls to the preceding business day; leave it out"
        raise InvalidInput("roll", message)
    return "preceding"


def _monthly(first: date, last: date, step: int, day: str | None) -> np.ndarray:
    span = 12 * (last.year - first.year) + last.month - first.month
    months = np.datetime64(first, "M") + np.arange(0, span + step + 1, step).astype("m8[M]")
    starts = months.astype("datetime64[D]")
    if day == "third_friday":
        return np.asarray(np.busday_offset(starts, 2, "following", weekmask="Fri"))
    ends = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - _DAY
    return np.asarray(ends if day else np.minimum(starts + (first.day - 1) * _DAY, ends))


def _years_around(days: np.ndarray) -> list[int]:
    """Those that any of the days could roll into."""
    near = np.concatenate([days - _LONGEST_CLOSURE, days + _LONGEST_CLOSURE])
    return [1970 + int(year) for year in np.unique(near.astype("datetime64[Y]").astype(int))]
