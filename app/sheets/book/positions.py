"""A book whose rows also say how much is held, and of which assets."""

from collections import defaultdict
from dataclasses import replace

from app.sheets.book.asides import Aside
from app.sheets.book.columns import Column
from app.sheets.book.holdings import HoldingColumns, Names, Spots
from app.sheets.book.reader import MAX_TRADES, Book, Fault, Trade, open_table, read_rows
from app.sheets.table import Row
from engine.hosting import checkpoint

_SETTLED = (Aside.TICKER, Aside.QUANTITY)  # another column has been taken for these


def read_positions(
    data: bytes, *, days_a_year: float = 365, spots: Spots, most_rows: int = MAX_TRADES
) -> Book:
    """As `read_book`, and each trade has its `position`. `spots` has the market's assets."""
    notes: list[str] = []
    table = open_table(data, notes, most_rows)
    held, names = HoldingColumns.of(table, spots, notes), Names(spots)
    numbers = (each for row in table.rows if not table.overflow(row) for each in held.numbers(row))
    reading = read_rows(table, notes, days_a_year, held.tops.values(), numbers)
    rows = {row.number: row for row in reading.rows}
    by_spot: defaultdict[float | None, list[Row]] = defaultdict(list)

    def completed(trade: Trade, row: Row) -> Trade:
        checkpoint()
        try:
            asset = names.read(held.text("asset", row) if "asset" in held.tops else "")
            trade = trade._replace(asset=asset)
        except ValueError as error:
            trade.faults.append(Fault("asset", str(error)))
        by_spot[spots.get(trade.asset) if isinstance(trade.asset, str) else None].append(row)
        try:
            return trade._replace(quantity=held.quantity(row, reading.cells))
        except ValueError as error:
            trade.faults.append(Fault("quantity", str(error)))
        return trade

    draft = reading.draft
    trades = [completed(t, rows[t.row]) if t.row in rows else t for t in draft.trades]
    columns = draft.columns | {role: Column(top, None) for role, top in held.tops.items()}
    asides = [each for each in reading.asides if each.aside not in _SETTLED]
    draft = replace(draft, trades=trades, columns=columns)
    return reading._replace(draft=draft, asides=asides).book(by_spot)
