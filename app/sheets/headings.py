"""What a column's heading names, and in which unit."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from app.schemas.spelling import key_meant, respelled
from app.sheets.dates import time_unit

_LONGEST = 80
_PERCENT = re.compile(r"(?:\bin )?(?:%|\b(?:pct|percent|prozent)\b)")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")


class Heading(NamedTuple):
    field: str | None
    unit: str | None  # `%`, or a unit of time
    exact: bool = False  # the field's own name, and no synonym


def read_heading(text: str, fields: Collection[str], synonyms: Mapping[str, str]) -> Heading:
    """`Implied vol (%)` is `volatility` in `%`. The keys of `synonyms` have letters only."""
    name = " ".join(text[:_LONGEST].lower().replace("_", " ").split()).strip("#*:' ")
    if field := respelled(name, fields):
        return Heading(field, None, exact=True)
    name, percents = _PERCENT.subn("", name)
    remarks = " ".join(a or b for a, b in _BRACKETS.findall(name)).split()
    words = re.sub("[./]", " ", _BRACKETS.sub(" ", name)).split()
    units = (time_unit(word) for word in (*remarks, *(w for w in words if len(w) > 1)))
    unit = "%" if percents else next(filter(None, units), None)
    if len(words) > 1 and time_unit(words[-1]):
        words = words[: -2 if words[-2] == "in" else -1]
    letters = "".join(words).replace("-", "")
    return Heading(synonyms.get(letters) or key_meant(letters, fields), unit)
