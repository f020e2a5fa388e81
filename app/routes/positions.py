"""Reads a book's file for a caller that has no reader of its own, such as the page."""

from functools import partial

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app import intake
from app.routes.documentation import problem_responses
from app.routes.lanes import off_loop
from app.routes.uploads import CLIENT_LEFT, check_is_file, documented_file, upload
from app.schemas.base import Int64, Schema
from app.schemas.job import DayCount
from app.schemas.requests import MAX_PAYOFFS
from app.schemas.responses import Body
from app.schemas.risk import Position
from app.sheets.book import read_positions
from app.sheets.book.checks import BadRows, sifted
from engine.hosting import DAY_COUNTS

router = APIRouter(tags=["Pricing"])

_SAMPLE = "id,asset,quantity,type,option,strike,maturity\nhedge,SPX,-10,european,put,95,6m\n"
_PARAMETERS = {
    "assets": (
        {"type": "string"},
        "The market's names, as in `SPX|SX5E`. With just one, the book needs no `asset` column.",
    ),
    "day_count": (
        {"type": "string", "enum": list(DAY_COUNTS)},
        "For times in days or weeks. `act_365f` if absent.",
    ),
}


class _Query(Schema):
    assets: str = Field("", max_length=5000)
    day_count: DayCount = "act_365f"


class RowMessages(Body):
    row: Int64 = Field(description="The line of the file.")
    id: str | None = Field(description="The trade's, if it has one.")
    messages: list[str] = Field(description="Each with its mend.")


class PositionsResponse(Body):
    positions: list[Position] = Field(description="The good rows, ready to post to `/risk`.")
    rows: list[Int64] = Field(description="The line of the file that each stands on.")
    bad_rows: list[RowMessages] = Field(
        description="If there are any, the positions' totals are not the whole book's."
    )
    warnings: list[RowMessages] = Field(description="Cells that may not count as was meant.")
    notes: list[str] = Field(description="How the file was read, and what was not used.")


@router.post(
    "/positions",
    response_model=PositionsResponse,
    responses=problem_responses(400, 408, 413, 415, 422, 503),
    openapi_extra=documented_file(_SAMPLE, _PARAMETERS),
)
async def positions(request: Request) -> Response:
    """Read a book, in CSV or .xlsx, into `positions`. Only `/risk` checks them against a market."""
    check_is_file(request)
    query = intake.validate(dict(request.query_params), _Query)
    body = await upload(request)
    if body is None:
        return Response(status_code=CLIENT_LEFT)
    with request.app.state.service.admitted():
        text = await off_loop(body, partial(_answer, body, query))
    return Response(text, media_type="application/json")


def _answer(body: bytes, query: _Query) -> str:
    spots = dict.fromkeys(filter(None, map(str.strip, query.assets.split("|"))))
    days = DAY_COUNTS[query.day_count]
    book = read_positions(body, days_a_year=days, spots=spots, most_rows=MAX_PAYOFFS)
    bad: BadRows = {}
    good = dict(sifted(book.trades, lambda trade: intake.validate(trade.position, Position), bad))
    faults = {row: [book.located(row, fault) for fault in bad[row]] for row in bad}

    def by_row(said: dict[int, list[str]]) -> list[RowMessages]:
        trades = (trade for trade in book.trades if trade.row in said)
        return [RowMessages(row=each.row, id=each.id, messages=said[each.row]) for each in trades]

    answer = PositionsResponse(
        positions=list(good.values()),
        rows=list(good),
        bad_rows=by_row(faults),
        warnings=by_row(book.warnings),
        notes=book.notes,
    )
    return answer.model_dump_json(exclude_unset=True)
