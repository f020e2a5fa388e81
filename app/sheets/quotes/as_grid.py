"""Volatilities in a grid, with strikes down its first column and maturities across."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from app.problems import Problem
from app.schemas.times import MAX_YEARS
from app.sheets.dates import is_date, tenor
from app.sheets.faults import Faults, shown
from app.sheets.numbers import Numbers, is_blank, readings
from app.sheets.quotes.layout import Entry, Layout, append, data_rows, heading
from app.sheets.table import Cell, Row, Table


def _is_time(text: str) -> bool:
    """Plainly so: a bare number may be a strike."""
    return is_date(text) or bool(tenor(text))


def _is_label(text: str) -> bool:
    return bool(readings(text)) or _is_time(text)


def _has_labels(cells: Sequence[Cell]) -> bool:
    """Half are enough, so that a message can name the others. `Mar-27` is one such."""
    return 0 < len(cells) <= 2 * sum(any(map(str.isdigit, cell.text[:64])) for cell in cells)


def find_header(rows: Sequence[Row]) -> int | None:
    for index, (row, below) in enumerate(pairwise(rows)):
        first = below.filled()[0]
        left, across = row.texts[: first.column], row.filled()
        if (
            _is_label(first.text)
            and not any(left)
            and not _is_label(row.cell(first.column).text)
            and _has_labels([cell for cell in across if cell.column > first.column])
        ):
            return index
    return None


def lay_out(table: Table, spot: float | None) -> Layout:
    notes: list[str] = []
    rows = list(data_rows(table, notes))
    if not rows:
        return Layout([], {}, notes)
    side = table.rows[0].filled()[0].column
    corner = table.header.cell(side)
    across = {cell.column: cell for cell in table.header.filled() if cell.column > side}
    down = [row.cell(side) for row in rows]
    _refuse_two_headers(table, corner, list(across))
    top, left = "maturity", "strike"
    if not any(_is_time(cell.text) for cell in across.values()):
        if _is_time(down[0].text):
            top, left = left, top
        else:
            _refuse_if_transposed(table, list(across.values()), down, spot)
    entries: list[Entry] = []
    faults = Faults()
    for row, label in zip(rows, down, strict=True):
        for cell in row.filled():
            if cell.column == side or is_blank(cell.text):
                continue
            if cell.column in across:
                cells = {top: across[cell.column], left: label, "volatility": cell}
                append(entries, Entry(cell.place, cells))
            else:
                faults.add(cell.place, f"{shown(cell.text)} has no {top} above it")
    faults.raise_any()
    return Layout(entries, _units(corner), notes)


def _units(corner: Cell) -> dict[str, str | None]:
    """From a corner such as `vol %` or `strike / days`."""
    units: dict[str, str | None] = {}
    for part in re.split(r"[\\/|]", corner.text[:200]):
        field, unit, _ = heading(part)
        if unit == "%":
            of_strikes = field == "strike" or "moneyness" in part.lower()
            units["strike" if of_strikes else "volatility"] = unit
        elif unit:
            units["maturity"] = unit
    return units


def _refuse_two_headers(table: Table, corner: Cell, columns: Sequence[int]) -> None:
    """A row of rates or forwards below the maturities would pass for the header."""
    if not table.title or heading(corner.text).field == "strike":
        return
    above = table.title[-1]
    # Above a single column, `Spot,4468` is as good a title as any.
    is_like = len(columns) > 1 or heading(above.cell(corner.column).text).field == "strike"
    if is_like and all(_is_label(above.cell(column).text) for column in columns):
        message = f"could be the header, and so could {above.place}; keep only the maturities"
        raise Problem.invalid([(table.header.place, message)])


def _refuse_if_transposed(
    table: Table, across: Sequence[Cell], down: Sequence[Cell], spot: float | None
) -> None:
    """With bare numbers on both sides, only their sizes tell strikes from years."""
    texts = (text for row in (table.header, *table.rows[:50]) for text in row.texts)
    numbers = Numbers(texts, table.delimiter)
    try:
        tops, lefts = ([numbers.read(cell.text) for cell in side] for side in (across, down))
    except ValueError:
        return  # it is named when the cells are read
    if min(*tops, *lefts) <= 0 or max(lefts) > MAX_YEARS:
        return
    if spot is None:
        transposed = min(tops) > max(lefts) and max(tops) > MAX_YEARS
    else:
        top, left = (max(abs(math.log(x) - math.log(spot)) for x in xs) for xs in (tops, lefts))
        transposed = top < left and spot / 3 < median(tops) < 3 * spot and max(len(tops), left) > 1
    if transposed:
        message = (
            "seems to hold strikes, and the first column maturities. Put strikes down and "
            "maturities across, or write the maturities as dates or with a unit, as in 0.5y"
        )
        raise Problem.invalid([(table.header.place, message)])
