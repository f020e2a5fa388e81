"""Cells as dates, in the order of day and month that their file uses, and as tenors."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from app.sheets.faults import Ambiguous
from engine.hosting import checkpoint

_LONGEST = 64
_IN_ISO = "write it as YYYY-MM-DD"
_MONTH_NAMES = (  # English, then German
    "jan january januar",
    "feb february februar",
    "mar march mär märz mrz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

# In another zone it may be another day, so only midnight may have one.
_CLOCK = re.compile(
    r"(?:t|,? )(?:00:00(?::00(?:\.0+)?)? ?(?:z|utc|[+-]\d\d:?\d\d)"
    r"|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?[.,]? ")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<month>[a-zä]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_PLAIN = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>(?:19|20|21)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[- ]{_DAY}[-, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
_EITHER_ORDER = re.compile(r"(\d\d?)(?:/(\d\d?)/(\d{4}|\d\d)|-(\d\d?)-(\d{4}))", re.ASCII)
_TENOR = re.compile(r"(\d{1,5}(?:\.\d{1,9}|,\d\d?)?) ?([a-z]+)", re.ASCII)
_UNITS = {
    word: words[0]
    for words in ("d day days", "w wk week weeks", "m mo month months", "y yr yrs year years")
    for word in words.split()
}


def _plain(text: str) -> str:
    if len(text) > _LONGEST:
        return ""
    return _CLOCK.sub("", _WEEKDAY.sub("", " ".join(text.lower().split()).removeprefix("'")))


def _date(year: str, month: str, day: str) -> date | None:
    with suppress(ValueError):
        return date(int(year) + 2000 * (len(year) == 2), _MONTHS.get(month) or int(month), int(day))
    return None


def _readings(text: str) -> dict[str, date | None]:
    """By the order that it takes. None is a day that the calendar lacks."""
    plain = _plain(text)
    for pattern in _PLAIN:
        if parts := pattern.fullmatch(plain):
            return {"plain": _date(parts["year"], parts["month"], parts["day"])}
    if parts := _EITHER_ORDER.fullmatch(plain):
        a, b, year = filter(None, parts.groups())
        return {"day": _date(year, b, a), "month": _date(year, a, b)}
    return {}


def is_date(text: str) -> bool:
    """By its form: it may yet be ambiguous, or no day of the calendar."""
    return bool(_readings(text))


class Dates:
    """Reads one file's dates. `03/04/2027` takes the order that the others show."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._orders: set[str] = set()
        for text in set(texts):
            checkpoint()
            orders = [order for order, day in _readings(text).items() if day]
            if orders in (["day"], ["month"]):
                self._orders.update(orders)

    def read(self, text: str) -> date:
        """Raises `ValueError`, whose text follows the cell's."""
        if not (found := _readings(text)):
            raise ValueError(f"is not a date; {_IN_ISO}")
        days = {order: day for order, day in found.items() if day}
        if not days:
            raise ValueError(f"is not a day of the calendar; {_IN_ISO}")
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        if len(self._orders) == 1:
            return days[next(iter(self._orders))]
        cause = "no other date shows whether the day or the month is first"
        if self._orders:
            cause = "the file has dates in both orders"
        raise Ambiguous(f"may be {days['day']} or {days['month']}, as {cause}; {_IN_ISO}")


def time_unit(word: str) -> str | None:
    """`d`, `w`, `m` or `y`."""
    return _UNITS.get(word)


def in_years(count: float, unit: str, days_a_year: float) -> float:
    if unit in ("d", "w"):
        return count * (7 if unit == "w" else 1) / days_a_year
    return count / 12 if unit == "m" else count


def tenor(text: str) -> tuple[float, str] | None:
    """The count and the unit of `3M` or `2 weeks`."""
    parts = _TENOR.fullmatch(_plain(text))
    if parts and (unit := time_unit(parts[2])):
        return float(parts[1].replace(",", ".")), unit
    return None
