"""A sheet of scenarios: one a row, with shocks such as -10% and 25bp."""

import re
from collections.abc import Sequence

from app.sheets.book.asides import TO_PASS_OVER, letters_of
from app.sheets.book.cells import Cells
from app.sheets.book.columns import BASIS_POINTS, Column
from app.sheets.book.fields import Kind
from app.sheets.book.holdings import Names
from app.sheets.faults import Faults, shown
from app.sheets.numbers import is_blank
from app.sheets.table import Row, Table, read_table
from app.sheets.workbook import is_workbook, read_workbook

_MOST_ROWS = 1000
_WANTED = "Scenarios need the headings id, and any of spot, volatility, rate and asset"
_SHOCKS = ("spot", "volatility", "rate")
_POINTS = re.compile(r" ?(?<![a-z])(?<!basis )(?:vol )?(?:pts?|points?|vols)\b", re.I)
_MOVE = "(shock|shift|move|change|bump)?"
_HEADINGS = {
    field: re.compile(pattern)
    for field, pattern in {
        "id": "id|name|scenario(id|name)?|szenario",
        "spot": f"(spot|price|equity){_MOVE}",
        "volatility": f"(volatility|vol){_MOVE}",
        "rate": f"(r|rates?|interestrates?){_MOVE}",
        "asset": "asset|ticker|symbol|underlying",
        "remark": "(description|comment|note|remark)s?",
    }.items()
}


def read_scenarios(data: bytes, assets: Sequence[str]) -> dict[int, dict[str, object]]:
    """By row, as a request has them. Raises `Problem`, since a shock must not be left out."""
    if is_workbook(data):
        table = read_workbook(data, [_header], _WANTED, _MOST_ROWS, preferred="scenarios").table
    else:
        table = read_table(data, [_header], _WANTED, _MOST_ROWS)
    columns, faults, names = _columns(table), Faults(), Names(dict.fromkeys(assets))
    rows = [row for row in table.rows if not _is_remark(row)]
    written = {
        (row.number, field): cell
        for row in rows
        for field, column in columns.items()
        if (cell := row.cell(column.top.column)).text
    }
    shocks = {
        key: _POINTS.sub("%", cell.text) if key[1] == "volatility" else cell.text
        for key, cell in written.items()
        if key[1] in _SHOCKS and (cell.text.startswith("#") or not is_blank(cell.text))
    }
    cells = Cells(((Kind.FRACTION, text) for text in shocks.values()), table.delimiter, 365)
    scenarios: dict[int, dict[str, object]] = {row.number: {} for row in rows}
    for row in rows:
        if spill := table.overflow(row):
            faults.add(row.place, spill)
    for (number, field), cell in written.items():
        try:
            if text := shocks.get((number, field)):
                scenarios[number][field] = cells.read(Kind.FRACTION, text, columns[field].unit)
            elif field == "id":
                scenarios[number][field] = cell.text
            elif field == "asset" and (cell.text in assets or not _is_all(cell.text)):
                if isinstance(asset := names.read(cell.text), list):
                    raise ValueError("names several; name one, or empty the cell to move them all")
                scenarios[number][field] = asset
        except ValueError as error:
            faults.add(cell.place, f"{shown(cell.text)} {error}")
    if not rows:
        faults.add(table.header.place, "is a header with no scenarios below it")
    faults.raise_any()
    return scenarios


def _is_all(text: str) -> bool:
    return text.lower() in ("all", "*") or (is_blank(text) and not text.startswith("#"))


def _is_remark(row: Row) -> bool:
    return len(filled := row.filled()) == 1 and bool(re.match(r"#(\s|$)", filled[0].text))


def _meaning(text: str) -> tuple[str | None, str | None]:
    """A heading's field and unit."""
    text, in_basis_points = BASIS_POINTS.subn("", text)
    text = _POINTS.sub("%", text)
    letters = letters_of(re.sub(r"\bin ?%", "", text))
    field = next((field for field, form in _HEADINGS.items() if form.fullmatch(letters)), None)
    return field, "bp" if in_basis_points else "%" if "%" in text else None


def _header(rows: Sequence[Row]) -> int | None:
    def is_header(row: Row) -> bool:
        return any(_meaning(text)[0] in _SHOCKS for text in row.texts[:20])

    return next((index for index, row in enumerate(rows) if is_header(row)), None)


def _columns(table: Table) -> dict[str, Column]:
    columns, faults = dict[str, Column](), Faults()
    for top in map(table.header.cell, range(len(table.header.texts))):
        field, unit = _meaning(top.text)
        is_marked = top.text.startswith("#") and not (field and top == table.header.filled()[0])
        if is_marked or field == "remark" or not any(r.cell(top.column).text for r in table.rows):
            continue
        if field is None:
            mend = f"head it id, spot, volatility, rate or asset, {TO_PASS_OVER}"
            faults.add(top.place, f"{shown(top.text)} is not a scenario's field; {mend}")
        elif columns.setdefault(field, Column(top, unit)).top != top:
            faults.add(top.place, f"{shown(top.text)} is a second {field}; remove one")
    faults.raise_any()
    return columns
