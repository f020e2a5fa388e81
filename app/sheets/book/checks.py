"""Parts a book's good rows from its bad ones, by the rules of a request."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from app import operations
from app.problems import Problem
from app.sheets.book.reader import Fault, Trade
from engine.hosting import checkpoint

T = TypeVar("T")
BadRows = dict[int, list[Fault]]

_OF_A_ROW = ("payoff", "asset", "quantity")


def faults_of(problem: Problem) -> list[Fault]:
    """Of a request with one payoff, or of one position."""
    faults = []
    for error in problem.details.errors or ():
        message = error.message.replace(
            "the request needs a `valuation_date`", "give --valuation-date"
        )
        if error.field.startswith(_OF_A_ROW):
            faults.append(Fault(error.field.removeprefix("payoff").lstrip("."), message))
        else:
            faults.append(
                Fault("", f"{error.field} {message.replace('a time_limit', '--time-limit')}")
            )
    return faults


def sifted(
    trades: Sequence[Trade], check: Callable[[Trade], T], bad: BadRows
) -> Iterator[tuple[int, T]]:
    """Each good row's number, with what `check` makes of it. The others go into `bad`.

    Raises `Problem` for a fault that is no row's.
    """
    bad |= {trade.row: trade.faults for trade in trades if trade.faults}
    for trade in (each for each in trades if not each.faults):
        checkpoint()
        try:
            with operations.translated_errors():
                checked = check(trade)
        except Problem as problem:
            if not all(error.field.startswith(_OF_A_ROW) for error in problem.details.errors or ()):
                raise
            bad[trade.row] = faults_of(problem)
        else:
            yield trade.row, checked
