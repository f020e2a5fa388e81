"""Prices lots, in whichever process they are sent to."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from app import operations
from app.feasibility import refuse_if_hopeless
from app.limits import DEFAULT_TIME_LIMIT
from app.problems import Problem
from app.schemas.responses import Notice
from app.sheets.book import Fault
from app.sheets.book.checks import faults_of
from app.terminal.book.lots import Lot
from app.terminal.book.results import RowResult
from app.terminal.book.terms import Terms
from engine import BatchResult, OutOfTime
from engine.hosting import Pricing, stopping

Outcome = RowResult | list[Fault]
Outcomes = dict[int, Outcome]  # by row

_FURTHER_ROW_SECONDS = 1.0  # on top of a request's default limit, which the first row has
_LOOK_SECONDS = 0.2
_PLANNED = 0.8  # of a lot's part of a time limit; the rest is for overruns
NO_TIME = Notice(
    code="time_limit", message="Time ran out before there was any estimate. Raise --time-limit."
)


class Allowance(NamedTuple):
    """The whole book's time limit, as it stands for the next lot."""

    deadline: float  # by `time.time`, which processes share
    workers: int
    waiting: int  # rows that have yet to start

    def seconds(self, rows: int) -> float:
        """A part of what is left, so that no overrun falls on the last rows alone."""
        fraction = self.workers * rows / (self.waiting + (self.workers - 1) * rows)
        return _PLANNED * fraction * (self.deadline - time.time())

    def after(self, rows: int) -> "Allowance":
        return self._replace(waiting=self.waiting - rows)


def price_lots(terms: Terms, lots: Sequence[Lot], allowance: Allowance | None) -> Outcomes:
    outcomes: Outcomes = {}
    for lot in lots:
        try:
            with operations.translated_errors():
                if allowance:
                    batch = _within(terms, lot, allowance)
                else:
                    batch = _in_full(terms.job(lot.values()), len(lot))
            outcomes |= zip(lot, map(RowResult.model_validate, batch.results), strict=True)
        except OutOfTime:
            outcomes |= {row: RowResult(warnings=[NO_TIME]) for row in lot}
        except Problem as problem:
            if len(lot) == 1:
                outcomes |= dict.fromkeys(lot, faults_of(problem))
            else:  # only the rows on their own show which is to blame
                outcomes |= price_lots(terms, [{row: lot[row]} for row in lot], allowance)
        allowance = allowance and allowance.after(len(lot))
    return outcomes


def _in_full(job: Pricing, rows: int) -> BatchResult:
    """The limit is in this process's own seconds, so that a busy machine spoils no price."""
    seconds = DEFAULT_TIME_LIMIT + _FURTHER_ROW_SECONDS * (rows - 1)
    started, looked = time.process_time(), time.monotonic()
    soonest = looked + seconds

    def is_over() -> bool:  # the wall clock is far the quicker to read
        return time.monotonic() > soonest and time.process_time() > started + seconds

    with stopping(math.inf, is_over), suppress(OutOfTime):
        while (submissions := job.next_round()) is not None:
            for task, deliver in submissions:
                deliver(task())
                if time.monotonic() > looked + _LOOK_SECONDS:
                    elapsed, looked = max(time.process_time() - started, 1e-3), time.monotonic()
                    refuse_if_hopeless(job, job.spent / elapsed, elapsed, seconds)
    return job.result(0.0)


def _within(terms: Terms, lot: Lot, allowance: Allowance) -> BatchResult:
    """It may overrun its part, but not the deadline, to get a first estimate."""
    due = time.time() + allowance.seconds(len(lot))
    if (left := allowance.deadline - time.time()) <= 0:
        raise OutOfTime
    with stopping(left):
        job = terms.job(lot.values())
    left = allowance.deadline - time.time()
    with stopping(left, lambda: time.time() > due and job.has_estimate), suppress(OutOfTime):
        while left > 0 and (submissions := job.next_round()) is not None:
            for task, deliver in submissions:
                deliver(task())
    return job.result(0.0)
