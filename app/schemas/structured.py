"""The structured products that a request can name."""

from typing import Annotated, Literal

from pydantic import Field

import engine
from app.schemas.base import (
    Amount,
    Many,
    Money,
    Named,
    Number,
    Numeric,
    Price,
    Whole,
)
from app.schemas.contract import CallOrPut, Contract, Terms
from app.schemas.times import DATES, MAX_YEARS, Clock, Dates, Time
from engine import InvalidInput
from engine.hosting import MAX_DATES

Fraction = Annotated[float, Field(ge=-1e6, le=1e6), Numeric]
Notional = Annotated[Money, Field(description="In the price's unit.")]


class ForwardStart(Contract):
    """An option that is struck at a later date. For one asset."""

    builds = engine.ForwardStart
    type: Literal["forward_start"] = Field(description="Selects this payoff.")
    option: CallOrPut = Field(description="A `call` pays max(S(maturity) - moneyness·S(start), 0).")
    start: Time = Field(description="When the strike is set: in years from today, or a date.")
    moneyness: Number = Field(
        1.0, description="The strike over the price at the start: 1.05 is 105%."
    )

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        terms["start"] = clock.years("start", self.start, past=True)
        if terms["start"] < 0:
            raise InvalidInput(
                "start", "has passed, so the strike is known; price it as a 'european'"
            )


class Cliquet(Contract):
    """Pays the sum of the periods' returns, each clipped and the sum too. For one asset."""

    builds = engine.Cliquet
    dated = ("resets",)
    type: Literal["cliquet"] = Field(description="Selects this payoff.")
    resets: Dates = Field(
        description=f"When periods end. {DATES} Dates that have passed are dropped."
    )
    local_floor: Fraction | None = Field(
        None, description="The least that a period's return counts for: -0.03 is -3%."
    )
    local_cap: Fraction | None = Field(
        None, description="The most that a period's return counts for."
    )
    global_floor: Fraction | None = Field(None, description="The least that the sum counts for.")
    global_cap: Fraction | None = Field(None, description="The most that the sum counts for.")
    notional: Notional = 100.0
    past_returns: Many[Fraction] | None = Field(
        None, max_length=MAX_DATES, description="Of the periods that have ended, before clipping."
    )
    last_reset_price: Price | None = Field(
        None, description="The price at which the running period started. `s0` if absent."
    )

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        if isinstance(times := terms["resets"], list):
            passed, given = sum(time < 0 for time in times), len(self.past_returns or ())
            # The first date listed may be the day on which it was struck, which ends no period.
            if passed and not passed - 1 <= given <= passed + (0 in times):
                message = (
                    f"needs one entry for each period that has ended; {passed} reset dates have "
                    "passed"
                )
                raise InvalidInput("past_returns", message)
            if passed and given > passed:  # today's has its entry
                terms["resets"] = [time or -1 for time in times]
        super()._settle_past(terms, clock)


class Variance(Contract):
    """A swap or an option on realised variance or volatility. For one asset."""

    builds = engine.Variance
    dated = ("observations",)
    type: Literal["variance"] = Field(description="Selects this payoff.")
    option: Annotated[Literal["forward", "call", "put"], Named] = Field(
        description="`forward` is the swap."
    )
    measure: Annotated[Literal["variance", "volatility"], Named] = Field(
        "variance",
        description="The sum of squared log-returns from today's spot, over the maturity, or its "
        "root.",
    )
    strike: Amount = Field(
        description="In the measure's unit: a volatility of 20% is 0.2, or a variance of 0.04."
    )
    notional: Notional = 100.0
    observations: Dates | None = Field(
        None,
        description=f"Absent or `continuous`: always. {DATES} Dates that have passed are dropped.",
    )
    past_variance: Annotated[float, Field(ge=0, le=1e6), Numeric] | None = Field(
        None, description="Realised so far, a year. It is weighted by `past_years`."
    )
    past_years: Annotated[float, Field(ge=0, le=MAX_YEARS), Numeric] | None = Field(
        None, description="How long it has run, in years."
    )
    annualisation: Annotated[float, Field(gt=0, le=1e6), Numeric] | None = Field(
        None,
        description="Such as 252: realised variance is then that times the mean squared return "
        "over the observations.",
    )
    past_observations: Annotated[int, Field(ge=0, le=10**6), Whole] | None = Field(
        None, description="With `annualisation`, how many returns `past_variance` is of."
    )
    cap: Amount | None = Field(
        None, description="The most that the measure counts for, in its unit."
    )
    start: Time = Field(0.0, description="Returns count from then.")

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        times, start = terms["observations"], clock.years("start", self.start, past=True)
        passed = (
            sum(start <= time < 0 if start else time < 0 for time in times)
            if isinstance(times, list)
            else 0
        )
        if self.past_variance is None and self.past_years is None and (passed > 1 or start < 0):
            other = "past_observations" if self.annualisation else "past_years"
            what = "observations have" if passed > 1 else "the start has"
            raise InvalidInput("past_variance", f"and `{other}` are required: {what} passed")
        if start > 0 and isinstance(times, list):
            terms["observations"] = [time for time in times if time >= 0]
        terms["start"] = max(start, 0.0)
        super()._settle_past(terms, clock)
