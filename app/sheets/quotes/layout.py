"""What a list and a grid have in common: the cells of each quote, as yet unread."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from app.limits import MAX_QUOTES
from app.problems import Problem
from app.sheets.faults import Faults, listed
from app.sheets.headings import Heading, read_heading
from app.sheets.table import Cell, Row, Table

_FIELDS = ("maturity", "strike", "volatility", "option", "price", "weight")
_SYNONYMS = {
    word: field
    for field, words in {
        "maturity": "maturities maturitydate expiries expirationdate exp expdate term timetoexpiry "
        "tte years days months daystoexpiry daystomaturity laufzeit fälligkeit verfall",
        "strike": "strikes basispreis",
        "volatility": "vols volatilities ivol impvol implvol implied impliedvols midvol midiv "
        "blackvol bsvol marketvol vola volatilität",
        "option": "type kind cpflag pc typ",
        "price": "premium optionprice midprice marketprice preis",
        "weight": "weights w wt gewicht",
    }.items()
    for word in words.split()
}
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #REF! or #N/A


class Entry(NamedTuple):
    place: str
    cells: dict[str, Cell]  # by field


class Layout(NamedTuple):
    entries: list[Entry]
    units: dict[str, str | None]  # by field, as the header states them
    notes: list[str]  # what was passed over


def heading(text: str) -> Heading:
    return read_heading(text, _FIELDS, _SYNONYMS)


def is_remark(row: Row) -> bool:
    first, *others = filter(None, row.texts)
    return bool(_COMMENT.match(first)) or (not others and first[0].isalpha())


def data_rows(table: Table, notes: list[str]) -> Iterator[Row]:
    """All but the remarks, such as a source below the table."""
    remarks, faults = [], Faults()
    for row in table.rows:
        if is_remark(row):
            remarks.append(row)
        elif message := table.overflow(row):
            faults.add(row.place, message)
        else:
            yield row
    faults.raise_any()
    if remarks:
        notes.append(f"passed over as a remark: {listed([row.place for row in remarks])}")


def append(entries: list[Entry], entry: Entry) -> None:
    if len(entries) == MAX_QUOTES:
        raise too_many(entry.place)
    entries.append(entry)


def too_many(place: str) -> Problem:
    return Problem.invalid([(place, f"is over the limit of {MAX_QUOTES:,} quotes")])
