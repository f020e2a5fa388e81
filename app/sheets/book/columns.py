"""Which column holds which field."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from app.schemas.spelling import key_meant, nearest, respelled
from app.sheets.book.asides import TO_PASS_OVER, Aside, AsideColumn, aside_of
from app.sheets.book.fields import FIRST_FIELDS, KINDS, LATER_FIELDS, Kind
from app.sheets.faults import Faults, listed, shown
from app.sheets.headings import Heading, read_heading
from app.sheets.numbers import is_blank
from app.sheets.table import Cell, Row, Table
from engine.hosting import checkpoint

_MOST_HEADINGS = 200  # to look at in a row that may be the header
_ALIKE = 0.75  # two letters swapped in a word of four
BASIS_POINTS = re.compile(r"(?<![a-z])(?:in )?(?:bps?|basis points)(?![a-z])", re.I)
_FRACTIONS = (Kind.FRACTION, Kind.FRACTIONS, Kind.LEVELS)
_NO_FIELDS = ("market_cap", "mkt_cap", "issuer")  # though they look like one
# Only words that can mean nothing else. The others that `key_meant` knows are suggested.
_SYNONYMS = {field.replace("_", ""): field for field in KINDS} | {
    word: field
    for field, words in {
        "id": "tradeid dealid",
        "type": "product producttype payoff typ produkt",
        "option": "optiontype callput putcall cp",
        "strike": "k strikeprice basispreis",
        "maturity": "t expiry expiration expirydate expirationdate maturitydate tenor laufzeit "
        "fälligkeit verfall",
        "payment": "paymentdate paydate",
        "barrier": "barrierlevel barriere",
        "kind": "barriertype",
        "fixings": "fixingdates",
        "coupon": "kupon",
        "exercise": "exercisedates",
    }.items()
    for word in words.split()
}
# To pass one of these over would price another trade than the one that the row shows.
_ELSEWHERE = {
    word: place
    for place, words in {
        "the file of --model or --market": "model s0 r rate q dividends volatility vol v0 kappa "
        "sigma",
        "its flag": "epsilon valuation_date day_count",
    }.items()
    for word in words.split()
}


class Column(NamedTuple):
    top: Cell
    unit: str | None


def _heading(text: str) -> Heading:
    text, in_basis_points = BASIS_POINTS.subn("", text)
    exact = read_heading(text, KINDS, {})
    heading = exact if exact.exact else read_heading(text, (), _SYNONYMS)
    if not (in_basis_points and heading.field):
        return heading
    # Unlike `cash (bp)`, `cash bp` is a name of its own.
    is_own = _unit_fault(heading.field, "bp") and not re.search(r"[(\[]", text)
    return Heading(None if is_own else heading.field, "bp")


def _unit_fault(field: str, unit: str | None) -> str | None:
    if unit == "bp":
        return None if KINDS[field] in _FRACTIONS else "is in basis points"
    return None if unit in (None, "%") or KINDS[field] is Kind.TIME else "has a unit of time"


def _fields(row: Row) -> set[str]:
    words = (text for text in row.texts[:_MOST_HEADINGS] if text and not text[0].isdigit())
    return {field for text in words if (field := _heading(text).field)}


def find_header(rows: Sequence[Row]) -> int | None:
    return next((i for i, row in enumerate(rows) if {"type", "maturity"} <= _fields(row)), None)


def find_partial_header(rows: Sequence[Row]) -> int | None:
    """One that lacks a column, so that the message can name it."""
    return next((index for index, row in enumerate(rows) if len(_fields(row)) > 1), None)


def read_columns(
    table: Table, notes: list[str], taken: Collection[Cell] = ()
) -> tuple[dict[str, Column], list[AsideColumn]]:
    """The fields' columns, and the asides. Raises `Problem` if a heading leaves all in doubt."""
    faults, columns = Faults(), dict[str, Column]()
    filled: set[int] = set()
    for row in table.rows:
        checkpoint()
        filled.update(column for column, text in enumerate(row.texts) if not is_blank(text))
    # The first heading may carry the mark of a comment, as NumPy writes it.
    tops = [
        top
        for top in table.header.filled()
        if top not in taken and not _is_marked(top, table.header)
    ]
    unused, asides = [], []
    for top in sorted(tops, key=lambda top: not _heading(top.text).exact):
        field, unit, exact = _heading(top.text)
        if field in LATER_FIELDS and (field in columns or _unit_fault(field, unit)):
            asides.append(AsideColumn(Aside.LOOKALIKE, top, field))
            unused.append(top)
        elif field is None:
            checkpoint()
            if aside := aside_of(top.text, (row.cell(top.column).text for row in table.rows)):
                asides.append(AsideColumn(aside, top))
            elif top.column in filled and (doubt := _doubt(top.text)):
                faults.add(top.place, f"{shown(top.text)} {doubt}, {TO_PASS_OVER}")
            elif top.column in filled and (alike := _later_field_like(top.text)):
                asides.append(AsideColumn(Aside.LOOKALIKE, top, alike))
            if aside is not Aside.STYLE:
                unused.append(top)
        elif field not in columns:
            columns[field] = Column(top, unit)
            if fault := _unit_fault(field, unit):
                faults.add(top.place, f"{shown(top.text)} {fault}; write just {field}")
        elif exact or not _heading(columns[field].top.text).exact:
            both = f"{shown(columns[field].top.text)} and {shown(top.text)}"
            faults.add(top.place, f"{both} both mean {field}; remove or rename one")
        else:
            unused.append(top)
    faults.raise_any()
    if lacking := [field for field in ("type", "maturity") if field not in columns]:
        headings = listed([shown(top.text) for top in table.header.filled()])
        message = f"has no column for {' or for '.join(lacking)}; its headings are {headings}"
        faults.add(table.header.place, message)
    faults.raise_any()
    bare = (table.header.cell(column) for column in filled if column < len(table.header.texts))
    names = [
        shown(top.text) if top.text else f"{top.letters} (no heading)"
        for top in sorted([*unused, *(top for top in bare if not top.text)])
    ]
    if names:
        notes.append(f"columns not used: {listed(names, most=_MOST_HEADINGS)}")
    return dict(sorted(columns.items(), key=lambda pair: pair[1].top.column)), asides


