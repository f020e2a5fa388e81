"""A term sheet's regular dates, and the doubts that they raise."""

import json
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Named, Schema, by_form, form
from app.schemas.days import Day
from engine.hosting import Expansion, exchanges, expand

_MOST_CALENDARS = 20
_NEAR_DAYS = 7  # third Fridays drift by up to six days against a day of the month
_MONTH = 28
_MOST_QUOTED = 12  # dates in a warning
_CONVENTIONS = (("day", "third_friday"), ("day", "month_end"), ("roll", "preceding"))

_Code = Annotated[str, Field(max_length=16)]
_Calendar = Annotated[
    Annotated[_Code, form("one")]
    | Annotated[tuple[_Code, ...], Field(max_length=_MOST_CALENDARS, fail_fast=True), form("all")],
    by_form(lambda value: "all" if isinstance(value, list | tuple) else "one"),
]


class Schedule(Schema):
    """Dates at regular periods. One that is not a business day moves to one that is."""

    first: Day = Field(description="The first date. It may be in the past.")
    last: Day | None = Field(
        None,
        description="It ends with the last date that is due by this day, or that moves back to "
        "it. The maturity if absent.",
    )
    every: str = Field(
        max_length=16,
        description="A whole number of business days, weeks, months or years: `1d`, `2w`, `3m`, "
        "`1y`. A month is clipped to its end.",
    )
    calendar: _Calendar | None = Field(
        None,
        description="An exchange's code, such as `XNYS`, `XLON` or `XECB`, or a list of them: a "
        "day is then open only if it is open in all. If absent, only weekends are closed.",
    )
    roll: Annotated[Literal["following", "modified_following", "preceding"], Named] | None = Field(
        None,
        description="Where a date moves if it is not a business day. `modified_following` goes "
        "back where going on would change the month. `following` if absent, unless there is a "
        "`day`.",
    )
    day: Annotated[Literal["month_end", "third_friday"], Named] | None = Field(
        None,
        description="Each date is that day of its month, or else the business day before it. "
        "`every` must be in months or years.",
    )

    def expanded(self, maturity: date) -> Expansion:
        last = self.last or maturity
        return expand(self.first, last, self.every, self.calendar, roll=self.roll, day=self.day)

    def near_miss(self, found: Expansion, maturity: date) -> str | None:
        """What to say if it was probably meant to end on the maturity, or on its `last`."""
        if not found.short:
            return None
        end = self.last or maturity
        target = f"the maturity, {end}" if end == maturity else f"its `last`, {end}"
        final = end - timedelta(found.short)
        if 0 < found.late <= min(_NEAR_DAYS, found.period / 3):
            fault = (
                f"the date due on {end + timedelta(found.late)} is {_days(found.late)} after "
                f"{target}, so it is left out and the schedule ends on {found.dates[-1]}"
            )
            meant = [*found.dates, end]
        # A weekly schedule seldom ends on the maturity, and loses no date by that.
        elif found.short <= _NEAR_DAYS and found.period >= _MONTH:
            gap = _days((end - found.dates[-1]).days)
            fault = f"the schedule ends on {found.dates[-1]}, {gap} before {target}"
            meant = [*found.dates[:-1], end]
        else:
            return None
        listing = "list the dates"
        if len(meant) <= _MOST_QUOTED:
            listing += f" as {json.dumps(meant, default=str)}"
        mends = [listing, *self._conventions(found, maturity)]
        return (
            f"{fault}. To end on {end}, {', or '.join(mends)}. "
            f'If it is meant, write "last": "{final}"'
        )

    def _conventions(self, found: Expansion, maturity: date) -> Iterator[str]:
        """Those under which it starts as it does, and ends where it just fails to."""
        if self.day or not self.every.strip().lower().endswith(("m", "y")):
            return
        for name, value in _CONVENTIONS:
            dates = self.model_copy(update={"roll": None, name: value}).expanded(maturity).dates
            ends = (self.last or maturity) in dates[-1:]
            if ends and dates[0] in (self.first, found.dates[0]):
                instead = " in place of `roll`" if self.roll and name == "day" else ""
                yield f'write "{name}": "{value}"{instead}'

    def unknown_holidays(self, dates: tuple[date, ...]) -> str | None:
        """What to say if it has dates in years for which holidays are missing."""
        partial = [
            f"{each.code} only from {each.known_years[0]} to {each.known_years[-1]}"
            for each in exchanges(self.calendar)
            if any(day.year not in each.known_years for day in dates[:1] + dates[-1:])
        ]
        if not partial:
            return None
        return (
            f"holidays are known in full for {', and '.join(partial)}, but the schedule runs from "
            f"{dates[0]} to {dates[-1]}, so a date may fall on a closed day. Check the dates, and "
            "list them if any is wrong"
        )


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"
