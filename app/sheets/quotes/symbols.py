"""What a listed option's symbol says of it."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from app.sheets.dates import Dates

_STRIKE = r"(?P<strike>\d{1,8}(?:[.D]\d{1,4})?)"
# SPXW220610C00800000, and a broker's short form, .SPXW220610C800
_OCC = re.compile(
    rf"(?:O:|[.-])?(?P<root>[A-Z][A-Z0-9.]{{0,5}}?)[ _]*(?P<day>\d{{6}})(?P<side>[CP]){_STRIKE}"
)
# 19 May 800.00 (SPXW1910E800-E): the year, the day, and a letter for the month and the side
_CBOE = re.compile(
    rf"(?:.*\()?(?P<root>[A-Z]{{1,6}})(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}"
    r"(?:-\w)?\)?"
)
# ETH-26JAN24-1200-P, and BTC-USD-240126-40000-C
_CRYPTO = re.compile(
    r"(?P<root>[A-Z]{2,8})(?:[-_]USD[CT]?)?-(?P<day>\d\d?[A-Z]{3}\d\d|\d{6})"
    rf"-{_STRIKE}-(?P<side>[CP])(?:-USDT)?"
)
_DATES = Dates(())


class Contract(NamedTuple):
    root: str
    expiry: date
    option: str
    strike: float
    on_coin: bool = False


@lru_cache(1024)
def _expiry(text: str) -> date:
    return date.fromisoformat(f"20{text}") if text.isdigit() else _DATES.read(text)


def contract_of(text: str) -> Contract | None:
    if not 8 < len(text) < 64:
        return None
    text = text.upper()
    try:
        if parts := _OCC.fullmatch(text) or _CRYPTO.fullmatch(text):
            root, day, side, digits = parts.group("root", "day", "side", "strike")
            on_coin = parts.re is _CRYPTO
            in_thousandths = not on_coin and len(digits) == 8 and digits.isdigit()
            strike = float(digits.replace("D", ".")) / (1000 if in_thousandths else 1)
            return Contract(root, _expiry(day), "call" if side == "C" else "put", strike, on_coin)
        if parts := _CBOE.fullmatch(text):
            is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
            expiry = date(2000 + int(parts["year"]), month + 1, int(parts["day"]))
            option = "put" if is_put else "call"
            return Contract(parts["root"], expiry, option, float(parts["strike"]))
    except ValueError:
        pass  # no day of the calendar
    return None
