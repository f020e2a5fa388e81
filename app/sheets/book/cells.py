"""A cell's text as the value that a JSON request would have."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal

from app import intake
from app.problems import Problem
from app.sheets.book import lists
from app.sheets.book.fields import Kind
from app.sheets.dates import Dates, in_years, is_date, tenor
from app.sheets.faults import shown
from app.sheets.numbers import Numbers, is_blank, mark_of, readings
from engine.hosting import checkpoint

_FLAGS = dict.fromkeys(["true", "wahr", "vrai", "yes", "y", "ja", "x", "1"], True) | dict.fromkeys(
    ["false", "falsch", "faux", "no", "n", "nein", "0"], False
)
# Such a number is only named, since some workbooks count their days from 1904.
_SERIAL_ZERO, _SERIALS = date(1899, 12, 30), range(36_526, 73_051)  # this century
_LISTS = (
    Kind.NUMBERS,
    Kind.FRACTIONS,
    Kind.LEVELS,
    Kind.TIMES,
    Kind.PAYMENTS,
    Kind.DATES,
    Kind.CALLS,
)
_BASIS_POINTS = re.compile(r" ?(?:bps?|basis points?)$", re.I)
_LAG = re.compile(r"(\d{1,3}) ?(?:d|bd|business days?)|t ?\+ ?(\d{1,3})", re.I | re.A)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_ONE_OR_MORE = "may be one number or several; put | between entries, and nothing between thousands"
_STRAY_COMMA = (
    "may be one number or two, as the book does not use decimal commas; "
    "write a decimal point, or put | between a list's entries"
)


def flag(text: str) -> bool | None:
    return _FLAGS.get(re.sub(r"(?<=^[01])[.,]0+$", "", text.lower()))


class Cells:
    """Reads one file's cells, with the decimal mark and the order of dates that they show."""

    def __init__(self, cells: Iterable[tuple[Kind, str]], delimiter: str, days_a_year: float):
        texts: set[str] = set()
        lone: set[str] = set()  # a list that is just `80,90` may be two entries
        marks: Counter[str | None] = Counter()  # by cells, or a long list would outvote the book
        for kind, text in set(cells):
            checkpoint()
            entries = list(_evidence(kind, text))
            is_lone = kind in _LISTS and len(entries) == 1 and "," in text and "." not in text
            (lone if is_lone else texts).update(entries)
            if not is_lone:
                marks.update(set(map(mark_of, entries)))
        points, commas = marks["."], marks[","]
        self._uses_points = points > 0 and (delimiter == "," or points >= commas)
        self._uses_commas = not points and (commas > 0 or delimiter == ";")
        if self._uses_commas:
            texts |= lone
        self._numbers, self._dates = Numbers(texts, delimiter), Dates(texts | lone)
        self._days_a_year, self._has_commas_between = days_a_year, delimiter == ","

    def read(self, kind: Kind, text: str, unit: str | None) -> object:
        """`unit` is the heading's. Raises `ValueError`, whose text follows the cell's."""
        if kind is Kind.TEXT:
            return text
        if kind is Kind.FLAG:
            if (value := flag(text)) is None:
                raise ValueError("must be true or false, yes or no, or 1 or 0")
            return value
        if kind is Kind.CALLS and (value := flag(text)) is not None:
            return value
        if (document := _json(text)) is not None:
            if unit:
                raise ValueError(
                    "is JSON, which takes no unit from a heading; put | between entries"
                )
            if kind is Kind.NUMBERS and _is_json_with_thousands(text):
                raise ValueError(_ONE_OR_MORE)
            return document
        match kind:
            case Kind.NUMBER:
                if self._uses_points and _has_bare_comma(text):
                    raise ValueError(_STRAY_COMMA)
                return self._number(text, unit)
            case Kind.FRACTION:
                return self._fraction(text, unit)
            case Kind.TIME:
                return self._time(text, unit)
            case Kind.NUMBERS:
                return _each(self._amounts(text), lambda entry: self._number(entry, unit))
            case Kind.FRACTIONS:
                return _each(self._amounts(text), lambda entry: self._fraction(entry, unit))
            case Kind.TIMES:
                return _each(self._entries(text), self._time)
            case Kind.PAYMENTS:
                return self._payments(text)
            case Kind.CALLS:
                return self._calls(text)
            case Kind.LEVELS if text.lower() == "none":
                return "none"
            case Kind.LEVELS:
                levels = _each(
                    self._amounts(text), lambda e: None if is_blank(e) else self._fraction(e, unit)
                )
                return levels if len(levels) > 1 else levels[0]
        return self._times(text)

    def count(self, text: str) -> float:
        if "%" in text:
            raise ValueError("is a percentage; write the number of units")
        if self._uses_points and _has_bare_comma(text):
            raise ValueError(_STRAY_COMMA)
        value, grouped = self._numbers.read(text), max(readings(text).values(), key=abs)
        # Counts seldom have three decimals, and such a file may group them in another way.
        if value != grouped and not self._has_commas_between:
            raise ValueError(f"may be {value:g} or {grouped:g}; write {value:.4f} or {grouped:g}")
        return value

    def of_initial(self, kind: Kind, text: str, unit: str | None, initial: str) -> object:
        """A level, or two, written as percentages of the price in the cell `initial`."""
        if lists.has_bars(initial) or (price := self._price(initial)) is None:
            raise ValueError(f"is a percentage, and initial {shown(initial)} is not one price")

        def level(entry: str) -> float:
            if "%" not in entry and unit != "%":
                raise ValueError("is an amount among percentages; write them alike")
            # In decimals, so that 85% of 200 is the very same float as 170.
            return float(Decimal(repr(self._fraction(entry, unit))) * Decimal(repr(price)))

        return level(text) if kind is Kind.NUMBER else _each(self._entries(text), level)

    def _price(self, text: str) -> float | None:
        with suppress(ValueError):
            if (price := self._number(text)) > 0:
                return price
        return None

    def _number(self, text: str, unit: str | None = None) -> float:
        value = self._numbers.read(text)
        if "%" in text or unit == "%":
            raise ValueError(
                "is a percentage; write the amount itself, such as 170 for 85% of a spot of 200"
            )
        return value

    def _fraction(self, text: str, unit: str | None) -> float:
        count, is_marked = _BASIS_POINTS.subn("", text)
        if is_marked and "%" in count:
            raise ValueError("has two units; keep one")
        if is_marked or (unit == "bp" and "%" not in text):
            # Moving the exponent makes 35bp the very same float as 0.0035.
            return float(Decimal(repr(self._numbers.read(count))).scaleb(-4))
        return self._numbers.read(text, percent=unit == "%")

    def _entries(self, text: str) -> list[str]:
        entries = lists.entries(text)
        is_lone = len(entries) == 1 and not text.startswith("0,")
        in_doubt = self._uses_points or (is_lone and not self._uses_commas)
        if in_doubt and any(map(_has_bare_comma, entries)):
            raise ValueError(_STRAY_COMMA)
        return entries

    def _amounts(self, text: str) -> list[str]:
        entries = self._entries(text)
        if not lists.has_bars(text) and (
            lists.cut_at_thousands(entries)
            or (_THOUSANDS.fullmatch(text) and self._number(text) >= 1000)
        ):
            raise ValueError(_ONE_OR_MORE)
        return entries

    def _time(self, text: str, unit: str | None = None) -> float | str:
        if is_date(text):
            return self._dates.read(text).isoformat()
        if period := tenor(text):
            return in_years(*period, self._days_a_year)
        try:
            count = self._number(text, unit)
        except ValueError as error:
            if str(error) != "is not a number":
                raise
            raise ValueError("is not a time; write a date, years or a tenor such as 3m") from None
        if not unit and count.is_integer() and int(count) in _SERIALS:
            day = _SERIAL_ZERO + timedelta(count)
            raise ValueError(f"may be a spreadsheet's number for {day}; format the cell as a date")
        return in_years(count, unit or "y", self._days_a_year)

    def _payments(self, text: str) -> object:
        if lag := _LAG.fullmatch(text):
            return f"{lag[1] or lag[2]}d"
        # A lone number or tenor is likelier a lag than the time of one payment.
        if tenor(text) or not (lists.has_several(text) or is_date(text)):
            raise ValueError(
                "must be business days, such as 3d, or a time for each observation, with | between "
                "them; one time alone is a date, or years as in [1.01]"
            )
        return _each(self._entries(text), self._time)

    def _calls(self, text: str) -> object:
        # A lone whole number or tenor may be a count, a period or the first call.
        if tenor(text) or text.isalpha() or not isinstance(times := self._times(text), list | dict):
            raise ValueError(
                "must be yes or no, times with | between them, or a schedule such as "
                f"'{lists.SCHEDULE_FORM}'; one time alone is a date, or years as in [2]"
            )
        return times

    def _times(self, text: str) -> object:
        if text.lower() == "continuous":
            return "continuous"
        if terms := lists.schedule(text):
            days = [key for key in ("first", "last") if key in terms]
            if period := tenor(terms["every"]):
                terms["every"] = f"{period[0]:g}{period[1]}"
            read = _each([terms[key] for key in days], lambda d: self._dates.read(d).isoformat())
            joint = {"calendar": lists.calendars(terms["calendar"])} if "calendar" in terms else {}
            return terms | dict(zip(days, read, strict=True)) | joint
        if tenor(text) or text.isalpha():
            raise ValueError(
                "must be 'continuous', a count, times with | between them, or a schedule such as "
                f"'{lists.SCHEDULE_FORM}'"
            )
        times = _each(self._entries(text), self._time)
        is_count = len(times) == 1 and isinstance(times[0], float) and times[0].is_integer()
        return times[0] if is_count else times


