"""The payoffs that a request can name."""

from datetime import date
from typing import Annotated, Literal, Self, get_args

from pydantic import Field

import engine
from app.schemas.base import (
    Amount,
    Flag,
    Many,
    Money,
    Named,
    Numeric,
    Price,
    by_form,
    by_type,
    form,
)
from app.schemas.contract import CallOrPut, Contract, OnUnderlying, Terms
from app.schemas.notes import Autocallable
from app.schemas.structured import Cliquet, ForwardStart, Variance
from app.schemas.times import DATES, MAX_YEARS, Clock, Dates, Time
from engine import InvalidInput
from engine.hosting import MAX_DATES, AllPassed, Model

_WATCHED = f"Absent or `continuous`: always. {DATES} Dates that have passed are dropped."


class _Vanilla(OnUnderlying):
    option: Annotated[Literal["call", "put", "forward", "cosine"], Named] = Field(
        description="With x the underlying: `call` pays max(x - strike, 0), `put` max(strike - x, "
        "0), `forward` x - strike and `cosine` cos(x - strike)."
    )
    strike: Money | None = Field(
        None,
        description="In the underlying's unit. Required for a call or put, and otherwise 0 if "
        "absent.",
    )

    def filled(self, model: Model) -> Self:
        floats = getattr(self, "strike_type", None) == "floating"
        return (
            super()
            .filled(model)
            .model_copy(update={"strike": None if floats else self.strike or 0.0})
        )


class European(_Vanilla):
    """An option on the underlying at maturity."""

    builds = engine.European
    type: Literal["european"] = Field(description="Selects this payoff.")


class Asian(_Vanilla):
    """An option on the underlying's average, paid at maturity."""

    builds = engine.Asian
    dated = ("fixings",)
    type: Literal["asian"] = Field(description="Selects this payoff.")
    average: Annotated[Literal["arithmetic", "geometric"], Named] = Field(
        "arithmetic", description="The kind of average."
    )
    fixings: Dates | None = Field(
        None, description=f"When the underlying is fixed. Absent or `continuous`: always. {DATES}"
    )
    past_fixings: Many[Money] | None = Field(
        None,
        max_length=MAX_DATES,
        description="Prices already fixed, in the underlying's unit. They count beside `fixings`. "
        "Each fixing date that has passed takes one, in date order, and so may one that is today.",
    )
    weights: Many[Annotated[float, Field(ge=0, le=1e15), Numeric]] | None = Field(
        None,
        max_length=2 * MAX_DATES,
        description="One for each fixing, past ones first; scaled to sum to 1. Equal if absent.",
    )
    strike_type: Annotated[Literal["fixed", "floating"], Named] = Field(
        "fixed",
        description="With `floating` there is no strike, and a call pays the price at maturity "
        "less the average.",
    )
    past_average: Money | None = Field(
        None, description="Of a continuous average that has begun, in the underlying's unit."
    )
    past_years: Annotated[float, Field(ge=0, le=MAX_YEARS), Numeric] | None = Field(
        None, description="How long that average has run, in years."
    )

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        if not isinstance(self.fixings, list):
            return
        times, given = terms["fixings"], len(self.past_fixings or ())
        order = sorted(range(len(times)), key=times.__getitem__)
        passed = [index for index in order if times[index] < 0]
        today = [
            index for index in order if isinstance(self.fixings[index], date) and not times[index]
        ]
        if given == len(passed) + len(today):
            passed += today
        if not passed:
            return
        if given != len(passed):
            extra = ", and one more if today's is known" * bool(today)
            message = (
                f"needs {len(passed)} entries, not {given}: one for each fixing date before the "
                f"valuation date{extra}"
            )
            raise InvalidInput("past_fixings", message)
        to_come = sorted(set(order) - set(passed))
        terms["fixings"] = [times[index] for index in to_come]
        if self.weights is not None and len(self.weights) == len(times):
            terms["weights"] = [self.weights[index] for index in passed + to_come]


class American(OnUnderlying):
    """A call or a put that may be exercised early: at any time, or on dates."""

    builds = engine.American
    dated = ("exercise",)
    type: Literal["american"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="What is paid on exercise.")
    strike: Money = Field(description="In the underlying's unit.")
    exercise: Dates | None = Field(
        None,
        description="When it may be exercised, beside the maturity. Absent or `continuous`: at any "
        f"time from now. {DATES} Dates that have passed are dropped.",
    )


