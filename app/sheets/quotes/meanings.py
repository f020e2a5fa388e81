"""What the heading of a downloaded file's column means."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from app.sheets.quotes.layout import heading
from app.sheets.table import Cell, Row

# Of two columns with one meaning, the earlier word serves.
_WORDS = {
    "bid": "bid bidprice bestbid bestbidprice bidpx pxbid bideod closebid closingbid geld",
    "ask": "ask askprice bestask bestaskprice askpx pxask askeod closeask closingask offer "
    "offerprice bestoffer brief",
    "price": "mid midprice midpoint pxmid mark markprice price optionprice premium marketprice "
    "settle settleprice settlement settlementprice settlepr sttlmpric",
    "last": "last lastprice lastsale ltp lasttradeprice lasttradedprice pxlast close closeprice",
    "volatility": "midiv markiv iv impliedvolatility impliedvol implvol ivol volatility",
    "strike": "strike strikeprice strikes strikepr strkpric exerciseprice",
    "maturity": "expirationdate expirydate expiredate expdate exdate expirydt xprydt maturitydate "
    "expiration expiry expires maturity expirationtimestamp expirytimestamp expirationtime "
    "expireunix",
    "days": "dte daystoexpiration daystoexpiry daystomaturity",
    "option": "optiontype optiontyp optntp callput putcall cpflag right type side",
    "quoted": "quotedate valuationdate effectivedate asofdate asof actdate pricingdate tradedate "
    "traddt datadate snapshotdate quotedatetime quotetime creationtimestamp date timestamp",
    "traded": "lasttradedate lasttradetime lasttradedatetime lasttraded lasttrade",
    "spot": "spot spotprice s0 indexprice estimateddeliveryprice underlyinglast underlyingvalue "
    "underlyingclose stockprice undrlygpric underlyingprice",
    "forward": "forward fwd forwardprice fwdprice implfwd impliedforward impliedfwd implforward "
    "forwards atmforward atmfwd future futures",
    "rate": "riskfree riskfreerate rate rates interestrate zerorate r rf",
    "yield": "implyld impl impliedyield dividendyield divyield yield div q impldvd",
    "volume": "volume totalvolume",
    "ticker": "ticker underlyingsymbol underlying symbol tckrsymb root",
    "style": "exercisestyle style exercise exercisetype optionstyle",
    "currency": "quotecurrency currency",
}
_RANKS = {
    word: (field, rank) for field, text in _WORDS.items() for rank, word in enumerate(text.split())
}
_SIDES = dict.fromkeys(("call", "calls", "c", "ce"), "call")
_SIDES |= dict.fromkeys(("put", "puts", "p", "pe"), "put")
_REPEAT = re.compile(r"(?:\.\d|_[xy]|_1545)$")  # as pandas renames a repeat; a snapshot's time
_BRACKETED = re.compile(r"(?<=.)(?:\([^()]*\)|\[[^\[\]]*\])")
_NOT_A_PRICE = re.compile(r"\b(?:iv|vol|size|qty|volume|implied)\b")
_MOST_HEADINGS = 200


class Meaning(NamedTuple):
    field: str
    rank: int
    side: str | None = None  # `call` or `put`, if the heading says


@lru_cache(4096)
def _meaning(text: str) -> Meaning | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _REPEAT.sub("", text)).lower()
    remarks = " ".join(_BRACKETED.findall(spaced))
    is_qualified = _NOT_A_PRICE.search(remarks)  # as in `bid (IV)`
    bare = spaced if is_qualified else _BRACKETED.sub(" ", spaced)
    for name in (spaced, bare):
        words = re.findall(r"[^\W_]+", name)
        if known := _RANKS.get("".join(words)):
            return Meaning(*known)
        sides = {_SIDES[word] for word in words if word in _SIDES}
        rest = "".join(word for word in words if word not in _SIDES)
        if joined := re.fullmatch(r"(call|put)s?(.+)", rest):
            sides, rest = {joined[1]}, joined[2]
        if len(sides) == 1 and (known := _RANKS.get(rest)):
            return Meaning(*known, sides.pop())
    field = None if is_qualified else heading(text).field
    return Meaning(field, 99) if field else None


def meaning(text: str) -> Meaning | None:
    return _meaning(text) if text and len(text) <= 80 and not text[0].isdigit() else None


def columns_of(header: Row) -> dict[str, list[tuple[Meaning, Cell]]]:
    """By field, the best first, and then from the left."""
    found: dict[str, list[tuple[Meaning, Cell]]] = {}
    for cell in header.filled()[:_MOST_HEADINGS]:
        if meant := meaning(cell.text):
            found.setdefault(meant.field, []).append((meant, cell))
    return {field: sorted(each, key=lambda pair: pair[0].rank) for field, each in found.items()}


def best_columns(header: Row) -> dict[str, Cell]:
    return {field: each[0][1] for field, each in columns_of(header).items()}


def texts_under(top: Cell | None, rows: Sequence[Row]) -> list[str]:
    if top is None:
        return [""] * len(rows)
    return [row.texts[top.column] if top.column < len(row.texts) else "" for row in rows]


def side_named(text: str) -> str | None:
    return _SIDES.get(text.lower())
