"""Checks a book's rows, and sorts the good ones into lots that share their paths."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from app import intake, operations
from app.limits import DEFAULT_TIME_LIMIT
from app.problems import Problem
from app.schemas.base import Schema
from app.schemas.contract import Contract
from app.schemas.payoffs import Payoff
from app.schemas.requests import BatchRequest
from app.schemas.times import Clock
from app.sheets.book import Fault, Trade
from engine.hosting import Pricing, checked_seed

Lot = dict[int, Contract]  # by row

_LOT_ROWS = 64  # by then the paths cost little beside the payoffs
_LOT_DATES = 100_000  # within a batch's limit, with every Greek
_STAND_IN = {"type": "european", "option": "forward", "maturity": 1}


class _Row(Schema):
    payoff: Payoff


def terms_of(fields: dict[str, Any]) -> BatchRequest:
    """What all the rows share, with one seed. Its payoff only holds their place."""
    terms = intake.validate(fields | {"payoffs": [_STAND_IN]}, BatchRequest)
    return terms.model_copy(update={"seed": checked_seed(terms.seed)})


def prepare(terms: BatchRequest, contracts: Sequence[Contract]) -> tuple[BatchRequest, Pricing]:
    request, job = terms.model_copy(update={"payoffs": contracts}).prepared(DEFAULT_TIME_LIMIT)
    assert isinstance(job, Pricing)
    return request, job


def faults_of(problem: Problem) -> list[Fault]:
    """Of a request with one payoff."""
    faults = []
    for error in problem.details.errors or ():
        message = error.message.replace(
            "the request needs a `valuation_date`", "give --valuation-date"
        )
        if error.field.startswith("payoff"):
            path = error.field.removeprefix("payoffs.0").removeprefix("payoff").lstrip(".")
            faults.append(Fault(path, message))
        else:
            faults.append(
                Fault("", f"{error.field} {message.replace('a time_limit', '--time-limit')}")
            )
    return faults


def sort_rows(
    terms: BatchRequest, trades: Sequence[Trade]
) -> tuple[list[Lot], dict[int, list[Fault]]]:
    """The lots, and the bad rows' faults. Raises `Problem` for a fault that is no row's.

    The lots depend on the book alone, and so then do the prices.
    """
    alike: defaultdict[Hashable, Lot] = defaultdict(dict)
    sizes: dict[Hashable, int] = {}
    bad = {trade.row: trade.faults for trade in trades if trade.faults}
    clock = Clock(terms.valuation_date, terms.day_count)
    for trade in (each for each in trades if not each.faults):
        try:
            contract = intake.validate({"payoff": trade.payoff}, _Row).payoff
            with operations.translated_errors():
                (listed,) = prepare(terms, [contract])[0].payoffs
        except Problem as problem:
            if not all(error.field.startswith("payoff") for error in problem.details.errors or ()):
                raise
            bad[trade.row] = faults_of(problem)
            continue
        dates = (getattr(contract, name) for name in contract.dated)
        key = (
            clock.years("maturity", contract.maturity),
            contract.type,
            *(tuple(each) if isinstance(each, list) else each for each in dates),
        )
        alike[key][trade.row] = contract
        sizes[key] = max(1, min(_LOT_ROWS, _LOT_DATES // max(1, listed.dates)))
    return [lot for key, rows in alike.items() for lot in _cut(rows, sizes[key])], bad


def _cut(rows: Lot, size: int) -> list[Lot]:
    """Neighbouring strikes go together, as they need about as many paths."""
    ordered = sorted(rows.items(), key=lambda pair: getattr(pair[1], "strike", None) or 0.0)
    return [dict(ordered[start : start + size]) for start in range(0, len(ordered), size)]
