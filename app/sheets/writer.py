"""Rows as a CSV file or a workbook, in which a spreadsheet takes no text for a formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from app.sheets.numbers import readings

Value = str | float | bool | None

# A spreadsheet that expects another delimiter ignores our quotes, and starts a cell after any.
_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[,;\t\r\n]))(?=(?:[^\S\t\r\n]|")*[=+@-])')
_CONVERTED = re.compile(r"\d[\d.,:/ eE%-]*", re.ASCII)  # Excel makes 007 a number, and 1-2 a date
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,10})(?:[.,](\d{1,20}))?(%?)", re.ASCII)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDTHS = 12, 40  # of a workbook's columns, in characters


class Copied(str):
    """A cell of the user's file. It stays as it was written, and a plain number stays a number."""

    def number(self) -> tuple[float, str] | None:
        """With the format that shows its digits. `007` is none, and `4.500` is in doubt."""
        if not (parts := _PLAIN_NUMBER.fullmatch(self)):
            return None
        value, *others = set(readings(self).values())
        return None if others else (value, f"0.{'0' * len(parts[1] or '')}".rstrip(".") + parts[2])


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
    if isinstance(value, Copied) and value.number():
        return re.sub("[.,]", dialect.decimal_mark, value)
    value = _FORMULA.sub("'", value)
    return f'="{value}"' if dialect.for_excel and _CONVERTED.fullmatch(value) else value


def as_workbook(sheets: Mapping[str, Iterable[Sequence[Value]]]) -> bytes:
    """Each sheet's first row is its header."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(page: Any, value: Value) -> Any:
        if not isinstance(value, str):
            return value
        if isinstance(value, Copied) and (number := value.number()):
            made = WriteOnlyCell(page, number[0])
            made.number_format = number[1]
            return made
        made = WriteOnlyCell(page, _NOT_IN_XML.sub("\ufffd", value))
        made.data_type = "s"  # or `=1` would be a formula, and `#N/A` an error
        if _FORMULA.match(value):
            made.quotePrefix = True  # so that it stays text when it is edited
        return made

    book, data = Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        page, body = book.create_sheet(name), iter(rows)
        page.freeze_panes = "A2"
        header = [cell(page, str(heading)) for heading in next(body)]
        for column, top in enumerate(header, 1):
            top.font = Font(bold=True)
            width = min(max(len(top.value) + 2, _WIDTHS[0]), _WIDTHS[1])
            page.column_dimensions[get_column_letter(column)].width = width
        page.append(header)
        for row in body:
            page.append([None if value == "" else cell(page, value) for value in row])
    book.save(data)
    return data.getvalue()
