"""Curves and dividends."""

from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

import engine
from app.schemas.base import (
    Amount,
    Correlation,
    Many,
    Named,
    Numeric,
    Price,
    Rate,
    Schema,
    Volatility,
    by_form,
    form,
    within,
)
from app.schemas.times import Clock, Time
from engine import InvalidInput

MAX_POINTS = 12_000  # a point for each day of 30 years, and to spare


class Curve(Schema):
    """Its discounts' logarithm is linear between the times, and its last forward rate goes on."""

    times: Many[Time] = Field(max_length=MAX_POINTS, description="Increasing times or dates.")
    rates: Many[Rate] | None = Field(
        None, max_length=MAX_POINTS, description="Continuously compounded zero rates, as decimals."
    )
    discounts: Many[Annotated[float, Field(ge=1e-45, le=1e45), Numeric]] | None = Field(
        None, max_length=MAX_POINTS, description="Discount factors, in place of `rates`."
    )

    def build(self, clock: Clock) -> engine.Curve:
        times = clock.each("times", self.times)
        curve = engine.Curve(times=times, rates=self.rates, discounts=self.discounts)
        for index, time in enumerate(times if self.discounts else ()):
            if abs(curve.accrued(time)) > time:
                message = "implies a rate beyond ±100% a year; give the value of 1, such as 0.97"
                raise InvalidInput(f"discounts.{index}", message)
        if abs(last := curve.forwards[-1]) > 1:
            message = f"end in a forward rate of {last:.0%} a year; check the last two points"
            raise InvalidInput("discounts" if self.discounts else "rates", message)
        return curve


RateOrCurve = Annotated[
    Annotated[Rate, form("flat")] | Annotated[Curve, form("curve")],
    by_form(lambda value: "curve" if isinstance(value, dict | Curve) else "flat"),
]


class Dividend(Schema):
    """A cash dividend. A price on its ex-date is without it."""

    time: Time = Field(description="The ex-date. One that is today or earlier has no effect.")
    amount: Amount = Field(description="For one share, in the unit of `s0`.")


InterestRate = Annotated[
    RateOrCurve,
    Field(
        description="Interest rate, a continuously compounded decimal (0.03 is 3% a year), or a "
        "curve."
    ),
]


class Quoted(Schema):
    """A stock as the market quotes it."""

    s0: Price = Field(description="Today's price, in any currency unit.")
    q: RateOrCurve = Field(
        0.0, description="Dividend yield, a continuously compounded decimal a year, or a curve."
    )
    dividends: Many[Dividend] | None = Field(
        None,
        max_length=MAX_POINTS,
        description="Cash dividends, beside any yield. The model moves the price less their value.",
    )
    dividend_model: Annotated[Literal["buehler", "escrowed"], Named] | None = Field(
        None,
        description="With `escrowed`, dividends after the payoff's maturity are left out. With "
        "`buehler`, the default, they all count, so one process serves every maturity.",
    )

    def market(self, clock: Clock) -> dict[str, Any]:
        """The engine's arguments for these fields."""
        dividends = [
            engine.Dividend(time=time, amount=each.amount)
            for index, each in enumerate(self.dividends or ())
            if (time := clock.years(f"dividends.{index}.time", each.time, past=True)) > 0
        ]
        return {
            "s0": self.s0,
            "q": rate_of("q", self.q, clock),
            "dividends": dividends,
            "dividend_model": self.dividend_model,
        }


class Quanto(Schema):
    """The forward grows at r - q - correlation·fx_volatility·volatility."""

    fx_volatility: Volatility = Field(description="Of the exchange rate, a year: 0.1 is 10%.")
    correlation: Correlation = Field(
        description="Of the asset with the price of its currency in the one that is paid."
    )
    r: RateOrCurve | None = Field(
        None, description="The rate of the asset's own currency. The asset's `r` if absent."
    )
    volatility: Volatility | None = Field(
        None, description="The asset's. If absent, its model's near the money."
    )

    def build(self, clock: Clock) -> engine.Quanto:
        r = None if self.r is None else rate_of("r", self.r, clock)
        return engine.Quanto(r=r, **self.model_dump(exclude={"r"}))


class Underlier(Quoted):
    """A stock as a payoff is written on it."""

    quanto: Quanto | None = Field(
        None, description="If it is paid in another currency, at a fixed rate."
    )

    def market(self, clock: Clock) -> dict[str, Any]:
        quanto = self.quanto and within("quanto", partial(self.quanto.build, clock))
        return super().market(clock) | {"quanto": quanto}


def rate_of(field: str, rate: float | Curve, clock: Clock) -> float | engine.Curve:
    return within(field, lambda: rate.build(clock)) if isinstance(rate, Curve) else rate
