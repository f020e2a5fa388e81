"""Checks a book's rows, and sorts the good ones into lots that share their paths."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from app import intake, operations
from app.problems import Problem
from app.schemas.base import Schema
from app.schemas.contract import Contract
from app.schemas.payoffs import Payoff
from app.sheets.book import Fault, Trade
from app.terminal.book.terms import Terms

Lot = dict[int, Contract]  # by row

_LOT_ROWS = 64  # by then the paths cost little beside the payoffs
_LOT_DATES = 100_000  # fixing and monitoring times, which bound a lot's memory


class _Row(Schema):
    payoff: Payoff


def faults_of(problem: Problem) -> list[Fault]:
    """Of a request with one payoff."""
    faults = []
    for error in problem.details.errors or ():
        message = error.message.replace(
            "the request needs a `valuation_date`", "give --valuation-date"
        )
        if error.field.startswith("payoff"):
            path = error.field.removeprefix("payoff").lstrip(".")
            faults.append(Fault(path, message))
        else:
            faults.append(
                Fault("", f"{error.field} {message.replace('a time_limit', '--time-limit')}")
            )
    return faults


def sort_rows(terms: Terms, trades: Sequence[Trade]) -> tuple[list[Lot], dict[int, list[Fault]]]:
    """The lots, and the bad rows' faults. Raises `Problem` for a fault that is no row's.

    The lots depend on the book alone, and so then do the prices.
    """
    alike: defaultdict[Hashable, Lot] = defaultdict(dict)
    bad = {trade.row: trade.faults for trade in trades if trade.faults}
    for trade in (each for each in trades if not each.faults):
        try:
            contract = intake.validate({"payoff": trade.payoff}, _Row).payoff
            with operations.translated_errors():
                terms.job([contract])
        except Problem as problem:
            if not all(error.field.startswith("payoff") for error in problem.details.errors or ()):
                raise
            bad[trade.row] = faults_of(problem)
            continue
        dates = (getattr(contract, name) for name in contract.dated)
        key = (
            terms.clock().years("maturity", contract.maturity),
            contract.type,
            *(tuple(each) if isinstance(each, list) else each for each in dates),
        )
        alike[key][trade.row] = contract
    return [lot for rows in alike.values() for lot in _cut(rows, terms)], bad


def _cut(rows: Lot, terms: Terms) -> list[Lot]:
    """Neighbouring strikes go together, as they need about as many paths."""
    dates = next(iter(rows.values())).listed(terms.clock()).dates
    size = max(1, min(_LOT_ROWS, _LOT_DATES // max(1, dates)))
    ordered = sorted(rows.items(), key=lambda pair: getattr(pair[1], "strike", None) or 0.0)
    return [dict(ordered[start : start + size]) for start in range(0, len(ordered), size)]
