"""Several values in one cell: a list, or a schedule in words."""

import re

from app.sheets.dates import is_date
from app.sheets.numbers import readings

SCHEDULE_FORM = "every 3m from 2027-03-19"

_BARS = re.compile(r"[|;\n]")
_SPACES = re.compile(r",?[ \t]+(?![ \t%])")  # a no-break space parts thousands, and not entries
_KEYS = {
    word: words[0]
    for words in (["every"], ["first", "from"], ["last", "to", "until"], ["calendar", "on"])
    for word in words
}
_KEY = re.compile(rf"\b({'|'.join(_KEYS)})\b", re.I | re.A)


def entries(text: str) -> list[str]:
    """Parted by bars, semicolons or lines. Failing those by spaces, and then by commas."""
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    if _BARS.search(text):
        return [entry.strip() for entry in _BARS.split(text)]
    if is_date(text):
        return [text]
    for parts in (text.split(", "), text.split(",")):
        if all(is_date(part) for part in parts):  # which may have spaces of their own
            return [part.strip() for part in parts]
    if len(parts := _SPACES.split(text)) > 1 or readings(text):
        return parts
    return text.split(",")


def schedule(text: str) -> dict[str, str] | None:
    """The texts in `every 3m from 2027-03-19 to 2028-03-19 on XNYS`, by a schedule's keys."""
    before, *parts = _KEY.split(text)
    if not parts:
        return None
    keys = [_KEYS[word.lower()] for word in parts[::2]]
    values = [value.strip(" \n=:,;|") for value in parts[1::2]]
    if before.strip() or not all(values) or len(set(keys)) < len(keys):
        raise ValueError(f"is not a schedule; write it as in '{SCHEDULE_FORM}'")
    if not {"every", "first"} <= set(keys):
        raise ValueError(f"needs a period and a first date, as in '{SCHEDULE_FORM}'")
    return dict(zip(keys, values, strict=True))
