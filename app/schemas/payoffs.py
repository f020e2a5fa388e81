"""The payoffs that a request can name."""

from typing import Annotated, ClassVar, Literal

from pydantic import Discriminator, Field, Tag

import engine
from app.schemas.base import Maturity, Money, Named, Numeric, Schema, Time, Whole
from engine.payoffs.base import Payoff as EnginePayoff

MAX_DATES = 10_000

Dates = Annotated[
    Annotated[int, Field(ge=1, le=MAX_DATES), Whole, Tag("count")]
    | Annotated[list[Time], Field(max_length=MAX_DATES), Tag("times")],
    Discriminator(lambda value: "times" if isinstance(value, list) else "count"),
]
_DATES = (
    "Absent: continuous. A count n: the times iT/n for i = 1..n, so not today. A list: the times, "
    "in years from today, from 0 to the maturity and in any order."
)


class Contract(Schema):
    builds: ClassVar[type[EnginePayoff]]

    type: str
    option: Annotated[str, Named]
    maturity: Maturity = Field(description="Time of payment, in years from today.")

    def build(self) -> EnginePayoff:
        return self.builds(**self.model_dump(exclude={"type"}))


class _Vanilla(Contract):
    option: Annotated[Literal["call", "put", "forward", "cosine"], Named] = Field(
        description="With x the underlying: `call` pays max(x - strike, 0), `put` max(strike - x, "
        "0), `forward` x - strike and `cosine` cos(x - strike)."
    )
    strike: Money | None = Field(
        None,
        description="In the underlying's unit. Required for a call or put, and otherwise 0 if "
        "absent.",
    )


class European(_Vanilla):
    """An option on the underlying at maturity."""

    builds = engine.European
    type: Literal["european"] = Field(description="Selects this payoff.")


class Asian(_Vanilla):
    """An option on the underlying's average, paid at maturity."""

    builds = engine.Asian
    type: Literal["asian"] = Field(description="Selects this payoff.")
    average: Annotated[Literal["arithmetic", "geometric"], Named] = Field(
        "arithmetic", description="The kind of average."
    )
    fixings: Dates | None = Field(None, description=f"When the underlying is fixed. {_DATES}")
    past_fixings: list[Money] | None = Field(
        None,
        max_length=MAX_DATES,
        description="Prices already fixed, in the underlying's unit. They count beside `fixings`.",
    )
    weights: list[Annotated[float, Field(ge=0, le=1e15), Numeric]] | None = Field(
        None,
        max_length=2 * MAX_DATES,
        description="One for each fixing, past ones first; scaled to sum to 1. Equal if absent.",
    )


Payoff = Annotated[European | Asian, Field(discriminator="type", description="The contract.")]
