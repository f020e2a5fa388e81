"""Reads a file of quotes for a caller that has no reader of its own, such as the page."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app import intake
from app.problems import Problem
from app.routes.documentation import problem_responses
from app.routes.lanes import off_loop
from app.routes.uploads import CLIENT_LEFT, media_type, upload
from app.schemas.base import Many, Named, Price, Schema
from app.schemas.calibration import Quote
from app.schemas.responses import Body
from app.sheets.quotes import read_quotes
from engine.hosting import DAY_COUNTS

router = APIRouter(tags=["Pricing"])

# Not text/plain, which a page on any site may post without a preflight.
_MEDIA_TYPES = ("text/csv", "text/tab-separated-values", "application/octet-stream")
_SAMPLE = "strike,3m,1y\n90,23.1%,22.0%\n100,19.0%,19.5%\n110,15.5%,17.2%\n"
_PARAMETERS = {
    "s0": (
        {"type": "number", "exclusiveMinimum": 0},
        "Today's price. It tells strikes from maturities and from moneyness.",
    ),
    "day_count": (
        {"type": "string", "enum": list(DAY_COUNTS)},
        "For maturities in days or weeks. `act_365f` if absent.",
    ),
}
_DOCUMENTED = {
    "parameters": [
        {"name": name, "in": "query", "schema": schema, "description": description}
        for name, (schema, description) in _PARAMETERS.items()
    ],
    "requestBody": {
        "required": True,
        "content": {"text/csv": {"schema": {"type": "string"}, "example": _SAMPLE}},
    },
}


class _Query(Schema):
    s0: Price | None = None
    day_count: Annotated[Literal["act_365f", "act_360"], Named] = "act_365f"


class _Quotes(Schema):
    quotes: Many[Quote]


class QuotesResponse(Body):
    quotes: list[Quote] = Field(description="Ready to post to `/calibrate`.")
    places: list[str] = Field(description="Where each quote stands in the file, such as `row 7`.")
    notes: list[str] = Field(description="What the file has that was not used.")


@router.post(
    "/quotes",
    response_model=QuotesResponse,
    responses=problem_responses(400, 408, 413, 415, 422, 503),
    openapi_extra=_DOCUMENTED,
)
async def quotes(request: Request) -> Response:
    """Read a CSV file's bytes, a list or a grid, into `quotes`. Errors name the row."""
    if media_type(request) not in _MEDIA_TYPES:
        raise Problem(415, "Send the file's bytes, with the header 'Content-Type: text/csv'.")
    query = intake.validate(dict(request.query_params), _Query)
    body = await upload(request)
    if body is None:
        return Response(status_code=CLIENT_LEFT)
    with request.app.state.service.admitted():
        text = await off_loop(body, partial(_answer, body, query))
    return Response(text, media_type="application/json")


def _answer(body: bytes, query: _Query) -> str:
    sheet = read_quotes(body, spot=query.s0, days_a_year=DAY_COUNTS[query.day_count])
    with sheet.locating():
        valid = intake.validate({"quotes": sheet.quotes}, _Quotes)
    places = [entry.place for entry in sheet.entries]
    answer = QuotesResponse(quotes=valid.quotes, places=places, notes=sheet.notes)
    return answer.model_dump_json(exclude_none=True)
