"""What may be said of a file of quotes, by flags or in a query."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from app.schemas.base import Named, Price, Rate, Schema
from app.schemas.days import iso_day
from app.sheets.quotes.reader import read_quotes
from app.sheets.quotes.sheet import QuoteSheet
from engine.hosting import DAY_COUNTS

_Day = Annotated[date, BeforeValidator(iso_day)]


class Hints(Schema):
    s0: Price | None = None
    r: Rate | None = None
    valuation_date: _Day | None = None
    day_count: Annotated[Literal["act_365f", "act_360"], Named] = "act_365f"
    expiry: _Day | None = None
    option: Annotated[Literal["call", "put"], Named] | None = None
    moneyness: Annotated[Literal["spot", "forward"], Named] | None = None
    sheet: str | None = Field(None, max_length=100)

    def read(self, data: bytes) -> QuoteSheet:
        return read_quotes(
            data,
            spot=self.s0,
            rate=self.r,
            valuation_date=self.valuation_date,
            days_a_year=DAY_COUNTS[self.day_count],
            expiry=self.expiry,
            option=self.option,
            moneyness=self.moneyness,
            sheet=self.sheet,
        )
