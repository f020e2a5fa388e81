"""Spreads a book's lots over the CPUs."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import AbstractContextManager, suppress
from functools import partial

from app.cpus import available_cpus
from app.pool.crew import FORKS, Crew, hired
from app.terminal.book.lots import Lot
from app.terminal.book.pricing import Allowance, Outcome, Outcomes, price_lots
from app.terminal.book.results import RowResult
from app.terminal.book.terms import Terms

_LOTS_A_WORKER = 2 if FORKS else 50
_PARCELS_A_WORKER = 64  # enough that the workers end together
_MOST_LOTS_A_PARCEL = 8


def crew_for(lots: int) -> AbstractContextManager[Crew]:
    return hired(min(available_cpus(), lots // _LOTS_A_WORKER))


def price_all(
    crew: Crew, terms: Terms, lots: Sequence[Lot], deadline: float, report: Callable[[int], None]
) -> Outcomes:
    """`report` is told how many rows have an outcome. `deadline` is by `time.time`.

    A time limit is shared out evenly. What the easy rows leave goes to those that were cut short.
    """
    outcomes: Outcomes = {}
    given = 0.0
    while lots:
        allowance = None
        if terms.request.time_limit:
            if time.time() >= deadline:
                break
            allowance = Allowance(deadline, crew.size, sum(map(len, lots)))
            seconds = allowance.seconds(1)
            if outcomes and seconds < 2 * given:  # a lot starts afresh, and would get no further
                break
            given = max(seconds, 1e-3)
        for part in _spread(crew, terms, lots, allowance):
            outcomes |= {row: _better(outcomes.get(row), new) for row, new in part.items()}
            report(len(outcomes))
        lots = [lot for lot in lots if allowance and any(_cut_short(outcomes[row]) for row in lot)]
    return outcomes


def _spread(
    crew: Crew, terms: Terms, lots: Sequence[Lot], allowance: Allowance | None
) -> Iterator[Outcomes]:
    size = max(1, min(_MOST_LOTS_A_PARCEL, len(lots) // (_PARCELS_A_WORKER * crew.size)))
    lots = sorted(lots, key=len, reverse=True)  # the small ones fill the gaps at the end
    parcels = {}
    for start in range(0, len(lots), size):
        parcel = lots[start : start + size]
        parcels[start] = partial(price_lots, terms, parcel, allowance)
        allowance = allowance and allowance.after(sum(map(len, parcel)))
    if pool := crew.pool:
        with suppress(BrokenExecutor):  # a worker was killed, and this process does the rest
            sent = {pool.submit(work): start for start, work in parcels.items()}
            for future in as_completed(sent):
                yield future.result()
                del parcels[sent.pop(future)]
    for work in parcels.values():
        yield work()


def _cut_short(outcome: Outcome) -> bool:
    return isinstance(outcome, RowResult) and outcome.warns("time_limit")


def _better(old: Outcome | None, new: Outcome) -> Outcome:
    """The deadline may stop a second attempt before it is as far as the first."""
    if not (isinstance(old, RowResult) and isinstance(new, RowResult) and _cut_short(new)):
        return new
    is_worse = new.rmse is None or (old.rmse is not None and new.rmse > old.rmse)
    return old if is_worse or not _cut_short(old) else new
