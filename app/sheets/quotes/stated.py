"""The spot and the day, where a file states them plainly: in its title, or in a column."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from statistics import median

from app.sheets.dates import Dates, is_date
from app.sheets.numbers import Numbers, is_blank, readings
from app.sheets.quotes.meanings import best_columns, texts_under
from app.sheets.table import Table

_SPOT_DRIFT = 0.005  # while a chain is saved; a column that varies more holds forwards
_OPENING = (9, 30)  # in New York
_TIME_OF_DAY = re.compile(r"(?:T|,? (?:@ |at )?)\d\d?:\d\d.*$", re.I)
_EPOCH = re.compile(r"([1-4]\d{9})(?:\d{3}){0,3}(?:[.,]\d{1,9})?", re.ASCII)
_SPOT = re.compile(r"(?:last|spot|s0|underlying)(?: price| value)?\s*[:=|][\s|]*([^|]+)", re.I)
_DAY = re.compile(r"(?:(?:valuation |quote |trade )?date|as o[fn])\b[\s:=|]*(.+)", re.I)
_NEW_YORK = re.compile(r"(\d\d?):(\d\d)(?::\d\d)? ?([AP]M)? E[DS]?T\b", re.I)


def without_time(text: str) -> str:
    """A timestamp's day, in the zone in which it is written. Unix time is in UTC."""
    if epoch := _EPOCH.fullmatch(text):
        return str(datetime.fromtimestamp(int(epoch[1]), UTC).date())
    return _TIME_OF_DAY.sub("", text) if len(text) < 80 else text


def stated_spot(table: Table) -> float | None:
    texts = texts_under(best_columns(table.header).get("spot"), table.rows)
    spots = _numbers({text for text in texts if not is_blank(text)}, table)
    if spots and max(spots) <= min(spots) * (1 + 2 * _SPOT_DRIFT):
        return median(spots)
    for row in table.title:
        cells = [text[:200] for text in row.texts[:20] if text]
        found = [m[1] for i in range(len(cells)) if (m := _SPOT.match("|".join(cells[i : i + 2])))]
        if len(cells) == 3 and cells[0].endswith(")") and readings(cells[2]):
            found.append(cells[1])  # Cboe's "^SPX (name),last,change"
        if spots := _numbers(found[:1], table):
            return spots[0]
    return None


def _numbers(texts: Iterable[str], table: Table) -> list[float]:
    texts = list(texts)
    if not texts:
        return []
    numbers = Numbers([*texts, *(t for row in table.rows[:20] for t in row.texts)], table.delimiter)
    values = []
    for text in texts:
        with suppress(ValueError):
            values.append(numbers.read(text))
    return [value for value in values if value > 0]


def stated_day(table: Table, dates: Dates) -> date | None:
    """That of a column of the quotes' days if they all agree, or else the title's."""
    texts = set(texts_under(best_columns(table.header).get("quoted"), table.rows))
    if days := {text for text in map(without_time, texts) if is_date(text)}:
        with suppress(ValueError):
            return dates.read(days.pop()) if len(days) == 1 else None
    for row in table.title:
        cells = [text[:200] for text in row.texts[:20] if text]
        for index, text in enumerate(cells):
            stamp = text if _NEW_YORK.search(text) else ""
            if named := _DAY.match(text) or _DAY.match("|".join(cells[index : index + 2])):
                stamp = named[1].strip(":= ")
            with suppress(ValueError):
                return _trading_day(dates.read(without_time(stamp)), stamp)
    return None


def _trading_day(day: date, stamp: str) -> date:
    """A chain that is saved before New York opens, or at the weekend, is of the last close."""
    if not (clock := _NEW_YORK.search(stamp)):
        return day
    hour = int(clock[1]) % 12 + 12 * (clock[3].upper() == "PM") if clock[3] else int(clock[1])
    if (hour, int(clock[2])) < _OPENING:
        day -= timedelta(1)
    return day - timedelta(max(day.weekday() - 4, 0))


def dates_of(table: Table) -> Dates:
    """All of a table's columns of dates show whether its day or its month is first."""
    tops = best_columns(table.header)
    columns = (texts_under(tops.get(f), table.rows) for f in ("maturity", "quoted", "traded"))
    return Dates(without_time(text) for column in columns for text in set(column))