def _each(entries: list[str], read: Callable[[str], object]) -> list[object]:
    values = []
    for entry in entries:
        checkpoint()
        try:
            values.append(read(entry))
        except ValueError as error:
            raise ValueError(f"has {shown(entry)}, which {error}") from None
    return values


def _has_bare_comma(text: str) -> bool:
    """One that is a decimal mark, unless it parts two numbers."""
    return "," in text and mark_of(text) == ","


def _is_json_with_thousands(text: str) -> bool:
    """`[4,500.5, 4,612.5]` is valid JSON, of four numbers."""
    return ", " in text and bool(re.search(r"(?<![\d.])\d{1,3},\d{3}\b", text))


def _json(text: str) -> object:
    """None if it is not JSON. Brackets may also hold a list in a spreadsheet's own forms."""
    if not text.startswith(("[", "{")):
        return None
    try:
        # A spreadsheet curls the quotes that are typed, and Python writes single ones.
        return intake.read(re.sub("[“”„‘’']", '"', text).replace("None", "null").encode())
    except Problem as problem:
        if text.startswith("{"):
            raise ValueError(f"cannot be read. {problem.details.detail}") from None
    return None


def _evidence(kind: Kind, text: str) -> Iterator[str]:
    """The numbers and dates in a cell. JSON has its own forms, and shows nothing of the file's."""
    if kind in (Kind.TEXT, Kind.FLAG):
        return
    if kind not in _LISTS:
        yield text
        return
    with suppress(ValueError):
        if _json(text) is None:
            terms = lists.schedule(text)
            yield from terms.values() if terms else lists.entries(text)
