"""A request for risk whose positions are a book's rows, however many."""

from functools import partial
from typing import Any, NamedTuple, Self

import engine
from app import intake, operations
from app.schemas.base import within
from app.schemas.risk import Position, RiskRequest
from app.schemas.times import Clock
from app.sheets.book.checks import BadRows, sifted
from app.sheets.book.positions import read_positions
from app.sheets.book.reader import Book, Trade
from engine.hosting import DAY_COUNTS, Valuing, check_position, checked_seed

_STAND_IN = {"asset": "-", "payoff": {"type": "european", "option": "forward", "maturity": 1}}


class Valuation(NamedTuple):
    book: Book
    request: RiskRequest  # with its seed, and the good rows as its positions
    rows: list[int]  # of those positions
    bad: BadRows
    job: Valuing | None  # None if no row is good

    @classmethod
    def of(cls, fields: dict[str, Any], data: bytes) -> Self:
        """From a request with no positions, and a book's file.

        Raises `Problem` for a fault that is no single row's.
        """
        request = intake.validate(fields | {"positions": [_STAND_IN]}, RiskRequest)
        new_clock = partial(Clock, request.valuation_date, request.day_count)
        with operations.translated_errors():
            settings = request.settings(checked_seed(request.seed))
            market = within("market", partial(request.market.build, new_clock()))
        spots = {name: stock.s0 for name, stock in market.assets.items()}
        book = read_positions(data, days_a_year=DAY_COUNTS[request.day_count], spots=spots)

        def check(trade: Trade) -> tuple[Position, engine.Position]:
            position, clock = intake.validate(trade.position, Position), new_clock()
            listed = within("payoff", partial(position.payoff.listed, clock))
            position = position.model_copy(update={"payoff": listed})
            check_position(built := position.build(clock), market)
            return position, built

        bad: BadRows = {}
        good = dict(sifted(book.trades, check, bad))
        positions = [position for position, _ in good.values()]
        built = [position for _, position in good.values()]
        scenarios = [engine.Scenario(**dict(each)) for each in request.scenarios]
        with operations.translated_errors():
            job = Valuing(market, built, scenarios, settings) if good else None
        request = request.model_copy(update={"positions": positions, "seed": settings.seed})
        return cls(book, request, list(good), bad, job)
