"""From a file's bytes to a request's `quotes`, and to what the file states of their market."""

from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Any

from app.limits import MAX_QUOTES
from app.problems import Problem
from app.sheets.dates import Dates
from app.sheets.faults import listed, shown
from app.sheets.quotes import as_grid, as_list, as_surface, chain_columns
from app.sheets.quotes.as_chain import read_chain
from app.sheets.quotes.meanings import columns_of
from app.sheets.quotes.sheet import Given, QuoteSheet
from app.sheets.quotes.stated import dates_of, stated_day, stated_spot
from app.sheets.quotes.values import read_values
from app.sheets.table import Table, read_table
from app.sheets.workbook import is_workbook, read_workbook

_FINDERS = (
    as_list.find_header,
    chain_columns.find_header,
    as_surface.find_header,
    as_grid.find_header,
    as_list.find_partial_header,
)
_WANTED = (
    "A list needs the headings maturity, strike and volatility (or option, with price or with bid "
    "and ask). A grid needs maturities across and strikes down, from a corner that is empty or a "
    "word"
)
_MOST_ROWS = MAX_QUOTES + 10_000  # some have no quote


def read_quotes(data: bytes, *, sheet: str | None = None, **settled: Any) -> QuoteSheet:
    """`settled` are the fields of `Given`. Raises `Problem`, with rows for its fields.

    A positive `spot` tells strikes from maturities and from moneyness. `days_a_year` is for
    maturities given in days or weeks.
    """
    given, notes = Given(**settled), []
    if is_workbook(data):
        page = read_workbook(data, _FINDERS, _WANTED, _MOST_ROWS, sheet=sheet, preferred="mid")
        table = page.table
        if page.others:
            others = listed([shown(name) for name in page.others])
            notes.append(f"sheet used: {shown(page.name)}, and not {others}; --sheet picks another")
    else:
        table = read_table(data, _FINDERS, _WANTED, _MOST_ROWS)
    dates = dates_of(table)
    market: dict[str, Any] = {}
    if given.spot is None and (spot := stated_spot(table)):
        given, market["s0"] = replace(given, spot=spot), spot
    if day := stated_day(table, dates):
        if given.valuation_date is None:
            given, market["valuation_date"] = replace(given, valuation_date=day), day.isoformat()
        elif day != given.valuation_date:
            notes.append(f"the file is of {day}, and is valued on {given.valuation_date}")
    read = _without_expired(_read(table, dates, given), given)
    if not read.quotes:
        reasons = ", ".join(f"{n:,} {why}" for why, n in read.left_out.items())
        message = f"is a header with no quotes below it: {reasons or 'no volatility, and no price'}"
        raise Problem.invalid([(table.header.place, message)])
    stated = [f"{name} {value}" for name, value in market.items()]
    stated += [f"a curve for {name}" for name in read.market]
    notes += [f"from the file: {', '.join(stated)}"] * bool(stated)
    return replace(read, notes=read.notes + notes, market=market | read.market)


def _read(table: Table, dates: Dates, given: Given) -> QuoteSheet:
    if _is_chain(table, given):
        return read_chain(table, dates, given)
    if as_surface.is_surface(table):
        return as_surface.read_surface(table, dates, given)
    is_list = as_list.is_header(table.header)
    layout = as_list.lay_out(table) if is_list else as_grid.lay_out(table, given.spot)
    if not layout.entries:
        return QuoteSheet([], [], [])
    return read_values(layout, table.delimiter, given)


def _is_chain(table: Table, given: Given) -> bool:
    """And not a plain list, whose volatility is its owner's own."""
    if chain_columns.find_header([table.header, *table.rows[:1]]) != 0:
        return False
    found = columns_of(table.header)
    has_sides = any(meant.side for each in found.values() for meant, _ in each)
    has_symbols = bool(chain_columns.symbol_columns(table.rows))
    names_option = has_sides or has_symbols or "option" in found or bool(given.option)
    prices = found.get("bid") if "ask" in found else None
    prices = prices or found.get("price") or found.get("last") or []
    is_paired = len(prices) > 1 and prices[0][0].rank == prices[1][0].rank
    if as_list.find_header([table.header]) is None:
        return bool(prices or has_symbols or has_sides or given.expiry)
    if found.keys() >= {"bid", "ask"}:
        return names_option or is_paired
    return bool(prices) and (names_option or is_paired) and not as_list.has_price(table.header)


def _without_expired(sheet: QuoteSheet, given: Given) -> QuoteSheet:
    today = str(given.valuation_date or "")
    times = [quote["maturity"] for quote in sheet.quotes]
    live = [time > today if isinstance(time, str) else time != 0 for time in times]
    if all(live) or not any(live):  # if none is, the date is at fault, and the request says so
        return sheet
    return replace(
        sheet,
        quotes=list(compress(sheet.quotes, live)),
        entries=list(compress(sheet.entries, live)),
        left_out=sheet.left_out + Counter(expired=live.count(False)),
    )
