"""From an .xlsx workbook to a table, with each cell as the text that a CSV file would have."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime, time
from decimal import Decimal
from itertools import chain, islice
from typing import Any, NamedTuple

from app.problems import Problem
from app.sheets.faults import listed, shown
from app.sheets.table import (
    MAX_COLUMNS,
    MAX_LINES,
    MAX_TITLE_ROWS,
    HeaderFinder,
    Row,
    Table,
    row_of,
    table_of,
)
from app.sheets.text import check_size
from engine import OutOfTime
from engine.hosting import checkpoint

MAX_UNPACKED = 64 * 2**20
_MOST_PARTS = 2000
_MOST_SHEETS = 50  # in which to look for a header
_MOST_CELLS = 5_000_000  # with the empty ones, which cost time and no space


class Worksheet(NamedTuple):
    table: Table
    name: str
    others: list[str]  # the sheets that were not read


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_workbook(
    data: bytes,
    finders: Sequence[HeaderFinder],
    wanted: str,
    most_rows: int,
    *,
    sheet: str | None = None,
    preferred: str | None = None,
) -> Worksheet:
    """As `read_table`, of `sheet` or else the first visible one with a header, from `preferred`."""
    check_size(data)
    with _opened(data) as book:
        pages = {page.title: page for page in book.worksheets}
        names = [name for name, page in pages.items() if page.sheet_state == "visible"]
        if sheet is not None:
            names = [name for name in pages if name.strip().lower() == sheet.strip().lower()]
            if not names:
                known = listed([shown(name) for name in pages])
                raise Problem.invalid([("sheet", f"must be one of {known}")])
        names.sort(key=lambda name: name.strip().lower() != preferred)
        for name in names[:_MOST_SHEETS]:
            rows = _rows(pages[name])
            sample = list(islice(rows, MAX_TITLE_ROWS + 1))
            for find in finders:
                if (index := find(sample)) is not None:
                    # Its numbers have decimal points, like those of a file parted by commas.
                    table = table_of(chain(sample, rows), index, ",", most_rows)
                    return Worksheet(table, name, [other for other in pages if other != name])
    raise Problem(400, f"No sheet has a header in its first {MAX_TITLE_ROWS} rows. {wanted}.")


@contextmanager
def _opened(data: bytes) -> Iterator[Any]:
    try:
        _check_unpacked(data)
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it lacks
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
    except (Problem, OutOfTime):
        raise
    except Exception:  # a damaged part may raise anything, from zlib, the XML parser or openpyxl
        detail = "The file is a damaged workbook, or another zip archive; open it and save as CSV."
        raise Problem(400, detail) from None


def _check_unpacked(data: bytes) -> None:
    """By the archive's directory: `zipfile` reads no more of a part than is declared there."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if len(parts) > _MOST_PARTS:
        raise Problem(413, f"The workbook has more than {_MOST_PARTS:,} parts; save as CSV.")
    if sum(part.file_size for part in parts) > MAX_UNPACKED:
        limit = f"{MAX_UNPACKED // 2**20} MiB"
        raise Problem(413, f"The workbook unpacks to more than {limit}; save as CSV.")
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise zipfile.BadZipFile  # no spreadsheet uses the others, whose output is unbounded


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs state them wrongly
    seen = 0
    for number, cells in enumerate(page.iter_rows(), 1):
        checkpoint()
        if (seen := seen + 1 + len(cells)) > _MOST_CELLS:
            raise Problem(413, f"The sheet spans more than {_MOST_CELLS:,} cells.")
        if row := row_of(number, [_text(cell) for cell in cells[:MAX_COLUMNS]]):
            if number > MAX_LINES:
                raise Problem(413, f"The sheet has more than {MAX_LINES:,} rows.")
            yield row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value.date() if value.time() == time() else value.replace(microsecond=0))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # A % in quotes or after a backslash is only a label, and does not scale the value.
    is_percent = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
    digits = f"{Decimal(repr(value)).scaleb(2 * is_percent):f}"
    if len(digits.partition(".")[2]) == 3:
        digits += "0"  # so that 4.005 cannot be four thousand and five
    return digits + "%" * is_percent
