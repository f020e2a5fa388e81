"""A grid of local volatilities or leverages."""

from typing import Annotated

from pydantic import Field

import engine
from app.schemas.base import Many, Number, Schema, by_form, form
from app.schemas.times import Clock, Time
from engine import InvalidInput
from engine.hosting import MAX_COLUMNS, MAX_ROWS

_Row = Annotated[Many[Number], Field(max_length=MAX_COLUMNS)]
_Rows = Annotated[Many[_Row], Field(max_length=MAX_ROWS)]


def _form_of(value: object) -> str:
    return (
        "by_row" if isinstance(value, list) and value and isinstance(value[0], list) else "shared"
    )


class Surface(Schema):
    """A function of time and of X, which is the price over its forward if it pays no cash."""

    times: Many[Time] = Field(
        max_length=MAX_ROWS,
        description="Increasing. Each row holds from the time before it up to its own, and the "
        "last goes on beyond.",
    )
    moneyness: Annotated[
        Annotated[_Row, form("shared")] | Annotated[_Rows, form("by_row")], by_form(_form_of)
    ] = Field(
        description="Rising values of X, such as 0.9: one list, or one for each row. A row is "
        "linear in log X between them, and flat outside."
    )
    values: _Rows = Field(description="A row for each time, with a value for each moneyness.")

    def build(self, clock: Clock) -> engine.Surface:
        times = clock.each("times", self.times)
        if times[:1] == [0]:
            raise InvalidInput("times.0", "must be after today: a row holds up to its time")
        return engine.Surface(times=times, moneyness=self.moneyness, values=self.values)
