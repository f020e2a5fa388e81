"""Several values in one cell: a list, or a schedule in words."""

import re
from collections.abc import Sequence
from itertools import pairwise

from app.sheets.dates import is_date
from app.sheets.numbers import readings
from engine.hosting import MAX_DATES

SCHEDULE_FORM = "every 3m from 2027-03-19"

_BARS = re.compile(r"[|;\n]")
# A no-break space parts thousands, and not entries. Looking behind has each run tried only once.
_SPACES = re.compile(r",?(?<![ \t])[ \t]+(?![ \t%]|bp|basis|points?\b)", re.I)
_PLAINLY_CUT = re.compile(r"[1-9]\|\d{3}\b|\d{1,3}\|0\d\d\b", re.A)
_MAYBE_CUT = re.compile(r"(\d{1,3})\|(\d{3})\b([.,]\d)?", re.A)
_KEYS = {
    word: words[0]
    for words in (["every"], ["first", "from"], ["last", "to", "until"], ["calendar", "on"])
    for word in words
}
_KEY = re.compile(rf"\b({'|'.join(_KEYS)})\b", re.I | re.A)
_CONVENTIONS = {
    "roll": re.compile(r"\b(?:roll[ =:]{1,3})?((?:modified[ _-])?(?:following|preceding))\b", re.I),
    "day": re.compile(r"\b(?:(?:day|on|at)[ =:]{1,3})?(month[ _-]end|third[ _-]friday)s?\b", re.I),
}
_JOINT = re.compile(r"[ ,;|+&/]+(?:and )?", re.I)


def entries(text: str) -> list[str]:
    """Parted by bars, semicolons or lines. Failing those by spaces, and then by commas."""
    parts = _parted(text)
    if len(parts) > MAX_DATES:
        raise ValueError(f"has more than {MAX_DATES:,} entries")
    return parts


def cut_at_thousands(parts: Sequence[str]) -> bool:
    """`4|500|4|600` and `18|500.5|18|612.5` are likelier two numbers than four."""
    pairs = [f"{left}|{right}" for left, right in pairwise(parts)]
    if any(map(_PLAINLY_CUT.match, pairs)):
        return True
    if len(parts) < 4 or len(parts) % 2:
        return False
    cuts = [_MAYBE_CUT.match(pair) for pair in pairs[::2]]
    return all(cuts) and any(map(_leaps, filter(None, cuts)))


def _leaps(cut: re.Match[str]) -> bool:
    """Whole prices in the hundreds, as several assets have, may differ by as much."""
    left, right, decimals = cut.groups()
    return int(right) > 1.25 * int(left) and (len(left) < 3 or bool(decimals))


def has_several(text: str) -> bool:
    return len(_parted(text)) > 1


def has_bars(text: str) -> bool:
    return bool(_BARS.search(text))


def _parted(text: str) -> list[str]:
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    if has_bars(text):
        return [entry.strip() for entry in _BARS.split(text)]
    if is_date(text):
        return [text]
    for parts in (text.split(", "), text.split(",")):
        if all(
            is_date(part) for part in parts[: MAX_DATES + 1]
        ):  # which may have spaces of their own
            return [part.strip() for part in parts]
    if len(parts := _SPACES.split(text)) > 1 or readings(text):
        return parts
    return text.split(",")


def schedule(text: str) -> dict[str, str] | None:
    """The texts in `every 3m from 2027-03-19 to 2028-03-19 on XNYS`, by a schedule's keys."""
    if not _KEY.search(text):
        return None
    text, conventions = " ".join(text.split()), {}
    for key, pattern in _CONVENTIONS.items():
        if len(names := pattern.findall(text)) > 1:
            raise ValueError(f"has more than one {key}; keep one")
        if names:
            text, conventions[key] = pattern.sub("", text), re.sub("[ -]", "_", names[0].lower())
    before, *parts = _KEY.split(text)
    keys = [_KEYS[word.lower()] for word in parts[::2]]
    values = [value.strip(" \n=:,;|") for value in parts[1::2]]
    if before.strip(" ,;|") or not all(values) or len(set(keys)) < len(keys):
        raise ValueError(f"is not a schedule; write it as in '{SCHEDULE_FORM}'")
    if not {"every", "first"} <= set(keys):
        raise ValueError(f"needs a period and a first date, as in '{SCHEDULE_FORM}'")
    return dict(zip(keys, values, strict=True)) | conventions


def calendars(text: str) -> str | list[str]:
    """One exchange's code, or those in `XNYS+XLON`."""
    codes = _JOINT.split(text)
    return codes if len(codes) > 1 else text
