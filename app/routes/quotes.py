"""Reads a file of quotes for a caller that has no reader of its own, such as the page."""

from datetime import date
from functools import partial

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app import intake
from app.limits import MAX_CHAIN_BODY
from app.routes.documentation import problem_responses
from app.routes.lanes import off_loop
from app.routes.uploads import CLIENT_LEFT, check_is_file, documented_file, upload
from app.schemas.base import Int64, Many, Price, Schema
from app.schemas.calibration import Quote
from app.schemas.market import Curve
from app.schemas.responses import Body
from app.sheets.quotes import Hints
from engine.hosting import DAY_COUNTS

router = APIRouter(tags=["Pricing"])

_SAMPLE = "strike,3m,1y\n90,23.1%,22.0%\n100,19.0%,19.5%\n110,15.5%,17.2%\n"
_DATE = {"type": "string", "format": "date"}
_PARAMETERS = {
    "s0": (
        {"type": "number", "exclusiveMinimum": 0},
        "Today's price, in place of the file's. It tells strikes from maturities and moneyness.",
    ),
    "r": ({"type": "number"}, "A flat rate, in place of a grid's. Its forwards are kept."),
    "valuation_date": (_DATE, "In place of the file's. What has expired by then is left out."),
    "expiry": (_DATE, "Of a chain that names none. Of one that names several, the one to keep."),
    "option": ({"type": "string", "enum": ["call", "put"]}, "For a chain that does not say."),
    "moneyness": ({"type": "string", "enum": ["spot", "forward"]}, "What a grid's 100% is."),
    "sheet": ({"type": "string"}, "Of a workbook. If absent, `Mid` or the first with quotes."),
    "day_count": (
        {"type": "string", "enum": list(DAY_COUNTS)},
        "For maturities in days or weeks. `act_365f` if absent.",
    ),
}


class _Quotes(Schema):
    quotes: Many[Quote]


class StatedMarket(Schema):
    """The fields of a calibration that the file states, and the query does not."""

    s0: Price | None = Field(None, description="The file's spot.")
    valuation_date: date | None = Field(None, description="The quotes' day.")
    r: Curve | None = Field(None, description="A grid's rates.")
    q: Curve | None = Field(None, description="The yields that make a grid's forwards.")


class QuotesResponse(Body):
    quotes: list[Quote] = Field(description="Ready to post to `/calibrate`.")
    places: list[str] = Field(description="Where each quote stands in the file, such as `row 7`.")
    notes: list[str] = Field(description="How the file was read, and what was not used.")
    left_out: dict[str, Int64] = Field(description="The quotes that were dropped, by reason.")
    market: StatedMarket = Field(description="To post to `/calibrate` with the quotes.")


@router.post(
    "/quotes",
    response_model=QuotesResponse,
    responses=problem_responses(400, 408, 413, 415, 422, 503),
    openapi_extra=documented_file(_SAMPLE, _PARAMETERS),
)
async def quotes(request: Request) -> Response:
    """Read a chain, a list or a grid, in CSV or .xlsx, into `quotes`. Errors name the row."""
    check_is_file(request)
    hints = intake.validate(dict(request.query_params), Hints)
    body = await upload(request, MAX_CHAIN_BODY)
    if body is None:
        return Response(status_code=CLIENT_LEFT)
    with request.app.state.service.admitted():
        text = await off_loop(body, partial(_answer, body, hints))
    return Response(text, media_type="application/json")


def _answer(body: bytes, hints: Hints) -> str:
    sheet = hints.read(body)
    with sheet.locating():
        valid = intake.validate({"quotes": sheet.quotes}, _Quotes)
    answer = QuotesResponse(
        quotes=valid.quotes,
        places=[entry.place for entry in sheet.entries],
        notes=sheet.notes,
        left_out=sheet.left_out,
        market=intake.validate(sheet.market, StatedMarket),
    )
    return answer.model_dump_json(exclude_none=True)
