"""The request and the response of a calibration."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field

import engine
from app.limits import MAX_QUOTES
from app.schemas.base import (
    Amount,
    Correlation,
    Flag,
    Int64,
    Many,
    Money,
    Named,
    Number,
    Price,
    Schema,
    Volatility,
    Whole,
    within,
)
from app.schemas.job import JobRequest
from app.schemas.market import Quoted, RateOrCurve, rate_of
from app.schemas.models import Heston, LocalVolatility
from app.schemas.responses import Body, Notice
from app.schemas.times import Clock, Maturity
from engine.hosting import Calibrating, Job, Limits, checkpoint

_QUOTES_A_PLACE = 1000
_MOST_PLACES = 8  # half of the smallest server's, so that a whole chain need not wait for all
_MOST_REASONS = 32
_GRID = ("times", "moneyness", "values")

_Reason = Annotated[str, Field(min_length=1, max_length=120)]
_Count = Annotated[int, Field(ge=0, le=10**7), Whole]


class Quote(Schema):
    """A European option, by its `volatility`, or its `option` with `price` or `bid` and `ask`."""

    maturity: Maturity = Field(description="In years, or a date.")
    strike: Price = Field(description="In the unit of `s0`.")
    volatility: Volatility | None = Field(
        None, description="Black's implied volatility, on the forward, as a decimal: 0.2 is 20%."
    )
    option: Annotated[Literal["call", "put"], Named] | None = Field(
        None, description="Which option `price`, or `bid` and `ask`, are of."
    )
    price: Money | None = Field(None, description="Today's premium, in the unit of `s0`.")
    bid: Money | None = Field(None, description="In place of `price`, with `ask`. 0 if none.")
    ask: Money | None = Field(None, description="In the unit of `s0`, as `bid` is. 0 if none.")
    weight: Number = Field(
        1.0,
        ge=0,
        le=1e15,
        description="Multiplies its squared error, and any weight from its spread. With 0 it is "
        "only valued.",
    )

    def build(self, clock: Clock) -> engine.Quote:
        years = clock.years("maturity", self.maturity, past=self.bid is not None)
        terms: dict[str, Any] = vars(self) | {"maturity": years}
        return engine.Quote(**terms)


class Fixed(Schema):
    """Parameters to hold. Their units are those of the model."""

    v0: Number | None = Field(None, ge=0, le=25, description="Today's variance a year.")
    kappa: Number | None = Field(None, ge=0, le=1000, description="Speed of mean reversion.")
    theta: Number | None = Field(None, ge=0, le=25, description="Long-run variance a year.")
    sigma: Number | None = Field(None, ge=0, le=20, description="Volatility of the variance.")
    rho: Correlation | None = Field(None, description="Correlation of the price with its variance.")


class CalibrationRequest(Quoted, JobRequest):
    """The market and its quotes. The fit needs no starting point."""

    home = ""  # a price's stray `s0` belongs in its model, and not here
    type: Annotated[Literal["heston", "local_volatility", "local_stochastic"], Named] = Field(
        "heston", description="The model to fit. `local_stochastic` is Heston's with a leverage."
    )
    mixing: Number | None = Field(
        None,
        ge=0,
        le=1,
        description="For `local_stochastic`: scales the fitted `sigma`, so 0 is local volatility. "
        "1 if absent.",
    )
    r: RateOrCurve | None = Field(
        None,
        description="Interest rate, a continuously compounded decimal (0.03 is 3% a year), or a "
        "curve. If absent, it is implied where the forwards are, and is otherwise 0.",
    )
    quotes: Many[Quote] = Field(
        min_length=1, max_length=MAX_QUOTES, description="The options to fit."
    )
    fixed: Fixed | None = Field(None, description='Parameters to hold, such as {"kappa": 2}.')
    feller: Flag = Field(False, description="If true, keep 2·kappa·theta at or above sigma².")
    imply_forwards: Flag | None = Field(
        None,
        description="Take each expiry's forward and discount from put-call parity. If absent, that "
        "is done for bids and asks, where calls and puts allow it. A given `r` is kept.",
    )
    min_maturity: Maturity | None = Field(None, description="Leave out what expires sooner.")
    max_maturity: Maturity | None = Field(None, description="Leave out what expires later.")
    min_strike: Amount | None = Field(None, description="Leave out lower strikes.")
    max_strike: Price | None = Field(None, description="Leave out higher strikes.")
    left_out: dict[_Reason, _Count] | None = Field(
        None,
        max_length=_MOST_REASONS,
        description="Counts, by reason, of the rows that a file's reader has already dropped. The "
        "response adds them to its own.",
    )

    @classmethod
    def _mend(cls, key: str) -> str:
        if key in Fixed.model_fields:
            return f"is not a key here; the fit needs no guess. To hold it, put '{key}' in 'fixed'"
        if key == "model":
            return "is not a key here; give s0, r, q and dividends at the top of the request"
        if key in ("seed", "epsilon", "scheme", "payoff"):
            return "belongs to a price; a fit simulates nothing, so leave it out"
        return super()._mend(key)

    @property
    def places(self) -> int:
        return min(1 + len(self.quotes) // _QUOTES_A_PLACE, _MOST_PLACES)

    @property
    def closing_seconds(self) -> float:
        return 3e-5 * len(self.quotes)

    def prepared(self, time_limit: float) -> tuple[Self, Job[Any]]:
        clock = Clock(self.valuation_date, self.day_count)
        job = Calibrating(
            list(self._built(clock)),
            type=self.type,
            mixing=self.mixing,
            r=None if self.r is None else rate_of("r", self.r, clock),
            imply_forwards=self.imply_forwards,
            limits=self._limits(clock),
            fixed=self.fixed.model_dump(exclude_none=True) if self.fixed else None,
            feller=self.feller,
            **self.market(clock),
        )
        return self.model_copy(update={"time_limit": time_limit}), job

    def _built(self, clock: Clock) -> Iterator[engine.Quote]:
        for index, quote in enumerate(self.quotes):
            checkpoint()
            yield within(f"quotes.{index}", partial(quote.build, clock))

    def _limits(self, clock: Clock) -> Limits:
        def years(field: str, time: float | date | None) -> float | None:
            return None if time is None else clock.years(field, time)

        return Limits(
            min_maturity=years("min_maturity", self.min_maturity),
            max_maturity=years("max_maturity", self.max_maturity),
            min_strike=self.min_strike,
            max_strike=self.max_strike,
        )


class FittedQuote(Body):
    maturity: float | date = Field(description="As it was given.")
    years: float = Field(description="The maturity in years.")
    strike: float = Field(description="In the unit of `s0`.")
    weight: float = Field(description="Of its squared error, with any weighing by the spread.")
    volatility: float | None = Field(
        description="The market's implied volatility, as a decimal. Null if its price gives none."
    )
    fitted_volatility: float | None = Field(
        description="The model's, as a decimal. Null if the quote was left out."
    )
    option: Literal["call", "put"] | None = Field(None, description="As it was given.")
    bid: float | None = Field(None, description="As it was given.")
    ask: float | None = Field(None, description="As it was given.")
    bid_volatility: float | None = Field(None, description="The bid's, if it implies one.")
    ask_volatility: float | None = Field(None, description="The ask's, if it implies one.")


class ExpiryForward(Body):
    maturity: float | date = Field(description="As it was given.")
    years: float = Field(description="The maturity in years.")
    forward: float = Field(description="The model's forward price, in the unit of `s0`.")
    discount: float = Field(description="The value today of 1 paid then.")


class CalibrationResponse(Body):
    model: Heston | LocalVolatility = Field(
        discriminator="type", description="Ready to post to `/price`. Its times are in years."
    )
    valuation_date: date | None = Field(description="The day from which those years count.")
    day_count: str = Field(description="How they count.")
    rmse: float = Field(
        description="Root of the weighted mean squared error, in volatility: 0.01 is one point."
    )
    max_error: float = Field(description="The largest error of a quote that has weight, likewise.")
    converged: bool = Field(description="Whether the search ended, on a minimum.")
    warnings: list[Notice] = Field(description="What to know before pricing with the model.")
    elapsed_seconds: float = Field(description="Seconds from arrival to the answer.")
    inside_spread: float | None = Field(
        None,
        description="The fraction of the fitted bids and asks that the model's price lies within. "
        "Null if there are none.",
    )
    left_out: dict[str, Int64] = Field(description="Counts of the other quotes, by reason.")
    forwards: list[ExpiryForward] = Field(description="For each expiry that was fitted.")
    quotes: list[FittedQuote] = Field(description="In the order of the request's.")

    @classmethod
    def of(cls, request: CalibrationRequest, fit: engine.Calibration) -> Self:
        quotes = [
            vars(fitted) | {"maturity": given.maturity, "years": fitted.maturity}
            for given, fitted in zip(request.quotes, fit.quotes, strict=True)
        ]
        dates = request.model_dump(include={"valuation_date", "day_count"})
        as_given = {quote["years"]: quote["maturity"] for quote in quotes}
        forwards = [
            vars(each) | {"maturity": as_given[each.maturity], "years": each.maturity}
            for each in fit.forwards
        ]
        left_out = Counter(fit.left_out) + Counter(request.left_out)
        parts = {
            "model": _model(fit.model),
            "quotes": quotes,
            "forwards": forwards,
            "left_out": dict(left_out.most_common()),
        }
        return cls(**vars(fit) | dates | parts)


def _model(model: engine.Heston | engine.LocalVolatility) -> dict[str, Any]:
    fields = {each.name: getattr(model, each.name) for each in dataclasses.fields(model)}
    fields["type"] = "heston" if isinstance(model, engine.Heston) else "local_volatility"
    fields["dividends"] = list(map(vars, model.dividends)) or None
    for name in ("surface", "leverage"):
        if grid := fields.get(name):
            fields[name] = {key: _lists(getattr(grid, key)) for key in _GRID}
    for name in ("r", "q"):
        if isinstance(curve := fields[name], engine.Curve):
            fields[name] = {key: getattr(curve, key) for key in ("times", "rates", "discounts")}
    return fields


def _lists(numbers: tuple[Any, ...]) -> list[Any]:
    return [list(each) if isinstance(each, tuple) else each for each in numbers]
