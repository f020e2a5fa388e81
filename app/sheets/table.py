"""From text to a header and rows, each with its line in the file."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from app.problems import Problem
from app.sheets.text import MAX_BYTES, decode
from engine.hosting import checkpoint

MAX_CELLS = 2_000_000
MAX_COLUMNS = 1000
MAX_LINES = 200_000  # with the empty ones
MAX_TITLE_ROWS = 50

_DELIMITERS = "\t;,|"  # the comma is late because it may be a decimal mark
_DECLARED = re.compile(r'"?sep=([^\w\n"])"?[\t;, ]*$', re.I | re.M)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060]")
_SAMPLE = 2**17  # characters in which to look for the header
_END = "\0"  # no decoded text has it

# The limit is the whole process's. Its default is less than a long list of times.
csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES + len(_END)))


class Cell(NamedTuple):
    row: int  # the line on which its row begins, from 1
    column: int  # from 0
    text: str

    @property
    def letters(self) -> str:
        """The column, as a spreadsheet names it."""
        letters, rest = "", self.column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return letters

    @property
    def place(self) -> str:
        return f"row {self.row}, column {self.letters}"


class Row(NamedTuple):
    """A row that is not empty. Its texts have no padding, and the last is not empty."""

    number: int
    texts: tuple[str, ...]

    @property
    def place(self) -> str:
        return f"row {self.number}"

    def cell(self, column: int) -> Cell:
        return Cell(self.number, column, self.texts[column] if column < len(self.texts) else "")

    def filled(self) -> list[Cell]:
        return [Cell(self.number, column, text) for column, text in enumerate(self.texts) if text]


class Table(NamedTuple):
    title: list[Row]  # whatever is above the header
    header: Row
    rows: list[Row]
    delimiter: str

    def overflow(self, row: Row) -> str | None:
        """What is wrong with a row that runs beyond the header."""
        if len(row.texts) <= len(self.header.texts):
            return None
        mend = "give each column a heading"
        if self.delimiter == ",":
            mend += ', and put a number that has a comma in quotes, as in "0,25"'
        return f"has more cells than the header in {self.header.place}; {mend}"


HeaderFinder = Callable[[Sequence[Row]], int | None]  # the header's index among the first rows


def read_table(data: bytes, finders: Sequence[HeaderFinder], wanted: str, most_rows: int) -> Table:
    """The delimiter is the one with which the earliest of `finders` finds a header.

    `wanted` describes a header, for a file that has none. Raises `Problem`.
    """
    text, delimiters = _trimmed(_INVISIBLE.sub("", decode(data))), _DELIMITERS
    if declared := _DECLARED.match(text):
        delimiters, text = declared[1], text[declared.end() :]
    samples = {delimiter: _sample(text, delimiter) for delimiter in delimiters}
    for find in finders:
        for delimiter, sample in samples.items():
            if (index := find(sample)) is not None:
                return table_of(_rows(text, delimiter), index, delimiter, most_rows)
    widest = max(samples, key=lambda each: sum(len(row.texts) for row in samples[each]))
    if len(samples[widest]) <= MAX_TITLE_ROWS:
        list(islice(_rows(text, widest), MAX_TITLE_ROWS))  # a broken row may hide the header
    if not any(len(row.texts) > 1 for row in samples[widest]):
        wanted += ", with commas, semicolons or tabs between the cells"
    raise Problem(400, f"The file has no header in its first {MAX_TITLE_ROWS} rows. {wanted}.")


def _trimmed(text: str) -> str:
    """Without the empty rows at its end, of which a spreadsheet may save a million."""
    if not (filled := len(text.rstrip(_DELIMITERS + " \n"))):
        raise Problem(400, "The file is empty.")
    if text.count("\n", 0, filled) >= MAX_LINES:
        raise Problem(413, f"The file has more than {MAX_LINES:,} lines.")
    return text[:filled] + text[filled:].partition("\n")[0]


def _sample(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for row in islice(_rows(text[:_SAMPLE], delimiter), MAX_TITLE_ROWS + 1):
            rows.append(row)
    except Problem:
        pass  # the delimiter may be the wrong one, and the sample may end within quotes
    return rows


def table_of(rows: Iterator[Row], header_index: int, delimiter: str, most_rows: int) -> Table:
    *title, header = islice(rows, header_index + 1)
    body, cells = [], 0
    for count, row in enumerate(rows, 1):
        if count > most_rows:
            raise _broken(row.number, f"is over the limit of {most_rows:,} rows below the header")
        if (cells := cells + len(row.texts)) > MAX_CELLS:
            raise _broken(row.number, f"is over the limit of {MAX_CELLS:,} cells")
        if row.texts != header.texts:  # files that were joined repeat it
            body.append(row)
    return Table(title, header, body, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    # The strict reader refuses padding after a quote. The lenient one lets an open quote swallow
    # the rest of the file, which shows when it swallows a last line of ours.
    lines = chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        number = reader.line_num + 1
        checkpoint()
        cells = next(reader)
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise _broken(number, 'opens a quote (") that is never closed')
        if "".join(cells[MAX_COLUMNS:]).strip():
            raise _broken(number, f"has more than {MAX_COLUMNS:,} columns")
        if row := row_of(number, cells[:MAX_COLUMNS]):
            yield row


def row_of(number: int, cells: Sequence[str]) -> Row | None:
    """None if it is empty."""
    if not (joined := "".join(cells)).strip():
        return None
    texts = list(map(str.strip, cells))
    if '="' in joined:
        texts = list(map(_unwrapped, texts))
    while texts and not texts[-1]:
        texts.pop()
    return Row(number, tuple(texts)) if texts else None


def _unwrapped(text: str) -> str:
    """Exports write ="0042" to keep a spreadsheet from changing a value."""
    is_wrapped = text.startswith('="') and text.endswith('"') and text.count('"') == 2
    return text[2:-1].strip() if is_wrapped else text


def _broken(number: int, message: str) -> Problem:
    return Problem.invalid([(f"row {number}", message)])
