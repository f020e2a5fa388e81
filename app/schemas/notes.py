"""Structured notes, as their issuers write them."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import engine
from app.schemas.base import Flag, Many, Named, Number, Numeric, Price, Whole, by_form, form, within
from app.schemas.contract import OnUnderlying, Terms
from app.schemas.schedules import Schedule
from app.schemas.times import DATES, Clock, Dates, Time
from engine import InvalidInput
from engine.hosting import MAX_ASSETS, MAX_DATES, Notice, business_days_later, check_length


def _call_form(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() == "none":
        return "none"
    return "each" if isinstance(value, list) else "one"


def _lag(value: object) -> str:
    if not (
        isinstance(value, str)
        and (lag := re.fullmatch(r"(\d{1,3}) ?d", value.strip().lower(), re.ASCII))
    ):
        raise ValueError("must be a list of times, or a number of business days such as '3d'")
    return f"{int(lag[1])}d"


_ONE_OR_EACH = by_form(lambda value: "each" if isinstance(value, list) else "one")
Fraction = Annotated[float, Field(ge=0, le=1e6), Numeric]
_One = Annotated[Number, form("one")]
_Each = Annotated[Many[Number | None], Field(max_length=MAX_DATES), form("each")]
Levels = Annotated[_One | _Each, _ONE_OR_EACH]
CallLevels = Annotated[
    _One | _Each | Annotated[Literal["none"], Named, form("none")], by_form(_call_form)
]
Coupons = Annotated[
    Annotated[Fraction, form("one")]
    | Annotated[Many[Fraction], Field(max_length=MAX_DATES), form("each")],
    _ONE_OR_EACH,
]
Payments = Annotated[
    Annotated[str, Field(pattern=r"^\d{1,3}d$"), BeforeValidator(_lag), form("one")]
    | Annotated[Many[Time], Field(max_length=MAX_DATES), form("each")],
    _ONE_OR_EACH,
]
IssuerCall = Annotated[
    Annotated[Flag, form("one")]
    | Annotated[Many[Time], Field(max_length=MAX_DATES), form("each")]
    | Annotated[Schedule, form("schedule")],
    by_form(
        lambda value: (
            "each"
            if isinstance(value, list)
            else "schedule"
            if isinstance(value, dict | Schedule)
            else "one"
        )
    ),
]


class Autocallable(OnUnderlying):
    """A note on a performance: a price over `initial`, or the min, max or basket of several."""

    builds = engine.Autocallable
    dated = ("observations", "knock_in_monitoring", "issuer_call")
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
    coupon: Coupons = Field(
        0.0,
        description="A fraction of the notional for each observation: 0.02 is 2%. One for all, or "
        "one for each.",
    )
    autocall_barrier: CallLevels = Field(
        1.0,
        description="At or above this performance it repays the notional and ends: 1 is 100%. One "
        "level, or one for each observation, where null means no call. `none` for no call at all.",
    )
    coupon_barrier: Levels | None = Field(
        None,
        description="At or above this it pays the coupon. If absent, the autocall barrier, or 0 "
        "if that is `none`.",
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
        description="Once knocked in, it repays 1 - put_gearing·max(put_strike - performance, 0).",
    )
    put_gearing: Fraction | None = Field(
        None,
        description="The loss for each unit below `put_strike`. 1/put_strike if absent, and 1 for "
        "a buffer.",
    )
    protection: Fraction = Field(
        0.0, description="The least that a knocked-in note repays: 0.9 is 90%."
    )
    bonus: Fraction = Field(
        0.0, description="Paid at maturity if it was never called and never knocked in."
    )
    participation: Fraction = Field(
        0.0,
        description="If it was never called, it also pays this times "
        "max(performance - upside_strike, 0).",
    )
    upside_strike: Number = Field(1.0, description="The performance at which the upside starts.")
    upside_cap: Fraction | None = Field(
        None, description="The most that the upside pays: 0.25 is 25% of the notional."
    )
    payments: Payments | None = Field(
        None,
        description="When each observation's coupon and redemption are paid: one time for each, or "
        "`3d` for so many business days later, on the observations' calendar.",
    )
    missed_amount: Fraction | None = Field(
        None,
        description="The sum of the missed coupons. Needed only if `coupon` is a list that "
        "leaves them out.",
    )
    issuer_call: IssuerCall = Field(
        False,
        description="True if the issuer may end it on any observation before the maturity, paying "
        "that date's coupon if due and the notional. Or those on which it may, as a list or a "
        "schedule. `autocall_barrier` is then `none` if absent.",
    )

    @model_validator(mode="after")
    def _with_no_autocall(self) -> Self:
        if self.issuer_call is False or "autocall_barrier" in self.model_fields_set:
            return self
        object.__setattr__(self, "autocall_barrier", "none")
        return self

    def listed(self, clock: Clock) -> Self:
        listed = super().listed(clock)
        if not isinstance(self.payments, str):
            return listed
        days = listed.observations if isinstance(listed.observations, list) else [0.0]
        if not all(isinstance(day, date) for day in days):
            message = "counts business days, so the observations must be dates; or list its times"
            raise InvalidInput("payments", message)
        dates, lag = [day for day in days if isinstance(day, date)], int(self.payments[:-1])
        calendar = self.observations.calendar if isinstance(self.observations, Schedule) else None
        paid = within("payments", lambda: business_days_later(dates, lag, calendar))
        return listed.model_copy(update={"payments": paid})

    def _settle_past(self, terms: Terms, clock: Clock) -> None:
        times = terms["observations"]
        if isinstance(self.payments, list):
            terms["payments"] = clock.each("payments", self.payments, past=True)
        for name in ("autocall_barrier", "coupon_barrier", "coupon", "payments"):
            if isinstance(entries := terms[name], list) and isinstance(times, list):
                check_length(name, entries, len(times))
                pairs = list(zip(times, entries, strict=True))
                terms[name] = [entry for time, entry in pairs if time >= 0]
                if name == "coupon" and self.missed_amount is None:
                    passed = [entry for time, entry in sorted(pairs) if time < 0]
                    if 0 < self.missed_coupons <= len(passed):
                        terms["missed_amount"] = sum(passed[-self.missed_coupons :])
        super()._settle_past(terms, clock)

    def _past_warnings(self, clock: Clock) -> Iterator[Notice]:
        if not (isinstance(self.payments, list) and isinstance(self.observations, list)):
            return
        for observed, paid in zip(self.observations, self.payments, strict=True):
            if (
                clock.years("observations", observed, past=True)
                < 0
                < clock.years("payments", paid, past=True)
            ):
                message = (
                    f"The observation of {observed} has passed, but is not paid until {paid}. Any "
                    "coupon or call that it fixed is not in this price: add it if you are owed it."
                )
                yield Notice("pending_payment", message)
