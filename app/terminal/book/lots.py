"""Checks a book's rows, and sorts the good ones into lots that share their paths."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

from app import intake
from app.schemas.base import Schema
from app.schemas.contract import Contract
from app.schemas.payoffs import Payoff
from app.sheets.book import Trade
from app.sheets.book.checks import BadRows, sifted
from app.terminal.book.terms import Terms
from engine import OutOfTime

Lot = dict[int, Contract]  # by row

_LOT_ROWS = 64  # by then the paths cost little beside the payoffs
_LOT_DATES = 100_000  # fixing and monitoring times, which bound a lot's memory


class _Row(Schema):
    payoff: Payoff


def sort_rows(terms: Terms, trades: Sequence[Trade]) -> tuple[list[Lot], BadRows]:
    """The lots, and the bad rows' faults. Raises `Problem` for a fault that is no row's.

    The lots depend on the book alone, and so then do the prices. If time runs out, the rows that
    were not reached are in neither.
    """
    alike: defaultdict[Hashable, Lot] = defaultdict(dict)
    sizes: dict[Hashable, int] = {}
    bad: BadRows = {}

    def check(trade: Trade) -> Contract:
        contract = intake.validate({"payoff": trade.payoff}, _Row).payoff
        terms.job([contract])
        return contract

    with suppress(OutOfTime):
        for row, contract in sifted(trades, check, bad):
            if (key := _paths_of(contract, terms)) not in sizes:
                dates = contract.listed(terms.clock()).dates
                # With early exercise each row has paths of its own, and needs a request's time.
                is_alone = contract.type == "american" or getattr(contract, "issuer_call", False)
                sizes[key] = 1 if is_alone else max(1, min(_LOT_ROWS, _LOT_DATES // max(1, dates)))
            alike[key][row] = contract
    return [lot for key, rows in alike.items() for lot in _cut(rows, sizes[key])], bad


def _paths_of(contract: Contract, terms: Terms) -> Hashable:
    """Equal for rows that can share their paths."""
    dates = (getattr(contract, name) for name in contract.dated)
    return (
        terms.clock().years("maturity", contract.maturity),
        contract.type,
        *map(_hashable, dates),
    )


def _hashable(dates: object) -> Hashable:
    if isinstance(dates, Schema):  # a schedule, whose calendar may be a list
        return dates.model_dump_json()
    return tuple(dates) if isinstance(dates, list) else dates


def _cut(rows: Lot, size: int) -> list[Lot]:
    """Neighbouring strikes go together, as they need about as many paths."""
    ordered = sorted(rows.items(), key=lambda pair: getattr(pair[1], "strike", None) or 0.0)
    return [dict(ordered[start : start + size]) for start in range(0, len(ordered), size)]