class Digital(OnUnderlying):
    """Pays a fixed sum, or nothing, at maturity."""

    builds = engine.Digital
    type: Literal["digital"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="A `call` pays above the strike, and a `put` below it.")
    strike: Money = Field(description="In the underlying's unit.")
    cash: Money = Field(1.0, description="The sum paid, in the price's unit.")


class _Knock(OnUnderlying):
    dated = ("monitoring",)

    barrier: Annotated[
        Annotated[Price, form("one")] | Annotated[Many[Price], Field(max_length=2), form("two")],
        by_form(lambda value: "two" if isinstance(value, list) else "one"),
    ] = Field(
        description="In the underlying's unit, or [lower, upper] if double. Touching it counts."
    )
    monitoring: Dates | None = Field(None, description=f"When the barrier is tested. {_WATCHED}")
    touched: Flag = Field(False, description="Whether the barrier was touched before today.")
    window: Many[Time] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="[start, end], outside which continuous monitoring does not look. Either may "
        "be a date that has passed.",
    )

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        super()._settle_past(terms, clock)
        if self.window is None:
            return
        start, end = clock.each("window", self.window, past=True)
        terms["window"] = [max(start, 0.0), end]
        if start < end <= 0 and self.monitoring in (None, "continuous"):
            terms |= {"window": None, "monitoring": [0.0] if end == 0 else AllPassed()}


class Barrier(_Knock):
    """A European option that a barrier knocks in or out."""

    builds = engine.Barrier
    type: Literal["barrier"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="What is paid if the option is alive at maturity.")
    strike: Money = Field(description="In the underlying's unit.")
    kind: Annotated[
        Literal["up_out", "up_in", "down_out", "down_in", "double_out", "double_in"], Named
    ] = Field(
        description="Which way the price must go to touch the barrier, and whether that ends the "
        "option or starts it."
    )
    rebate: Amount = Field(
        0.0,
        description="Paid if a knock-out is knocked out, or a knock-in never comes in. That for a "
        "touch before today is settled.",
    )
    rebate_at: Annotated[Literal["touch", "maturity"], Named] = Field(
        "touch", description="When a knock-out pays its rebate. A knock-in pays it at maturity."
    )


class Touch(_Knock):
    """Pays a fixed sum if a barrier is touched, or if it never is."""

    builds = engine.Touch
    type: Literal["touch"] = Field(description="Selects this payoff.")
    option: Annotated[Literal["one_touch", "no_touch"], Named] = Field(
        description="Whether it pays for a touch, or for none."
    )
    kind: Annotated[Literal["up", "down", "double"], Named] = Field(
        description="Which way the price must go to touch the barrier."
    )
    cash: Money = Field(1.0, description="The sum paid, in the price's unit.")
    pay_at: Annotated[Literal["maturity", "touch"], Named] = Field(
        "maturity",
        description="When a one-touch pays. If at the touch, one `touched` before today has been "
        "paid.",
    )


class Lookback(Contract):
    """An option on the highest or lowest price, today's included. For one asset."""

    builds = engine.Lookback
    dated = ("monitoring",)
    type: Literal["lookback"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(
        description="With a strike, a `call` is on the highest price and a `put` on the lowest. "
        "Without, a `call` pays the final price less the lowest, and a `put` the highest less the "
        "final."
    )
    strike: Money | None = Field(
        None, description="In the underlying's unit. Absent: a floating strike."
    )
    monitoring: Dates | None = Field(None, description=f"When the price is observed. {_WATCHED}")
    past_extreme: Price | None = Field(
        None, description="The highest or lowest price so far. Today's spot still counts."
    )


_Payoffs = (
    European
    | American
    | Asian
    | Digital
    | Barrier
    | Touch
    | Lookback
    | ForwardStart
    | Cliquet
    | Variance
    | Autocallable
)
Payoff = Annotated[
    _Payoffs,
    Field(discriminator="type", description="The contract."),
    by_type(*get_args(_Payoffs)),
]

FIELDS_OF: dict[str, frozenset[str]] = {
    get_args(schema.model_fields["type"].annotation)[0]: frozenset(schema.model_fields)
    for schema in get_args(get_args(Payoff)[0])
}
