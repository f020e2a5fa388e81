"""Reads the quotes' cells, and refuses those whose unit is in doubt."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import islice
from statistics import median
from typing import Any
from unicodedata import normalize

from app.problems import Problem
from app.schemas.base import MAX_ERRORS
from app.schemas.spelling import name_meant
from app.schemas.times import MAX_YEARS
from app.sheets.dates import Dates, in_years, is_date, tenor
from app.sheets.faults import Ambiguous, shown
from app.sheets.numbers import Numbers, readings
from app.sheets.quotes.layout import Layout
from app.sheets.quotes.sheet import Given, QuoteSheet
from app.sheets.table import Cell
from engine.hosting import checkpoint

MOST_VOLATILITY = 5
_MOST_UNREADABLE = 0.05  # of the quotes; more is the file's fault, and not a row's
_MOST_WHOLE_YEARS = 50
_FAR = 10  # times the spot, or a part of it
_SERIALS = (20_000, 80_000)  # a spreadsheet's day numbers, from 1954 to 2119


def read_values(layout: Layout, delimiter: str, given: Given) -> QuoteSheet:
    texts = {cell.text for entry in layout.entries for cell in entry.cells.values()}
    dates = Dates(entry.cells["maturity"].text for entry in layout.entries)
    reader = CellReader(Numbers(texts, delimiter), dates, layout.units, given.days_a_year)
    read = cache(reader.read)  # strikes and maturities repeat
    quotes, entries, faults, in_doubt = [], [], {}, False
    for entry in layout.entries:
        checkpoint()
        quote = {}
        for field, cell in entry.cells.items():
            try:
                quote[field] = read(field, cell.text)
            except ValueError as error:
                value = f"{shown(cell.text)} " * bool(cell.text)
                faults[f"{cell.place} ({field})"] = f"{value}{error}"
                in_doubt |= isinstance(error, Ambiguous)
        if len(quote) == len(entry.cells):
            quotes.append(quote)
            entries.append(entry)
    unreadable = len(layout.entries) - len(entries)
    if in_doubt or unreadable > _MOST_UNREADABLE * len(layout.entries):
        raise Problem.invalid(islice(faults.items(), MAX_ERRORS))
    notes = layout.notes + [
        f"{unreadable:,} unreadable, the first at {place}: {message}"
        for place, message in islice(faults.items(), 1)
    ]

    def column(field: str) -> list[tuple[Cell, Any]]:
        pairs = zip(entries, quotes, strict=True)
        return [(entry.cells[field], quote[field]) for entry, quote in pairs if field in quote]

    _check_volatilities(column("volatility"), layout.units.get("volatility") == "%")
    if not layout.units.get("maturity"):
        check_years(column("maturity"))
    if given.spot:
        check_strikes(column("strike"), given.spot)
    return QuoteSheet(quotes, notes, entries, +Counter(unreadable=unreadable))


def seem_percent(volatilities: Sequence[float]) -> bool:
    given = [value for value in volatilities if value > 0]
    return bool(given) and median(given) > MOST_VOLATILITY


class CellReader:
    def __init__(
        self, numbers: Numbers, dates: Dates, units: dict[str, str | None], days_a_year: float
    ) -> None:
        self._numbers, self._dates = numbers, dates
        self._units, self._days_a_year = units, days_a_year

    def read(self, field: str, text: str) -> float | str:
        if not text:
            raise ValueError("is empty")
        in_percent = self._units.get(field) == "%"
        if field in ("maturity", "strike", "price") and (in_percent or "%" in text):
            unit = "years, or as a date" if field == "maturity" else "the unit of s0"
            raise ValueError(f"is in percent; give it in {unit}")
        if field == "maturity":
            return self._maturity(text)
        if field == "option":
            return _option(text)
        try:
            return self._numbers.read(text, percent=in_percent)
        except ValueError:
            if is_date(text) and not readings(text):
                raise ValueError("is a date; did a spreadsheet change the number?") from None
            raise

    def _maturity(self, text: str) -> float | str:
        if is_date(text):
            return self._dates.read(text).isoformat()
        if period := tenor(text):
            return in_years(*period, self._days_a_year)
        if not readings(text):
            raise ValueError("is not a date (2027-03-19), a tenor (3m) or a number of years (0.25)")
        count = self._numbers.read(text)
        years = in_years(count, self._units.get("maturity") or "y", self._days_a_year)
        if years <= MAX_YEARS:
            return years
        if _SERIALS[0] < count < _SERIALS[1]:
            raise ValueError("looks like a spreadsheet's number for a day; format it as a date")
        raise ValueError(f"is over {MAX_YEARS} years; if it counts days, write {count:g}d")


def _option(text: str) -> str:
    if meant := name_meant(
        normalize("NFKC", text[:64]).lower().rstrip(".").removesuffix("s"), ("call", "put")
    ):
        return meant
    raise ValueError("must be call or put, or C or P")


def _check_volatilities(column: list[tuple[Cell, float]], in_percent: bool) -> None:
    bare = [(cell, value) for cell, value in column if "%" not in cell.text]
    if in_percent:
        if bare and 0 < max(value for _, value in bare) < 0.01:
            mend = "if the volatilities are decimals, take % out of the header"
            raise _doubt(bare[0][0], "volatility", f"would be under 1%, like the rest; {mend}")
        return
    most = MOST_VOLATILITY if len(bare) == len(column) else 1  # beside 5.2%, 4.8 is no decimal
    for cell, value in bare:
        if value > most:
            message = (
                f"is probably a percentage; write {value / 100:g} or {value:g}%, or put % in the "
                "header for them all, as in 'vol %'"
            )
            raise _doubt(cell, "volatility", message)


def check_years(column: list[tuple[Cell, float | str]], most: int = _MOST_WHOLE_YEARS) -> None:
    bare = [(c, value) for c, value in column if isinstance(value, float) and not tenor(c.text)]
    if all(value.is_integer() for _, value in bare):
        for cell, value in bare:
            if value > most:
                mend = f"write {value:g}d, {value:g}m or {value:g}y"
                raise _doubt(cell, "maturity", f"would be in years, which is unlikely; {mend}")


def check_strikes(column: list[tuple[Cell, float]], spot: float) -> None:
    if not any(spot / _FAR < strike < spot * _FAR for _, strike in column):
        message = (
            f"is far from s0, {spot:g}, like every other strike; give strikes in the unit of s0, "
            "and not as moneyness"
        )
        raise _doubt(column[0][0], "strike", message)


def _doubt(cell: Cell, field: str, message: str) -> Problem:
    return Problem.invalid([(f"{cell.place} ({field})", f"{shown(cell.text)} {message}")])
