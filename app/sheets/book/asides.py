"""Columns that are no field, and yet may show that a row is not the trade that would be priced."""

import re
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from app.sheets.faults import listed, shown
from app.sheets.numbers import is_blank, readings
from app.sheets.table import Cell, Row
from engine.hosting import checkpoint

_LONGEST = 80
_SAME_SPOT, _OTHER_STOCK = 0.001, 0.1  # distances from the model's spot, as fractions of it
TO_PASS_OVER = "or begin the heading with # to have the column passed over"


class Aside(Enum):
    TICKER = auto()
    SPOT = auto()
    QUANTITY = auto()
    SIDE = auto()
    STYLE = auto()
    LOOKALIKE = auto()
    CURRENCY = auto()


_STOCK = "(underlying|underlier|underlyer|undl|und|ul|asset|stock|share|equity|index|basiswert)"
_CODE = "(ticker|symbol|sym|ric|bbg|bloomberg|root)"
# Of a heading's letters. A bare `isin` or `name` is the trade's own, and differs in every row.
_HEADINGS = {
    aside: re.compile(pattern)
    for aside, pattern in {
        Aside.TICKER: f"(?!shares)({_STOCK}{{1,2}}(name|id|code|isin)?|{_STOCK}?{_CODE}{{1,2}}"
        "(name|code)?|company|aktie)s?",
        Aside.SPOT: f"(ref|reference|current|{_STOCK})?spot(price|px|level|ref)?"
        f"|{_STOCK}(price|px|level|last|close)|kassakurs",
        Aside.QUANTITY: "(net|trade|position|contract|lot)?(quantity|qty|size|multiplier)"
        "|(net)?(position|pos)|(n|no|num|number)?(of)?(units|lots|contracts|shares|options)"
        "|holding|volume|nominal|menge|anzahl|stück|stückzahl",
        Aside.SIDE: "side|direction|buy(or)?sell|bs|long(or)?short|ls|sign|kaufverkauf",
        Aside.STYLE: "(exercise|option)?style|exercisetype",
        Aside.CURRENCY: "currency|ccy|währung",
    }.items()
}
BOUGHT = {"buy", "bought", "long", "b", "l", "+", "kauf"}
SOLD = {"sell", "sold", "short", "s", "-1", "verkauf"}
# What follows the stock's own code in an option's symbol, or in Bloomberg's.
_AFTER_TICKER = re.compile(
    r" ?\d{6}[CP][\d.]+$|( [A-Z]{2})?( [\d/]+ [CP][\d.]+)? (INDEX|EQUITY|CURNCY|COMDTY)$"
)


class AsideColumn(NamedTuple):
    aside: Aside
    top: Cell
    field: str | None = None  # that a lookalike resembles

    def said(self, cell: Cell) -> str:
        return f"{shown(cell.text)} under {shown(self.top.text)}"


class Findings(NamedTuple):
    """Messages, by row."""

    faults: dict[int, str]
    warnings: dict[int, list[str]]


def letters_of(heading: str) -> str:
    return "".join(filter(str.isalpha, heading[:_LONGEST].lower().partition("(")[0]))


def aside_of(heading: str, texts: Iterable[str]) -> Aside | None:
    """`texts` are the column's: a `side` may hold calls and puts, and a `direction` up and down."""
    letters = letters_of(heading)
    aside = next((each for each, form in _HEADINGS.items() if form.fullmatch(letters)), None)
    if aside is Aside.SIDE and letters in ("side", "direction"):
        is_side = any(text.lower() in SOLD or _is_one_bought(text) for text in texts)
        return aside if is_side else None
    return aside


def examine(columns: Sequence[AsideColumn], rows: Sequence[Row], spot: float | None) -> Findings:
    """`spot` is the model's, if it has just one."""
    found = Findings({}, {})
    at_spot: set[int] = set()
    for column in sorted(columns, key=lambda each: each.aside is not Aside.SPOT):
        checkpoint()
        cells = [cell for row in rows if not is_blank((cell := row.cell(column.top.column)).text)]
        if column.aside is Aside.TICKER:
            found.faults.update(_other_stocks(column, cells, at_spot) | found.faults)
        elif column.aside is Aside.SPOT and spot:
            at_spot |= _compare_spots(column, cells, spot, found)
        elif column.aside not in (Aside.STYLE, Aside.LOOKALIKE):  # those depend on the product
            for cell, effect in _dropped(column.aside, cells):
                message = f"{column.said(cell)} is not used: {effect}, {TO_PASS_OVER}"
                found.warnings.setdefault(cell.row, []).append(message)
    return found


def _compare_spots(
    column: AsideColumn, cells: list[Cell], spot: float, found: Findings
) -> set[int]:
    """Returns the rows whose spot is near the model's."""
    near = set()
    for cell in cells:
        checkpoint()
        if not (values := readings(cell.text).values()):
            continue
        distance = min(abs(value / spot - 1) for value in values)
        message = (
            f"{column.said(cell)} is not the model's spot, {spot:g}; "
            f"price the row with a model of its own, {TO_PASS_OVER}"
        )
        if distance > _OTHER_STOCK:
            found.faults[cell.row] = message
            continue
        near.add(cell.row)
        if distance > _SAME_SPOT:
            found.warnings.setdefault(cell.row, []).append(message)
    return near


def _other_stocks(column: AsideColumn, cells: list[Cell], at_spot: set[int]) -> dict[int, str]:
    """A model has no name, so only the rows' spots can show which of several stocks it is of."""
    tickers = {cell.row: ticker(cell.text) for cell in cells}
    if len(names := list(dict.fromkeys(tickers.values()))) < 2:
        return {}
    modelled = {ticker for row, ticker in tickers.items() if row in at_spot}
    message = (
        f"is one of several underlyings ({listed([shown(name) for name in names], 4)}), and a "
        f"book has one model; price each in a book of its own, {TO_PASS_OVER}"
    )
    others = (cell for cell in cells if modelled != {tickers[cell.row]})
    return {cell.row: f"{column.said(cell)} {message}" for cell in others}


def ticker(text: str) -> str:
    """`^SPX`, `spx` and `SPX Index` are one."""
    checkpoint()
    return _AFTER_TICKER.sub("", " ".join(text[:_LONGEST].upper().split())).lstrip("^.$")


def _dropped(aside: Aside, cells: list[Cell]) -> Iterable[tuple[Cell, str]]:
    """The cells that would change the row's value, and what is priced instead."""
    if aside is Aside.CURRENCY:
        effect = "the price is in the model's one currency; split the book by currency"
        changing = cells if len({cell.text.upper() for cell in cells}) > 1 else []
    elif aside is Aside.SPOT:
        effect, changing = "the spots are the model's; give them there", cells
    else:
        effect = "the price and Greeks are for one unit, bought; scale them by the position"
        changing = [cell for cell in cells if not _is_one_bought(cell.text)]
    return ((cell, effect) for cell in changing)


def _is_one_bought(text: str) -> bool:
    checkpoint()
    return text.lower() in BOUGHT or set(readings(text).values()) == {1}
