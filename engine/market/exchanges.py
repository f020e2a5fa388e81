"""The days on which exchanges are open, from the `holidays` package."""

import re
import threading
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.core.errors import InvalidInput
from engine.core.interrupt import checkpoint

Calendar = str | Sequence[str] | None

# Other names of the very same calendar. `US` is not here: stocks, bonds and banks each have theirs.
_ALIASES = {
    "BVMF": "XBSP BOVESPA",
    "ENX": "EURONEXT",
    "XAMS": "AMSTERDAM",
    "XASX": "SYDNEY",
    "XDUB": "XMSM",
    "XECB": "TARGET TARGET2 T2 EUTA",
    "XETR": "XETRA FRANKFURT",
    "XHKG": "HONGKONG",
    "XJPX": "XTKS XOSE TOKYO",
    "XKRX": "XKOS SEOUL",
    "XLON": "LONDON UK GBLO",
    "XMAD": "BMEX XMCE MADRID",
    "XMIL": "MTAA MILAN",
    "XNAS": "NASDAQ XNGS XNMS XNCM",
    "XNYS": "ARCX XASE",
    "XPAR": "PARIS",
    "XSES": "SINGAPORE",
    "XSHE": "SHENZHEN",
    "XSHG": "SHANGHAI",
    "XSWX": "XVTX ZURICH",
    "XTSE": "XTSX TORONTO",
}
_CODES = {alias: code for code, aliases in _ALIASES.items() for alias in aliases.split()}
# The package claims later years, but its tables of lunar feasts or of decreed days end in these.
_LAST_FULL_YEAR = {
    "DSMD": 2026,
    "XBKK": 2026,
    "XBOM": 2035,
    "XBUD": 2026,
    "XIDX": 2027,
    "XNSE": 2035,
    "XNZE": 2052,
    "XPHS": 2027,
    "XSHE": 2027,
    "XSHG": 2027,
    "XSTC": 2026,
}
_FIRST_FULL_YEAR = {"XATH": 2026}  # before this it is given Euronext's holidays
_QUIET = threading.Lock()  # the filters of `warnings` belong to the whole process


@dataclass(frozen=True)
class Exchange:
    code: str
    weekend: frozenset[int]
    listed_years: range  # those for which the package has any holidays
    known_years: range  # and those for which it has them all


def exchanges(calendar: Calendar) -> list[Exchange]:
    if calendar is None:
        return []
    if isinstance(calendar, str):
        return [_named("calendar", calendar)]
    if not calendar:
        raise InvalidInput("calendar", "is empty; leave it out to close only weekends")
    return list(dict.fromkeys(_named(f"calendar.{i}", name) for i, name in enumerate(calendar)))


def business_days(joined: Sequence[Exchange], years: Collection[int]) -> np.busdaycalendar:
    """The days that are open on every one of the exchanges. It is right in these years only."""
    weekend = {day for each in joined for day in each.weekend} or {5, 6}
    closed = [
        _holidays(each.code, year) for each in joined for year in years if year in each.listed_years
    ]
    week = [day not in weekend for day in range(7)]
    return np.busdaycalendar(week, np.concatenate(closed) if closed else [])


def _named(field: str, name: str) -> Exchange:
    name = re.sub(r"[\s_-]", "", name).upper()
    if (name := _CODES.get(name, name)) not in _names():
        # No guess is made: codes that are a letter apart are different exchanges.
        codes = sorted({_exchange(each).code for each in _names()})
        message = f"is not a known exchange; give one of {', '.join(codes)}, or a list of them"
        raise InvalidInput(field, message)
    return _exchange(name)


@cache
def _names() -> frozenset[str]:
    import holidays  # slow to import, and only a schedule with a calendar needs it

    return frozenset(holidays.list_supported_financial())


@cache
def _exchange(name: str) -> Exchange:
    import holidays

    market = holidays.financial_holidays(name)
    code = name if name.startswith("X") else market.market  # Euronext's venues share one `market`
    first, last = market.start_year, market.end_year
    known = range(_FIRST_FULL_YEAR.get(code, first), _LAST_FULL_YEAR.get(code, last) + 1)
    return Exchange(code, frozenset(market.weekend), range(first, last + 1), known)


@cache  # every year of every exchange takes about 3 MB
def _holidays(code: str, year: int) -> np.ndarray:
    import holidays

    checkpoint()
    with _QUIET, warnings.catch_warnings(action="ignore", category=UserWarning):
        return np.array(list(holidays.financial_holidays(code, years=year)), "datetime64[D]")
