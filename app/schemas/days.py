"""Dates, which a request writes as ISO text."""

import re
from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", re.ASCII)
IN_ISO = "write a date as YYYY-MM-DD, such as 2027-04-03"


def iso_day(value: object) -> date:
    if type(value) is date:
        return value
    text = value.strip()[:40] if isinstance(value, str) else ""
    if parts := _ISO.fullmatch(text):
        try:
            return date(*map(int, parts.groups()))
        except ValueError:
            raise ValueError(f"is not a day of the calendar; {IN_ISO}") from None
    if parts := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})", text, re.ASCII):
        a, b, year = map(int, parts.groups())
        readings = {f"{year}-{m:02}-{d:02}" for m, d in ((a, b), (b, a)) if 0 < m <= 12}
        if readings:
            fault = "is an ambiguous date" if len(readings) > 1 else "is not an ISO date"
            raise ValueError(f"{fault}; write it as YYYY-MM-DD: {' or '.join(sorted(readings))}")
    raise ValueError(f"is not an ISO date; {IN_ISO}")


Day = Annotated[date, BeforeValidator(iso_day)]
