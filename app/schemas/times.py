"""Times as a request states them: year fractions, dates, counts and schedules."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

import engine
from app.schemas.base import DATE_LIKE, Many, Schema, Whole, by_form, form, number, within
from engine import InvalidInput
from engine.hosting import DAY_COUNTS, MAX_DATES

MAX_YEARS = 100
_SHORTEST = 1e-8
_MOST_SCHEDULED = 500_000  # dates from all of a request's schedules, which its echo lists
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", re.ASCII)
_IN_ISO = "write a date as YYYY-MM-DD, such as 2027-04-03"
_AS_YEARS = "a year fraction from today, such as 0.5"


def _day(value: object) -> date:
    if type(value) is date:
        return value
    text = value.strip()[:40] if isinstance(value, str) else ""
    if parts := _ISO.fullmatch(text):
        try:
            return date(*map(int, parts.groups()))
        except ValueError:
            raise ValueError(f"is not a day of the calendar; {_IN_ISO}") from None
    if parts := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", text, re.ASCII):
        a, b, year = map(int, parts.groups())
        readings = {f"{year}-{m:02}-{d:02}" for m, d in ((a, b), (b, a)) if 0 < m <= 12}
        if readings:
            fault = "is an ambiguous date" if len(readings) > 1 else "is not an ISO date"
            raise ValueError(f"{fault}; write it as YYYY-MM-DD: {' or '.join(sorted(readings))}")
    raise ValueError(f"is not an ISO date; {_IN_ISO}")


def _time(value: object) -> float | date:
    if isinstance(value, date) or (isinstance(value, str) and DATE_LIKE.match(value.strip()[:40])):
        return _day(value)
    if (years := number(value)) > MAX_YEARS:
        raise ValueError(
            f"must be at most {MAX_YEARS} years; give {_AS_YEARS}, and not days, or {_IN_ISO}"
        )
    if years < 0:
        raise ValueError("must be greater than or equal to 0; a time in the past must be a date")
    return years


def _maturity(value: object) -> float | date:
    if isinstance(time := _time(value), float) and 0 < time < _SHORTEST:
        raise ValueError(f"must be 0, or at least {_SHORTEST:g}")
    return time


def _continuous(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


_YEARS_OR_DATE = WithJsonSchema(
    {
        "anyOf": [
            {"type": "number", "minimum": 0, "maximum": MAX_YEARS},
            {"type": "string", "format": "date"},
        ]
    }
)
Day = Annotated[date, BeforeValidator(_day)]
Time = Annotated[float | date, BeforeValidator(_time), _YEARS_OR_DATE]
Maturity = Annotated[float | date, BeforeValidator(_maturity), _YEARS_OR_DATE]


class Schedule(Schema):
    """Dates at regular periods. One that is not a business day moves to the next that is."""

    first: Day = Field(description="The first date. It may be in the past.")
    last: Day | None = Field(
        None, description="No date is after this, before it is moved. The maturity if absent."
    )
    every: str = Field(
        max_length=16,
        description="A whole number of business days, weeks, months or years: `1d`, `2w`, `3m`, "
        "`1y`. A month is clipped to its end.",
    )
    calendar: str | None = Field(
        None,
        max_length=16,
        description="An exchange's code, such as `XNYS`, `XLON` or `XECB`. If absent, only "
        "weekends are closed.",
    )


def _form_of(value: Any) -> str:
    if isinstance(value, dict | Schedule):
        return "schedule"
    if isinstance(value, str) and value.strip().lower() == "continuous":
        return "continuous"
    return "times" if isinstance(value, list) else "count"


def _count(value: object) -> object:
    if isinstance(value, str) and (value.strip()[:1].isalpha() or DATE_LIKE.match(value.strip())):
        raise ValueError("must be 'continuous', a count, a list of times or a schedule")
    return value


Dates = Annotated[
    Annotated[int, Field(ge=1, le=MAX_DATES), Whole, BeforeValidator(_count), form("count")]
    | Annotated[Many[Time], Field(max_length=MAX_DATES), form("times")]
    | Annotated[Schedule, form("schedule")]
    | Annotated[Literal["continuous"], BeforeValidator(_continuous), form("continuous")],
    by_form(_form_of),
]
DATES = (
    "A count n: the times iT/n for i = 1..n, so not today. Or a list of times or dates, up to the "
    "maturity and in any order. Or a schedule."
)
Listed = int | list[float | date] | Literal["continuous"] | None


@dataclass
class Clock:
    """Turns one request's dates into years from its valuation date."""

    today: date | None
    day_count: str
    scheduled: int = 0

    def years(self, field: str, time: float | date, *, past: bool = False) -> float:
        """Negative for a date in the `past`, where that is allowed."""
        if not isinstance(time, date):
            return time
        today = self._today(field)
        years = engine.year_fraction(today, time, self.day_count)
        if years < 0 and not past:
            raise InvalidInput(field, f"is before the valuation date, {today}; give that or later")
        if years > MAX_YEARS:
            raise InvalidInput(field, f"must be within {MAX_YEARS} years of the valuation date")
        return years

    def each(self, field: str, times: Sequence[float | date], *, past: bool = False) -> list[float]:
        return [self.years(f"{field}.{index}", time, past=past) for index, time in enumerate(times)]

    def _today(self, field: str) -> date:
        if self.today is None:
            raise InvalidInput(
                field, f"is a date, so the request needs a `valuation_date`. Or give {_AS_YEARS}"
            )
        return self.today

    def expanded(self, field: str, schedule: Schedule, maturity: float) -> list[float | date]:
        today, days_left = self._today(field), int(maturity * DAY_COUNTS[self.day_count] + 1e-6)
        end = today + timedelta(min(days_left, (date.max - today).days))
        if (last := schedule.last or end) > end:
            raise InvalidInput(f"{field}.last", f"is after the maturity, {end}")
        days = within(
            field, lambda: engine.schedule(schedule.first, last, schedule.every, schedule.calendar)
        )
        self.scheduled += len(days)
        if self.scheduled > _MOST_SCHEDULED:
            raise InvalidInput(
                field, f"takes the schedules over {_MOST_SCHEDULED:,} dates in all; split the batch"
            )
        # A maturity on a holiday holds back a date that would move beyond it.
        return list(dict.fromkeys(min(day, end) for day in days))
