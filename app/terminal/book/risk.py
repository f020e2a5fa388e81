"""`risk BOOK`: the good rows' values, net Greeks and scenarios, on all the CPUs."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

from app import intake, operations
from app.cpus import available_cpus
from app.exit_codes import BAD_INPUT, UNCONVERGED
from app.pool.in_process import run_job
from app.problems import Problem
from app.schemas.risk import RiskResponse
from app.sheets.book.valuation import Valuation
from app.terminal import inputs
from app.terminal.book import output
from app.terminal.book.exposure import Exposure
from app.terminal.book.market import for_risk
from app.terminal.book.results import beside
from app.terminal.progress import progress_bar
from engine import OutOfTime, Risk
from engine.hosting import Valuing, stopping, warm_up_for


def value_book(
    file: str,
    data: bytes,
    *,
    market: str | None,
    scenarios: str | None,
    flags: inputs.Fields,
    out: str | None,
    dialect: str | None,
    json: bool,
) -> int:
    """The exit code. Raises `Problem` for a fault that is no single row's."""
    started = time.monotonic()
    if market is None:
        raise Problem.invalid([("--market", "is required with a book: the assets' models")])
    if (read := [file, market, *filter(None, [scenarios])]).count("-") > 1:
        raise Problem.invalid([("-", "is standard input, which only one of the files can be")])
    source = for_risk(market, scenarios, flags)
    output.check_out(out, dialect, json, read)
    assert isinstance(source.document, dict)
    with source.locating(), stopping(intake.seconds_to_check(source.document, math.inf)):
        valuation = Valuation.of(source.document, data)
    output.say_notes(source.notes + valuation.book.notes, valuation.book)
    output.name_faults(valuation.book, valuation.bad)

    good = None
    if job := valuation.job:
        checking, limit = time.monotonic() - started, valuation.request.time_limit
        if limit and checking >= limit:
            raise OutOfTime
        with source.locating(), operations.translated_errors():
            good = RiskResponse.of(valuation.request, _run(job, limit and limit - checking))
        good.elapsed_seconds += checking
    exposure = Exposure.of_book(valuation, good)
    if out:
        positions = beside(exposure.positions(), valuation.book, terms=True)
        output.write({"positions": positions, **exposure.totals()}, out, dialect)
    if out != "-":
        deliver(exposure, out, json)
    return BAD_INPUT if valuation.bad else 0 if good and good.converged else UNCONVERGED


def _run(job: Valuing, seconds: float | None) -> Risk:
    warm_up_for(job, 0)  # off the clock
    with ExitStack() as stack:

        @cache
        def bar() -> Callable[[float, str], None] | None:  # its thread must follow the fork
            return stack.enter_context(progress_bar())

        def report() -> None:
            if show := bar():
                show(job.fraction_done(), "")

        return run_job(job, seconds, available_cpus(), report)


def deliver(exposure: Exposure, out: str | None, json: bool) -> None:
    if json or not sys.stdout.isatty():
        print(exposure.json())
    else:
        from app.terminal.book.table import show_risk

        show_risk(exposure, out)
