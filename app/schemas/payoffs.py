"""The payoffs that a request can name."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Discriminator, Field, Tag

import engine
from app.schemas.base import (
    Many,
    Maturity,
    Money,
    Named,
    Numeric,
    Price,
    Schema,
    Time,
    Whole,
    by_type,
)
from engine.hosting import MAX_ASSETS, Model, count_of
from engine.hosting import Payoff as EnginePayoff

MAX_DATES = 10_000

Dates = Annotated[
    Annotated[int, Field(ge=1, le=MAX_DATES), Whole, Tag("count")]
    | Annotated[Many[Time], Field(max_length=MAX_DATES), Tag("times")],
    Discriminator(lambda value: "times" if isinstance(value, list) else "count"),
]
CallOrPut = Annotated[Literal["call", "put"], Named]
_DATES = (
    "Absent: continuous. A count n: the times iT/n for i = 1..n, so not today. A list: the times, "
    "in years from today, from 0 to the maturity and in any order."
)


class Contract(Schema):
    home = "in 'payoff'"
    builds: ClassVar[type[EnginePayoff]]

    type: str
    option: str
    maturity: Maturity = Field(description="Time of payment, in years from today.")

    def build(self) -> EnginePayoff:
        return self.builds(**self.model_dump(exclude={"type"}))

    @property
    def dates(self) -> int:
        """How many fixing or monitoring times it has."""
        dates = getattr(self, "fixings", None) or getattr(self, "monitoring", None)
        return count_of(dates or 0)

    def filled(self, model: Model) -> Self:
        """With what the engine takes for the fields that are absent. The payoff must be valid."""
        return self


class _OnUnderlying(Contract):
    strike: Money | None
    underlying: Annotated[Literal["min", "max", "basket"], Named] | None = Field(
        None,
        description="With `multi_heston` only, and then required: the lowest price, the highest, "
        "or a weighted sum. An Asian takes it at each time, and then averages.",
    )
    basket_weights: Many[Money] | None = Field(
        None,
        max_length=MAX_ASSETS,
        description="Units held of each asset in a `basket`, used as given. They may be negative, "
        "and are 1/n if absent.",
    )

    def filled(self, model: Model) -> Self:
        weights = model.underlying(self.underlying, self.basket_weights).basket_weights
        defaults = {"strike": self.strike or 0.0, "basket_weights": weights and list(weights)}
        return self.model_copy(update=defaults)


class _Vanilla(_OnUnderlying):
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
    past_fixings: Many[Money] | None = Field(
        None,
        max_length=MAX_DATES,
        description="Prices already fixed, in the underlying's unit. They count beside `fixings`.",
    )
    weights: Many[Annotated[float, Field(ge=0, le=1e15), Numeric]] | None = Field(
        None,
        max_length=2 * MAX_DATES,
        description="One for each fixing, past ones first; scaled to sum to 1. Equal if absent.",
    )


class Digital(_OnUnderlying):
    """Pays a fixed sum, or nothing, at maturity."""

    builds = engine.Digital
    type: Literal["digital"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="A `call` pays above the strike, and a `put` below it.")
    strike: Money = Field(description="In the underlying's unit.")
    cash: Money = Field(1.0, description="The sum paid, in the price's unit.")


class Barrier(Contract):
    """A European option that a barrier knocks in or out, with no rebate. For `heston` only."""

    builds = engine.Barrier
    type: Literal["barrier"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="What is paid if the option is alive at maturity.")
    strike: Money = Field(description="In the underlying's unit.")
    barrier: Price = Field(description="In the underlying's unit. Touching it counts.")
    kind: Annotated[Literal["up_out", "up_in", "down_out", "down_in"], Named] = Field(
        description="Which way the price must go to touch the barrier, and whether that ends the "
        "option or starts it."
    )
    monitoring: Dates | None = Field(None, description=f"When the barrier is tested. {_DATES}")


class Lookback(Contract):
    """An option on the highest or lowest price, today's included. For `heston` only."""

    builds = engine.Lookback
    type: Literal["lookback"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(
        description="With a strike, a `call` is on the highest price and a `put` on the lowest. "
        "Without, a `call` pays the final price less the lowest, and a `put` the highest less the "
        "final."
    )
    strike: Money | None = Field(
        None, description="In the underlying's unit. Absent: a floating strike."
    )
    monitoring: Dates | None = Field(None, description=f"When the price is observed. {_DATES}")


_Payoffs = European | Asian | Digital | Barrier | Lookback
Payoff = Annotated[
    _Payoffs,
    Field(discriminator="type", description="The contract."),
    by_type(*get_args(_Payoffs)),
]
