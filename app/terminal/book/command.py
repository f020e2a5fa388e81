"""`price BOOK.csv`: every row that can be priced is, and the others are named."""

import math
import sys
import time

from app.exit_codes import BAD_INPUT, UNCONVERGED
from app.sheets.book import Book, Trade, read_book
from app.terminal import inputs
from app.terminal.book import output
from app.terminal.book.lots import sort_rows
from app.terminal.book.pricing import NO_TIME, Outcome
from app.terminal.book.results import BookResults, RowResult, bad_row, beside, sheet, unused
from app.terminal.book.terms import Terms
from app.terminal.book.workers import crew_for, price_all
from app.terminal.figures import DeskUnits
from app.terminal.progress import progress_bar
from engine.hosting import DAY_COUNTS, stopping, warm_up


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
    output.check_out(out, dialect, json, [file, model or "-"])
    with source.locating():
        assert isinstance(source.document, dict)
        terms = Terms.of(source.document)
        deadline = started + (terms.request.time_limit or math.inf)
        spot = getattr(terms.request.model, "s0", None)
        with stopping(deadline - time.time()):
            book = read_book(data, days_a_year=DAY_COUNTS[terms.request.day_count], spot=spot)
            lots, bad = sort_rows(terms, book.trades)
    notes = source.notes + book.notes
    output.say_notes(notes, book)
    said = output.name_faults(book, bad)

    good = len(book.trades) - len(bad)
    with crew_for(len(lots)) as crew, progress_bar() as show:

        def report(done: int) -> None:
            if show:
                show(done / max(good, 1), f"{done:,} of {good:,} rows")

        report(0)
        outcomes = price_all(crew, terms, lots, deadline, report)
    refused = {row: each for row, each in sorted(outcomes.items()) if isinstance(each, list)}
    output.name_faults(book, refused, said)

    outcomes |= bad
    results = BookResults(
        results=[_result(book, trade, outcomes.get(trade.row)) for trade in book.trades],
        notes=notes,
        epsilon=terms.request.epsilon,
        relative_epsilon=terms.request.relative_epsilon,
        seed=terms.settings.seed,
        elapsed_seconds=time.time() - started,
    )
    if out:
        rows = beside(sheet(results.results), book, terms=output.is_for_workbook(out))
        output.write({"results": rows}, out, dialect)
    if out != "-":
        _print(results, DeskUnits(terms.request.day_count), out, json)
    if bad or refused:
        return BAD_INPUT
    return 0 if all(each.converged for each in results.results) else UNCONVERGED


def _result(book: Book, trade: Trade, outcome: Outcome | None) -> RowResult:
    if outcome is None:
        outcome = RowResult(warnings=[NO_TIME])
    elif isinstance(outcome, list):
        outcome = RowResult(warnings=bad_row(book, trade.row, outcome))
    outcome.warnings += unused(book, trade.row)
    outcome.id, outcome.row = trade.id, trade.row
    return outcome


def _print(results: BookResults, units: DeskUnits, out: str | None, json: bool) -> None:
    if json or not sys.stdout.isatty():
        print(results.model_dump_json(indent=2, ensure_ascii=True))
    else:
        from app.terminal.book.table import show

        show(results, units, out)
