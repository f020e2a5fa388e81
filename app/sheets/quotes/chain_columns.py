"""Which of a chain's columns serve: one set for each row, or calls' and puts' side by side."""

from collections.abc import Sequence
from typing import NamedTuple

from app.problems import Problem
from app.sheets.faults import listed, shown
from app.sheets.numbers import readings
from app.sheets.quotes.meanings import Meaning, columns_of, side_named, texts_under
from app.sheets.quotes.sheet import Given
from app.sheets.quotes.symbols import contract_of
from app.sheets.table import Cell, Row, Table

MEASURES = (("bid", "ask"), ("price",), ("last",), ("volatility",))  # the best first
_SAMPLE = 5  # rows in which to look for symbols

Candidates = list[tuple[Meaning, Cell]]


class Side(NamedTuple):
    option: str | None  # None where each row says
    columns: dict[str, Cell]  # by field


class ChainColumns(NamedTuple):
    sides: list[Side]
    measure: tuple[str, ...]
    is_labelled: bool  # whether the file names its sides


def symbol_columns(rows: Sequence[Row]) -> list[int]:
    """Those with options' symbols, under whatever heading."""
    cells = (cell for row in rows[:_SAMPLE] for cell in row.filled()[:200])
    return sorted({cell.column for cell in cells if contract_of(cell.text)})


def find_header(rows: Sequence[Row]) -> int | None:
    for index, row in enumerate(rows):
        found = columns_of(row)
        if any(found.keys() >= set(measure) for measure in MEASURES) and (
            "strike" in found or (not _has_numbers(row) and symbol_columns(rows[index + 1 :][:1]))
        ):
            return index
    return None


def _has_numbers(row: Row) -> bool:
    return any(map(readings, row.texts))


def choose_columns(table: Table, given: Given) -> ChainColumns:
    found = columns_of(table.header)
    measures = [measure for measure in MEASURES if found.keys() >= set(measure)]
    # Out of hours, every bid may be 0.
    filled = (each for each in measures if _has_values(found[each[0]], table.rows))
    measure = next(filled, measures[0])
    symbols = [table.header.cell(column) for column in symbol_columns(table.rows)]
    found["symbol"] = [(Meaning("symbol", 0), cell) for cell in symbols]
    found["ticker"] = [pair for pair in found.get("ticker", ()) if pair[1] not in symbols]
    if len(found.get("option", ())) > 1 or symbols:  # `type` may be anything
        found["option"] = [p for p in found.get("option", ()) if _names_sides(p[1], table.rows)]
    found = {field: candidates for field, candidates in found.items() if candidates}
    quoted = _best(found[measure[0]])
    is_named = any(meant.side for meant, _ in quoted)
    if len(quoted) > 2 or (len(quoted) == 2 and "option" in found and not is_named):
        first, second = quoted[0][1], quoted[1][1]
        message = f"{shown(first.text)} and {shown(second.text)} both mean {measure[0]}"
        raise Problem.invalid([(second.place, f"{message}; remove or rename one")])
    order = _order_of_sides(table)
    options: Sequence[str | None] = [None]
    if is_named:
        options = [meant.side for meant, _ in quoted]
    elif len(quoted) == 2:
        options = order or ["call", "put"]
    sides = [_side(found, option, index) for index, option in enumerate(options)]
    if len({side.columns[field] for side in sides for field in measure}) < len(measure) * len(
        sides
    ):
        message = "needs a bid and an ask for the calls, and a bid and an ask for the puts"
        raise Problem.invalid([(table.header.place, message)])
    _check_complete(table, sides[0], measure, given)
    return ChainColumns(sides, measure, is_named or bool(order))


def _has_values(candidates: Candidates, rows: Sequence[Row]) -> bool:
    texts = (text for _, top in candidates for text in texts_under(top, rows))
    return any(value > 0 for text in texts for value in readings(text).values())


def _names_sides(top: Cell, rows: Sequence[Row]) -> bool:
    return any(map(side_named, texts_under(top, rows[:_SAMPLE])))


def _best(candidates: Candidates) -> Candidates:
    return [pair for pair in candidates if pair[0].rank == candidates[0][0].rank]


def _order_of_sides(table: Table) -> list[str]:
    """As `Calls` and `Puts` stand, in the header or above it."""
    for row in (table.header, *table.title[-1:]):
        order = list(dict.fromkeys(filter(None, map(side_named, row.texts))))
        if len(order) == 2:
            return order
    return []


def _side(found: dict[str, Candidates], option: str | None, index: int) -> Side:
    columns = {}
    for field, candidates in found.items():
        if own := [pair for pair in candidates if pair[0].side in (option, None)]:
            best = [pair for pair in own if option and pair[0].side == option] or _best(own)
            columns[field] = best[0 if best[0][0].side else min(index, len(best) - 1)][1]
    return Side(option, columns)


def _check_complete(table: Table, side: Side, measure: Sequence[str], given: Given) -> None:
    has = side.columns.keys()
    names_expiry = has & {"symbol", "maturity", "days"}
    headings = listed([shown(cell.text) for cell in table.header.filled()])
    if not (names_expiry or given.expiry):
        message = f"is required, as no column names the expiry; the headings are {headings}"
        raise Problem.invalid([("expiry", message)])
    if not (side.option or given.option or has & {"symbol", "option"} or "volatility" in measure):
        message = f"has no column for option (call or put); its headings are {headings}"
        raise Problem.invalid([(table.header.place, f"{message}. Add one, or give --option")])
