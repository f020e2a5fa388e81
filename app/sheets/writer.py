"""Rows as a CSV file in which a spreadsheet takes no text for a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

Value = str | float | bool | None

# A spreadsheet that expects another delimiter ignores our quotes, and starts a cell after any.
_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[,;\t\r\n]))(?=(?:[^\S\t\r\n]|")*[=+@-])')
_CONVERTED = re.compile(r"\d[\d.,:/ eE%-]*", re.ASCII)  # Excel makes 007 a number, and 1-2 a date


class Dialect(NamedTuple):
    delimiter: str
    decimal_mark: str
    flags: tuple[str, str]  # false and true
    for_excel: bool


DIALECTS = {
    "plain": Dialect(",", ".", ("false", "true"), for_excel=False),
    "excel": Dialect(",", ".", ("FALSE", "TRUE"), for_excel=True),
    "excel-de": Dialect(";", ",", ("FALSCH", "WAHR"), for_excel=True),
}


def as_csv(rows: Iterable[Sequence[Value]], dialect: Dialect) -> bytes:
    """UTF-8, which Excel knows only by a byte-order mark. Numbers keep all their digits."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=dialect.delimiter)
    writer.writerows([_cell(value, dialect) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig" if dialect.for_excel else "utf-8")


def _cell(value: Value, dialect: Dialect) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return dialect.flags[value]
    if not isinstance(value, str):
        return repr(float(value)).replace(".", dialect.decimal_mark)
    value = _FORMULA.sub("'", value)
    return f'="{value}"' if dialect.for_excel and _CONVERTED.fullmatch(value) else value
