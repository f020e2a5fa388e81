"""`price BOOK.csv`: every row that can be priced is, and the others are named."""

import math
import os
import sys
import time
from pathlib import Path

from app.exit_codes import BAD_INPUT, UNCONVERGED
from app.problems import Problem, printable
from app.schemas.responses import Notice
from app.sheets.book import Book, Trade, read_book
from app.sheets.writer import DIALECTS, as_csv
from app.terminal import inputs
from app.terminal.book.lots import sort_rows
from app.terminal.book.pricing import NO_TIME, Outcome
from app.terminal.book.results import BAD_ROW, UNUSED_COLUMN, BookResults, RowResult
from app.terminal.book.terms import Terms
from app.terminal.book.workers import crew_for, price_all
from app.terminal.progress import progress_bar, say
from engine.hosting import DAY_COUNTS, stopping, warm_up

_MOST_SAID = 100  # faults on standard error; the results have them all


def price_book(
    file: str,
    data: bytes,
    *,
    model: str | None,
    flags: inputs.Fields,
    out: str | None,
    dialect: str | None,
    json: bool,
) -> int:
    """The exit code. Raises `Problem` for a fault that is no single row's."""
    warm_up(load=True)  # off the clock, and once for all the workers that are forked
    started = time.time()
    source = inputs.for_book(file, model, flags)
    _check_out(out, dialect, json, [file, model or "-"])
    with source.locating():
        assert isinstance(source.document, dict)
        terms = Terms.of(source.document)
        deadline = started + (terms.request.time_limit or math.inf)
        spot = getattr(terms.request.model, "s0", None)
        with stopping(deadline - time.time()):
            book = read_book(data, days_a_year=DAY_COUNTS[terms.request.day_count], spot=spot)
            lots, bad = sort_rows(terms, book.trades)
    notes = source.notes + book.notes
    say(*(f"note: {note}" for note in notes))
    if book.warnings:
        row = min(book.warnings)
        more = f" (and {len(book.warnings) - 1:,} more)" * (len(book.warnings) > 1)
        say(f"warning: row {row}{more}: {book.warnings[row][0]}")
    said = _name([book.located(row, fault) for row in sorted(bad) for fault in bad[row]], 0)

    good = len(book.trades) - len(bad)
    with crew_for(len(lots)) as crew, progress_bar() as show:

        def report(done: int) -> None:
            if show:
                show(done / max(good, 1), f"{done:,} of {good:,} rows")

        report(0)
        outcomes = price_all(crew, terms, lots, deadline, report)
    refused = {row: each for row, each in sorted(outcomes.items()) if isinstance(each, list)}
    _name([book.located(row, fault) for row in refused for fault in refused[row]], said)

    outcomes |= bad
    results = BookResults(
        results=[_result(book, trade, outcomes.get(trade.row)) for trade in book.trades],
        notes=notes,
        epsilon=terms.settings.epsilon,
        seed=terms.settings.seed,
        elapsed_seconds=time.time() - started,
    )
    _deliver(results, out, dialect or "plain", json)
    if bad or refused:
        return BAD_INPUT
    return 0 if all(each.converged for each in results.results) else UNCONVERGED


def _check_out(out: str | None, dialect: str | None, json: bool, read: list[str]) -> None:
    """Before the work, and with no harm to a file that is there."""
    if dialect and not out:
        raise Problem.invalid([("--dialect", "is that of the file of --out; give that too")])
    if out is None or (out == "-" and not json):
        return
    path, fault = Path(out), None
    if out == "-":
        fault = "cannot share standard output with --json"
    elif path.suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        fault = "is written as CSV; end its name in .csv"
    elif path.exists() and any(name != "-" and path.samefile(name) for name in read):
        fault = "is the book or the model itself; name another file"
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


def _name(faults: list[str], said: int) -> int:
    """Returns how many there have been."""
    room = max(0, _MOST_SAID - said)
    say(*faults[:room])
    if len(faults) > room:
        say(f"and {len(faults) - room:,} more faults, which are in the results")
    return said + len(faults)


def _result(book: Book, trade: Trade, outcome: Outcome | None) -> RowResult:
    if outcome is None:
        outcome = RowResult(warnings=[NO_TIME])
    elif isinstance(outcome, list):
        reasons = [Notice(code=BAD_ROW, message=book.located(trade.row, f)) for f in outcome]
        outcome = RowResult(warnings=reasons)
    unused = book.warnings.get(trade.row, ())
    outcome.warnings += [Notice(code=UNUSED_COLUMN, message=message) for message in unused]
    outcome.id, outcome.row = trade.id, trade.row
    return outcome


def _deliver(results: BookResults, out: str | None, dialect: str, json: bool) -> None:
    if out == "-":
        sys.stdout.buffer.write(as_csv(results.rows(), DIALECTS[dialect]))
        return
    if out:
        Path(out).write_bytes(as_csv(results.rows(), DIALECTS[dialect]))
    if json or not sys.stdout.isatty():
        print(results.model_dump_json(indent=2, ensure_ascii=True))
    else:
        from app.terminal.book.table import show

        show(results, out)
