"""Times as a request states them: year fractions, dates, counts and schedules."""

import dataclasses
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

import engine
from app.schemas.base import DATE_LIKE, Many, Whole, by_form, form, number, within
from app.schemas.days import IN_ISO, iso_day
from app.schemas.schedules import Schedule
from engine import InvalidInput
from engine.hosting import DAY_COUNTS, MAX_DATES, Notice, checkpoint

MAX_YEARS = 100
_SHORTEST = 1e-8
_MOST_SCHEDULED = 500_000  # dates from all of a request's schedules, which its echo lists
_AS_YEARS = "a year fraction from today, such as 0.5"


@lru_cache(maxsize=1024)  # a chain repeats each expiry hundreds of times
def _day(text: str) -> date | None:
    return iso_day(text) if DATE_LIKE.match(text) else None


def _time(value: object) -> float | date:
    if isinstance(value, date):
        return iso_day(value)
    if isinstance(value, str) and (day := _day(value.strip()[:40])):
        return day
    if (years := number(value)) > MAX_YEARS:
        raise ValueError(
            f"must be at most {MAX_YEARS} years; give {_AS_YEARS}, and not days, or {IN_ISO}"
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
Time = Annotated[float | date, BeforeValidator(_time), _YEARS_OR_DATE]
Maturity = Annotated[float | date, BeforeValidator(_maturity), _YEARS_OR_DATE]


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


@dataclasses.dataclass
class Clock:
    """Turns one request's dates into years from its valuation date."""

    today: date | None
    day_count: str
    scheduled: int = 0
    # A batch's payoffs have most of their dates in common.
    _years: dict[float | date, float] = dataclasses.field(default_factory=dict)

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
        checkpoint()
        years = []
        for index, time in enumerate(times):
            if (known := self._years.get(time)) is None or (known < 0 and not past):
                known = self._years[time] = self.years(f"{field}.{index}", time, past=past)
            years.append(known)
        return years

    def _today(self, field: str) -> date:
        if self.today is None:
            raise InvalidInput(
                field, f"is a date, so the request needs a `valuation_date`. Or give {_AS_YEARS}"
            )
        return self.today

    def expanded(
        self, field: str, schedule: Schedule, maturity: float
    ) -> tuple[list[float | date], list[Notice]]:
        """Its dates, and any doubts about them."""
        checkpoint()
        today, days_left = self._today(field), int(maturity * DAY_COUNTS[self.day_count] + 1e-6)
        end = today + timedelta(min(days_left, (date.max - today).days))
        if (schedule.last or end) > end:
            raise InvalidInput(f"{field}.last", f"is after the maturity, {end}")
        found = within(field, lambda: schedule.expanded(end))
        self.scheduled += len(found.dates)
        if self.scheduled > _MOST_SCHEDULED:
            raise InvalidInput(
                field, f"takes the schedules over {_MOST_SCHEDULED:,} dates in all; split the batch"
            )
        doubts = {
            "schedule_misses_maturity": schedule.near_miss(found, end),
            "unknown_holidays": schedule.unknown_holidays(found.dates),
        }
        notices = [Notice(code, f"In `{field}`, {text}.") for code, text in doubts.items() if text]
        dates: list[float | date] = list(found.dates[: bisect_left(found.dates, end)])
        if len(dates) < len(found.dates):
            dates.append(end)  # a maturity on a holiday holds back a date that would move beyond it
        return dates, notices
