"""Reads a chain's rows. One that cannot serve is counted, and does not refuse the file."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache

from app.limits import MAX_QUOTES
from app.problems import Problem
from app.sheets.dates import Dates, is_date
from app.sheets.faults import Ambiguous, shown
from app.sheets.numbers import Numbers, is_blank
from app.sheets.quotes.chain_columns import ChainColumns, Side
from app.sheets.quotes.layout import heading, is_remark, too_many
from app.sheets.quotes.meanings import side_named, texts_under
from app.sheets.quotes.sheet import Given
from app.sheets.quotes.stated import without_time
from app.sheets.quotes.symbols import Contract, contract_of
from app.sheets.quotes.values import CellReader, check_years
from app.sheets.table import Cell, Row, Table
from engine.hosting import checkpoint

_MOST_UNREADABLE = 0.1  # of the quotes; more is the file's fault, and not a row's
_MOST_WHOLE_YEARS = 3  # beyond that, a chain's whole numbers are likelier to be days
_LARGEST = 1e12
_iso = lru_cache(1024)(date.isoformat)
_NINES = re.compile(r"9{4,}(?:\.9*0*)?")


@dataclass(slots=True)
class Listing:
    """One option of a chain."""

    row: Row
    side: Side
    maturity: float | str
    strike: float
    option: str | None
    values: list[float]  # of the chain's measure
    contract: Contract | None

    def text(self, field: str) -> str:
        return _text(self.row, self.side, field)


def _text(row: Row, side: Side, field: str) -> str:
    top = side.columns.get(field)
    return row.texts[top.column] if top and top.column < len(row.texts) else ""


class _Unreadable(Exception):
    """Has a place and a message."""


class ChainRows:
    def __init__(self, table: Table, chain: ChainColumns, dates: Dates, given: Given) -> None:
        self._table, self._chain, self._dates, self._given = table, chain, dates, given
        self.day = cache(self._day)
        fields = ("strike", "spot", "maturity", *chain.measure)
        tops = {side.columns.get(field) for side in chain.sides for field in fields}
        texts = (text for top in tops for text in texts_under(top, table.rows))
        numbers = Numbers(texts, table.delimiter)
        first = chain.sides[0].columns
        self.time = self._time_field()
        unit = heading(first["maturity"].text).unit if self.time == "maturity" else "d"
        self._has_unit = bool(unit)
        self._cells = CellReader(numbers, dates, {"maturity": unit}, given.days_a_year)
        self._read = cache(self._cell)  # strikes, expiries and prices repeat
        self._values: dict[str, float] = {}
        self.left_out: Counter[str] = Counter()
        self.notes: list[str] = []

    def _time_field(self) -> str:
        """A date is best, then a symbol's, and then a count whose unit is known."""
        tops = self._chain.sides[0].columns
        texts = texts_under(tops.get("maturity"), self._table.rows[:20])
        if any(is_date(without_time(text)) for text in texts):
            return "maturity"
        if "symbol" in tops:
            return ""
        return next((field for field in ("days", "maturity") if field in tops), "")

    def listings(self) -> list[Listing]:
        faults: list[tuple[str, str]] = []
        listings: list[Listing] = []
        for row, side in self._places():
            try:
                if listing := self._listing(row, side):
                    listings.append(listing)
            except _Unreadable as fault:
                faults.append(fault.args)
            if len(listings) > MAX_QUOTES:
                raise too_many(row.place)
        if faults:
            place, message = faults[0]
            if not listings or len(faults) > max(2, _MOST_UNREADABLE * len(listings)):
                others = f"; {len(faults):,} quotes cannot be read" * (len(faults) > 1)
                raise Problem.invalid([(place, message + others)])
            self.left_out["unreadable"] = len(faults)
            self.notes.append(f"{len(faults):,} unreadable, the first at {place}: {message}")
        if not self._has_unit and (top := self._chain.sides[0].columns.get("maturity")):
            bare = (each for each in listings if isinstance(each.maturity, float))
            check_years(
                [(each.row.cell(top.column), each.maturity) for each in bare], _MOST_WHOLE_YEARS
            )
        return listings

    def number(self, text: str) -> float | None:
        with suppress(ValueError):
            return float(self._read("price", text))
        return None

    def _day(self, text: str) -> date | None:
        with suppress(ValueError):
            return self._dates.read(without_time(text))
        return None

    def _places(self) -> Iterator[tuple[Row, Side]]:
        for row in self._table.rows:
            checkpoint()
            if not is_remark(row):
                yield from ((row, side) for side in self._chain.sides)

    def _listing(self, row: Row, side: Side) -> Listing | None:
        if message := self._table.overflow(row):
            raise _Unreadable(row.place, message)
        texts = {field: _text(row, side, field) for field in self._chain.measure}
        if all(map(is_blank, texts.values())):
            self.left_out["no quote"] += 1
            return None
        values = [self._value(row, side, field, text) for field, text in texts.items()]
        contract = contract_of(_text(row, side, "symbol"))
        if contract is None and "strike" not in side.columns:
            raise self._no_symbol(row, side)
        if contract and "strike" not in side.columns:
            strike = contract.strike
        else:
            strike = float(self._field(row, side, "strike"))
        is_filler = values[-1] > 2 * strike and _NINES.fullmatch(str(values[-1]))
        if is_filler or min(values) < 0 or max(values) > _LARGEST or not 0 < strike < _LARGEST:
            self.left_out["placeholder"] += 1
            return None
        maturity, option = self._maturity(row, side, contract), self._option(row, side, contract)
        return Listing(row, side, maturity, strike, option, values, contract)

    def _value(self, row: Row, side: Side, field: str, text: str) -> float:
        if (value := self._values.get(text)) is None:
            value = 0.0 if is_blank(text) else float(self._field(row, side, field))
            self._values[text] = value
        return value

    def _maturity(self, row: Row, side: Side, contract: Contract | None) -> float | str:
        # A symbol's date is better than a count of days, or a date that is in doubt.
        if day := self.day(_text(row, side, "maturity")) or (contract and contract.expiry):
            return _iso(day)
        if self.time in side.columns:
            return self._field(row, side, self.time)
        if self._given.expiry and "symbol" not in side.columns:
            return self._given.expiry.isoformat()
        raise self._no_symbol(row, side)

    def _option(self, row: Row, side: Side, contract: Contract | None) -> str | None:
        if contract or side.option:
            return contract.option if contract else side.option
        if "option" in side.columns:
            return side_named(_text(row, side, "option")) or str(self._field(row, side, "option"))
        if "symbol" in side.columns:
            raise self._no_symbol(row, side)
        return self._given.option

    def _no_symbol(self, row: Row, side: Side) -> _Unreadable:
        cell = row.cell(side.columns.get("symbol", Cell(0, 0, "")).column)
        return _Unreadable(cell.place, f"{shown(cell.text)} is not an option's symbol")

    def _field(self, row: Row, side: Side, field: str) -> float | str:
        text = _text(row, side, field)
        try:
            return self._read(field, text)
        except ValueError as error:
            place = f"{row.cell(side.columns[field].column).place} ({field})"
            message = f"{shown(text)} " * bool(text) + str(error)
            if isinstance(error, Ambiguous):
                raise Problem.invalid([(place, message)]) from None
            raise _Unreadable(place, message) from None

    def _cell(self, field: str, text: str) -> float | str:
        if field in ("maturity", "days"):
            day = without_time(text)
            return self._cells.read("maturity", day if is_date(day) else text)
        return self._cells.read("price" if field in ("bid", "ask", "last") else field, text)
