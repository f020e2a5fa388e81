"""One quote a row, under the fields' names."""

from collections.abc import Collection, Sequence

from app.problems import Problem
from app.sheets.faults import listed, shown
from app.sheets.numbers import is_blank
from app.sheets.quotes.layout import Entry, Layout, append, data_rows, heading
from app.sheets.table import Cell, Row, Table

_MOST_HEADINGS = 200  # to look at in a row that may be the header


def _fields(row: Row) -> set[str]:
    words = (text for text in row.texts[:_MOST_HEADINGS] if text and not text[0].isdigit())
    return {field for text in words if (field := heading(text).field)}


def _lacking(fields: Collection[str]) -> list[str]:
    lacking = [field for field in ("maturity", "strike") if field not in fields]
    if "volatility" not in fields:
        if "price" not in fields:
            lacking.append("volatility or price")
        elif "option" not in fields:
            lacking.append("option (call or put)")
    return lacking


def find_header(rows: Sequence[Row]) -> int | None:
    return next((index for index, row in enumerate(rows) if not _lacking(_fields(row))), None)


def find_partial_header(rows: Sequence[Row]) -> int | None:
    """One that lacks a column, so that the message can name it."""
    return next((index for index, row in enumerate(rows) if len(_fields(row)) > 1), None)


def is_header(row: Row) -> bool:
    return len(_fields(row)) > 1


def has_price(header: Row) -> bool:
    return "price" in _fields(header)


def lay_out(table: Table) -> Layout:
    columns = _columns(table.header)
    notes: list[str] = []
    if unused := [cell for cell in table.header.filled() if cell not in columns.values()]:
        notes.append(f"columns not used: {listed([shown(cell.text) for cell in unused])}")
    entries: list[Entry] = []
    unquoted, twice_quoted = [], False
    for row in data_rows(table, notes):
        cells = {field: row.cell(top.column) for field, top in columns.items()}
        given = {field for field, cell in cells.items() if not is_blank(cell.text)}
        if "volatility" in given:
            twice_quoted |= "price" in given
            fields = ["maturity", "strike", "volatility"]
        elif "price" in given:
            fields = ["maturity", "strike", "option", "price"]
        else:
            unquoted.append(row.place)
            continue
        fields += ["weight"] * ("weight" in given)
        append(entries, Entry(row.place, {f: cells[f] for f in fields if f in cells}))
    if unquoted:
        notes.append(f"passed over, with no volatility or price: {listed(unquoted)}")
    if twice_quoted:
        notes.append("where a row has both a volatility and a price, the volatility is used")
    return Layout(entries, {field: heading(top.text).unit for field, top in columns.items()}, notes)


def _columns(header: Row) -> dict[str, Cell]:
    candidates: dict[str, list[Cell]] = {}
    for cell in header.filled():
        if field := heading(cell.text).field:
            candidates.setdefault(field, []).append(cell)
    if lacking := _lacking(candidates):
        headings = listed([shown(cell.text) for cell in header.filled()])
        message = f"has no column for {' or for '.join(lacking)}; its headings are {headings}"
        raise Problem.invalid([(header.place, message)])
    columns = {}
    for field, cells in candidates.items():
        first, *others = [cell for cell in cells if heading(cell.text).exact] or cells
        if others:
            message = (
                f"{shown(first.text)} and {shown(others[0].text)} both mean {field}; "
                "remove or rename one"
            )
            raise Problem.invalid([(others[0].place, message)])
        columns[field] = first
    return columns
