"""The structured products that a request can name."""

from typing import Annotated, Literal

from pydantic import Field

import engine
from app.schemas.base import (
    Amount,
    Flag,
    Many,
    Money,
    Named,
    Number,
    Numeric,
    Price,
    Whole,
    by_form,
    form,
)
from app.schemas.contract import CallOrPut, Contract, OnUnderlying, Terms
from app.schemas.times import DATES, MAX_YEARS, Clock, Dates, Time
from engine import InvalidInput
from engine.hosting import MAX_ASSETS, MAX_DATES, check_length

Fraction = Annotated[float, Field(ge=-1e6, le=1e6), Numeric]
Notional = Annotated[Money, Field(description="In the price's unit.")]
_ONE_OR_EACH = by_form(lambda value: "each" if isinstance(value, list) else "one")
Levels = Annotated[
    Annotated[Number, form("one")]
    | Annotated[Many[Number | None], Field(max_length=MAX_DATES), form("each")],
    _ONE_OR_EACH,
]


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

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        times = terms["observations"]
        if (
            isinstance(times, list)
            and sum(time < 0 for time in times) > 1
            and self.past_years is None
        ):
            raise InvalidInput(
                "past_variance", "and `past_years` are required: observations have passed"
            )
        super()._settle_past(terms, clock)


class Autocallable(OnUnderlying):
    """A note on a performance: a price over `initial`, or the min, max or basket of several."""

    builds = engine.Autocallable
    dated = ("observations", "knock_in_monitoring")
    type: Literal["autocallable"] = Field(description="Selects this payoff.")
    observations: Dates = Field(
        description=f"{DATES} The last is the maturity. Those that have passed are dropped, with "
        "their levels."
    )
    notional: Price = Field(100.0, description="In the price's unit.")
    initial: (
        Annotated[
            Annotated[Price, form("one")]
            | Annotated[Many[Price], Field(max_length=MAX_ASSETS), form("each")],
            _ONE_OR_EACH,
        ]
        | None
    ) = Field(None, description="The price when it began, or one for each asset. `s0` if absent.")
    coupon: Annotated[float, Field(ge=0, le=1e6), Numeric] = Field(
        0.0, description="A share of the notional for each observation: 0.02 is 2%."
    )
    autocall_barrier: Levels = Field(
        1.0,
        description="At or above this performance it repays the notional and ends: 1 is 100%. One "
        "level, "
        "or one for each observation, where null means no call.",
    )
    coupon_barrier: Levels | None = Field(
        None, description="At or above this it pays the coupon. The autocall barrier if absent."
    )
    memory: Flag = Field(
        False, description="Whether a paid coupon also pays those missed before it."
    )
    missed_coupons: Annotated[int, Field(ge=0, le=MAX_DATES), Whole] = Field(
        0, description="With memory, how many have been missed so far."
    )
    knock_in_barrier: Number | None = Field(
        None,
        description="At or below this performance the protection is lost. If absent, it never is.",
    )
    knock_in_monitoring: Dates | None = Field(
        None, description=f"Absent: at maturity only. `continuous`: always. {DATES}"
    )
    knocked_in: Flag = Field(False, description="Whether the protection was lost before today.")
    put_strike: Number = Field(
        1.0,
        description="Once knocked in, it repays min(performance/put_strike, 1) of the notional.",
    )

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        times = terms["observations"]
        for name in ("autocall_barrier", "coupon_barrier"):
            if isinstance(levels := terms[name], list) and isinstance(times, list):
                check_length(name, levels, len(times))
                terms[name] = [
                    level for level, time in zip(levels, times, strict=True) if time >= 0
                ]
        super()._settle_past(terms, clock)
