"""Cells as numbers, under the decimal mark that their file uses."""

import math
import re
from collections.abc import Iterable

from app.sheets.faults import Ambiguous
from engine.hosting import checkpoint

_LONGEST = 64
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
_SIMPLE = re.compile(r"\d{1,20}\.(?:\d\d?|\d{4,20})", re.ASCII)  # most prices, and never thousands
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as Asian keyboards type
_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal}](?P<part>\d+))?(?:[eE](?P<power>[+-]?\d{{1,3}}))? ?(?P<percent>%?)",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_blank(text: str) -> bool:
    """Empty, or one of the ways in which programs write that there is no value."""
    return text.lower() in _BLANKS


def readings(text: str, *, percent: bool = False) -> dict[str, float]:
    """The value under each decimal mark that gives it one."""
    if len(text) > _LONGEST:
        return {}
    if not percent and _SIMPLE.fullmatch(text):
        return {".": float(text)}
    plain = (
        " ".join(text.translate(_FULL_WIDTH).split())
        .replace("−", "-")
        .replace("’", "'")
        .removeprefix("'")
    )
    plain = _CURRENCY.sub(r"\1", plain)
    values = {}
    for mark, pattern in _PATTERNS.items():
        if parts := pattern.fullmatch(plain):
            whole = parts["whole"].replace(parts["gap"] or " ", "")
            # Moving the exponent makes 20.1% the very same float as 0.201.
            power = int(parts["power"] or 0) - 2 * bool(percent or parts["percent"])
            values[mark] = float(f"{parts['sign']}0{whole}.{parts['part'] or 0}e{power}")
    return values


def mark_of(text: str) -> str | None:
    """The decimal mark that a number shows, if it can have only one."""
    checkpoint()
    found = readings(text)
    return next(iter(found)) if len(found) == 1 else None


class Numbers:
    """Reads one file's numbers. `4.500` takes the decimal mark that the others show."""

    def __init__(self, texts: Iterable[str], delimiter: str) -> None:
        marks = {mark for text in set(texts) if (mark := mark_of(text))}
        self._mark = next(iter(marks)) if len(marks) == 1 else None
        self._mixed = len(marks) > 1
        self._commas_part_cells = delimiter == ","

    def read(self, text: str, *, percent: bool = False) -> float:
        """With `percent`, 20.5 is 20.5%. Raises `ValueError`, whose text follows the cell's."""
        if not percent and _SIMPLE.fullmatch(text):
            return float(text)
        values = readings(text, percent=percent)
        if not values:
            raise ValueError("is not a number")
        if not all(map(math.isfinite, values.values())):
            raise ValueError("is too large")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._mark:
            return values[self._mark]
        if self._commas_part_cells and not self._mixed and "," not in text:
            return values["."]
        low, high = sorted(readings(text.rstrip("%")).values())
        cause = "the file has both decimal points and decimal commas"
        if not self._mixed:
            cause = "no other number shows the file's decimal mark"
        raise Ambiguous(f"may be {low:g} or {high:g}, as {cause}; write {low:.4f} or {high:g}")
