"""From a term sheet's dates to the year fractions that everything else in the engine takes."""

import calendar as months
import difflib
import re
from datetime import date
from functools import lru_cache

import numpy as np

from engine.core.errors import InvalidInput, check_choice

DAY_COUNTS = {"act_365f": 365, "act_360": 360}
MAX_DATES = 10_000

_PERIOD = re.compile(r"([1-9]\d{0,4}) ?([dwmy])", re.ASCII)
_KNOWN_AS = {"TARGET": "XECB", "TARGET2": "XECB", "NASDAQ": "XNAS", "US": "XNYS", "UK": "XLON"}


def year_fraction(valuation_date: date, day: date, day_count: str = "act_365f") -> float:
    """Negative for a day that has passed."""
    check_choice("day_count", day_count, DAY_COUNTS)
    return (day - valuation_date).days / DAY_COUNTS[day_count]


@lru_cache(maxsize=64)
def schedule(first: date, last: date, every: str, calendar: str | None = None) -> tuple[date, ...]:
    """`first` plus whole multiples of `every`, such as `3m`, up to and including `last`.

    The units are `d` for business days, `w`, `m` and `y`. A month is clipped to its end. A date
    that is not a business day moves to the next that is. With no `calendar`, only weekends close.
    """
    if not (period := _PERIOD.fullmatch(every.strip().lower())):
        raise InvalidInput("every", "must be a whole number and d, w, m or y, such as '3m'")
    if last < first:
        raise InvalidInput("first", f"is after the schedule's last date, {last}")
    if last.year - first.year > 200 or last.year > 9000:
        raise InvalidInput("first", "must be within 200 years of the schedule's last date")
    size, unit = int(period[1]), period[2]
    open_days = _business_days(calendar and calendar.strip().upper(), first.year, last.year)
    days = np.arange(np.datetime64(first), np.datetime64(last) + np.timedelta64(1, "D"))
    if unit == "d":
        days = days[np.is_busday(days, busdaycal=open_days)][::size]
    elif unit == "w":
        days = days[:: 7 * size]
    else:
        span, step = 12 * (last.year - first.year) + 12, size * (12 if unit == "y" else 1)
        later = (_months_after(first, count) for count in range(0, span, step))
        days = np.array([day for day in later if day <= last], "datetime64[D]")
    if len(days) > MAX_DATES:
        message = f"gives {len(days):,} dates, and the limit is {MAX_DATES:,}; lengthen it"
        raise InvalidInput("every", message)
    return tuple(np.unique(np.busday_offset(days, 0, "forward", busdaycal=open_days)).tolist())


def _months_after(day: date, count: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + count, 12)
    return date(year, month + 1, min(day.day, months.monthrange(year, month + 1)[1]))


def _business_days(name: str | None, first: int, last: int) -> np.busdaycalendar:
    if name is None:
        return np.busdaycalendar()
    week, years = _exchange(name)
    if first not in years or last not in years:
        raise InvalidInput("calendar", f"is known only from {years[0]} to {years[-1]}")
    # The last date can roll into the next year.
    closed = [day for year in range(first, last + 2) for day in _holidays(name, year)]
    return np.busdaycalendar(week, closed)


@lru_cache(maxsize=256)
def _exchange(name: str) -> tuple[list[bool], range]:
    """Which days of the week it opens, and the years for which its holidays are known."""
    import holidays  # slow to import, and only a schedule with a calendar needs it

    if name not in (known := holidays.list_supported_financial()):
        near = (
            [_KNOWN_AS[name]]
            if name in _KNOWN_AS
            else difflib.get_close_matches(name[:16], known, 1)
        )
        advice = f"did you mean '{near[0]}'?" if near else "give a code such as XNYS, XLON or XECB"
        raise InvalidInput("calendar", f"is not a known exchange; {advice}")
    exchange = holidays.financial_holidays(name)
    week = [day not in exchange.weekend for day in range(7)]
    return week, range(exchange.start_year, exchange.end_year + 1)


@lru_cache(maxsize=4096)
def _holidays(name: str, year: int) -> tuple[date, ...]:
    import holidays

    return tuple(holidays.financial_holidays(name, years=year))
