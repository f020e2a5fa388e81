"""Where a book's faults and results go."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from app.problems import Problem, printable
from app.sheets.book import Book
from app.sheets.book.checks import BadRows
from app.sheets.writer import DIALECTS, Value, as_csv, as_workbook
from app.terminal.progress import say

_MOST_SAID = 100  # faults on standard error; the results have them all


def is_for_workbook(out: str | None) -> bool:
    return Path(out or "").suffix.lower() == ".xlsx"


def check_out(out: str | None, dialect: str | None, json: bool, read: list[str]) -> None:
    """Before the work, and with no harm to a file that is there."""
    if dialect and not out:
        raise Problem.invalid([("--dialect", "is that of the file of --out; give that too")])
    if out is None or (out == "-" and not json):
        return
    path, fault = Path(out), None
    if out == "-":
        fault = "cannot share standard output with --json"
    elif path.suffix.lower() in (".xlsm", ".xls", ".ods", ".json"):
        fault = "is written as CSV or a workbook; end its name in .csv or .xlsx"
    elif dialect and is_for_workbook(out):
        fault = "is a workbook, which has no dialect; leave out --dialect"
    elif path.exists() and any(name != "-" and path.samefile(name) for name in read):
        fault = "is the book, or another file that is read; name another file"
    elif not path.is_fifo():  # to open and close a pipe would end it for its reader
        try:
            is_new = not os.path.lexists(path)
            path.open("ab").close()
            if is_new:
                path.unlink()
        except OSError as error:
            fault = f"cannot write {printable(out)}: {error.strerror}"
            fault += ". Is it open in a spreadsheet?" * (sys.platform == "win32" and path.is_file())
    if fault:
        raise Problem.invalid([("--out", fault)])


def name_faults(book: Book, bad: BadRows, said: int = 0) -> int:
    """Returns how many there have been."""
    faults = [book.located(row, fault) for row in sorted(bad) for fault in bad[row]]
    room = max(0, _MOST_SAID - said)
    say(*faults[:room])
    if len(faults) > room:
        say(f"and {len(faults) - room:,} more faults, which are in the results")
    return said + len(faults)


def say_notes(notes: list[str], book: Book) -> None:
    say(*(f"note: {note}" for note in notes))
    if book.warnings:
        row = min(book.warnings)
        more = f" (and {len(book.warnings) - 1:,} more)" * (len(book.warnings) > 1)
        say(f"warning: row {row}{more}: {book.warnings[row][0]}")


def write(sheets: Mapping[str, Iterable[Sequence[Value]]], out: str, dialect: str | None) -> None:
    """CSV has only the first sheet."""
    if is_for_workbook(out):
        data = as_workbook(sheets)
    else:
        data = as_csv(next(iter(sheets.values())), DIALECTS[dialect or "plain"])
    if out == "-":
        sys.stdout.buffer.write(data)
    else:
        Path(out).write_bytes(data)