def _is_marked(top: Cell, header: Row) -> bool:
    is_first = top == header.filled()[0]
    return top.text.startswith("#") and not (is_first and _heading(top.text).field)


def _word(text: str) -> str:
    return "_".join(text[:64].lower().partition("(")[0].strip(" %").split())


def _meant(word: str, fields: Sequence[str]) -> str | None:
    # Such as `knock_in` and `upper barrier`.
    parts = (f for f in fields if f.startswith(f"{word}_") or f in word.split("_")[1:])
    akin = next((field for field in parts if KINDS[field] is not Kind.TEXT), None)
    return key_meant(word, fields) or nearest(word, fields) or akin


def _doubt(text: str) -> str | None:
    """Why a heading that is no field cannot just be passed over."""
    word = _word(text)
    if name := respelled(word, _ELSEWHERE):
        return f"is the same for the whole book; give it in {_ELSEWHERE[name]} and remove it here"
    if not (_meant(word, FIRST_FIELDS) or difflib.get_close_matches(word, FIRST_FIELDS, 1, _ALIKE)):
        return None
    if meant := nearest(word, KINDS) or _meant(word, FIRST_FIELDS):
        return f"is not a field; did you mean '{meant}'? Rename it"
    return f"is not a field, but looks like one; the fields are {', '.join(KINDS)}. Rename it"


def _later_field_like(text: str) -> str | None:
    """Such a column is only warned of, so that a book is never refused for a field added since."""
    if (word := _word(text)) in _NO_FIELDS:
        return None
    if "callable" in word.split("_"):
        return "issuer_call"
    alike = difflib.get_close_matches(word, LATER_FIELDS, 1, _ALIKE)
    return _meant(word, LATER_FIELDS) or next(iter(alike), None)
