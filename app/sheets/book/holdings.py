"""The columns that say how much is held, and of what."""

import difflib
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from app.sheets.book.asides import (
    BOUGHT,
    SOLD,
    TO_PASS_OVER,
    Aside,
    AsideColumn,
    aside_of,
    letters_of,
    ticker,
)
from app.sheets.book.cells import Cells
from app.sheets.book.fields import Kind
from app.sheets.faults import Faults, listed, shown
from app.sheets.numbers import is_blank
from app.sheets.table import Cell, Row, Table
from engine.hosting import checkpoint

Spots = Mapping[str, float | None]  # by the name of each asset in the market

_SAMPLE = 200  # rows that show what a column holds
_AGGREGATE = re.compile(r"min|max|basket|(worst|best)[ _-]?of", re.I)  # the field `underlying`
_MULTIPLIER = re.compile(r".*(multiplier|mult|pointvalue)|(contract|lot)size")
_VAGUE = re.compile(
    r"volume|nominal|amount|long|short|buy|sell|bought|sold|.+(qty|quantity)|(qty|quantity).+"
)
_OWED = re.compile(r"\((.+)\)|(.+)-")  # as accounts write a negative number
_JOINT = re.compile(r"[|;,/+&\n]")


class HoldingColumns(NamedTuple):
    tops: dict[str, Cell]  # for `asset`, `quantity`, `side` and `multiplier`

    @classmethod
    def of(cls, table: Table, spots: Spots, notes: list[str]) -> "HoldingColumns":
        """Raises `Problem` if the headings leave the positions in doubt."""
        found: dict[str, list[Cell]] = {}
        for top in table.header.filled():
            checkpoint()
            if role := None if top.text.startswith("#") else _role(top, table):
                found.setdefault(role, []).append(top)
        vague, tops, faults = found.pop("vague", []), {}, Faults()
        for role, rivals in found.items():
            exact = [top for top in rivals if letters_of(top.text) == role]
            if role == "asset" and not exact:
                known = [top for top in rivals if _names_assets(top, table, spots)] or rivals
                alike = {tuple(map(ticker, _sample(top, table))) for top in known}
                rivals = known[:1] if len(alike) == 1 else known
            tops[role], *others = exact or rivals
            for top in others:
                both = f"{shown(tops[role].text)} and {shown(top.text)}"
                mend = f"head just one so, {TO_PASS_OVER}"
                faults.add(top.place, f"{both} may both be the {role}; {mend}")
        if "quantity" not in tops:
            for top in vague:
                mend = f"head one column quantity, negative for a short position, {TO_PASS_OVER}"
                faults.add(top.place, f"{shown(top.text)} may be the quantity; {mend}")
            notes.append("there is no column quantity, so each row is one unit")
        if "asset" not in tops and len(spots) != 1:
            choice = f", with one of {listed([shown(name) for name in spots])}" * bool(spots)
            faults.add(table.header.place, f"has no column for asset; add one{choice}")
        faults.raise_any()
        if others := [top for role, top in tops.items() if role in ("side", "multiplier")]:
            notes.append(f"the quantities allow for {listed([shown(t.text) for t in others])}")
        return cls(tops)

    def numbers(self, row: Row) -> Iterator[tuple[Kind, str]]:
        """They too show the file's decimal mark."""
        for role in self.tops.keys() & {"quantity", "multiplier"}:
            yield Kind.NUMBER, _signed(self.text(role, row))

    def text(self, role: str, row: Row) -> str:
        return row.cell(self.tops[role].column).text

    def quantity(self, row: Row, cells: Cells) -> float:
        """Raises `ValueError`."""
        quantity = self._number("quantity", row, cells)
        if (multiplier := self._number("multiplier", row, cells)) <= 0:
            raise ValueError(f"{self._said('multiplier', row)} must be more than 0")
        if "side" in self.tops:
            if (side := self.text("side", row).lower()) in SOLD:
                quantity = -abs(quantity)  # exports may give the sign as well
            elif side not in (*BOUGHT, "1", "+1"):
                raise ValueError(f"{self._said('side', row)} must be buy or sell, or long or short")
            elif quantity < 0:
                raise ValueError(f"is negative, and {self._said('side', row)} is not; mend one")
        return quantity * multiplier

    def _number(self, role: str, row: Row, cells: Cells) -> float:
        if role not in self.tops:
            return 1.0
        if is_blank(text := self.text(role, row)):
            raise ValueError(f"has nothing under {shown(self.tops[role].text)}; write a number")
        try:
            return cells.count(_signed(text))
        except ValueError as error:
            raise ValueError(f"{self._said(role, row)} {error}") from None

    def _said(self, role: str, row: Row) -> str:
        return AsideColumn(Aside.QUANTITY, self.tops[role]).said(row.cell(self.tops[role].column))


class Names:
    """Reads a cell as the market's names, which `^SPX` and `spx Index` find too."""

    def __init__(self, spots: Spots) -> None:
        self._names = list(spots)
        self._name = cache(self._meant)

    def _meant(self, text: str) -> str:
        alike = [name for name in self._names if ticker(name) == ticker(text)]
        return alike[0] if len(alike) == 1 else text

    def read(self, text: str) -> str | list[str]:
        """Raises `ValueError`. A name that the market lacks is left for it to refuse."""
        if text in self._names:
            return text
        if is_blank(text):
            if len(self._names) == 1:
                return self._names[0]
            raise ValueError("is empty; name one, or several as in SPX|SX5E")
        if (name := self._name(text)) in self._names:
            return name
        names = [self._name(part.strip()) for part in _JOINT.split(text, 64)]
        if not set(names) <= set(self._names):  # only a bar is sure not to be part of a name
            names = [self._name(part.strip()) for part in text.split("|", 64)]
        return names if len(names) > 1 else names[0]


def _signed(text: str) -> str:
    return f"-{owed[1] or owed[2]}" if (owed := _OWED.fullmatch(text)) else text


def _sample(top: Cell, table: Table) -> list[str]:
    texts = (row.cell(top.column).text for row in table.rows[:_SAMPLE])
    return [text for text in texts if not is_blank(text)]


def _names_assets(top: Cell, table: Table, spots: Spots) -> bool:
    names = set(map(ticker, spots))
    return any(ticker(text.partition("|")[0]) in names for text in _sample(top, table))


def _role(top: Cell, table: Table) -> str | None:
    if not any(row.cell(top.column).text for row in table.rows):
        return "quantity" if letters_of(top.text) in ("quantity", "qty") else None
    letters, texts = letters_of(top.text), _sample(top, table)
    aside = aside_of(top.text, (row.cell(top.column).text for row in table.rows))
    if aside is Aside.TICKER:
        is_field = letters == "underlying" and (not texts or any(map(_AGGREGATE.fullmatch, texts)))
        return None if is_field else "asset"
    has_sides = any(text.isalpha() and text.lower() in BOUGHT | SOLD for text in texts)
    if aside is Aside.SIDE or (
        has_sides and (aside is Aside.QUANTITY or letters in ("action", "way"))
    ):
        return "side"
    if _MULTIPLIER.fullmatch(letters):
        return "multiplier"
    if aside is Aside.QUANTITY and letters not in ("volume", "nominal"):
        return "quantity"
    is_misspelt = difflib.get_close_matches(letters, ["quantity", "qty", "position"], 1, 0.8)
    is_number = any(character.isdigit() for text in texts for character in text)
    return "vague" if is_number and (is_misspelt or _VAGUE.fullmatch(letters)) else None
