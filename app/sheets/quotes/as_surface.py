"""A vendor's grid: expiries down, moneyness across, and forwards and rates beside them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from statistics import median
from typing import Any, NamedTuple

from app.problems import Problem
from app.sheets.dates import Dates, is_date, tenor
from app.sheets.faults import listed, shown
from app.sheets.numbers import Numbers, is_blank, readings
from app.sheets.quotes.layout import Entry, append, heading, is_remark
from app.sheets.quotes.meanings import best_columns, columns_of, meaning
from app.sheets.quotes.sheet import Given, QuoteSheet
from app.sheets.quotes.stated import stated_spot, without_time
from app.sheets.quotes.values import CellReader, check_strikes, check_years, seem_percent
from app.sheets.table import Cell, Row, Table

_OF_FORWARD = re.compile(r"\bk ?/ ?f\b|(?:forward|fwd)[ -]moneyness|of (?:the )?(?:forward|fwd)")
_MOST_DECIMAL_RATE = 0.3

Line = list[Cell]


class _Point(NamedTuple):
    """One expiry of the grid."""

    maturity: float | str
    years: float
    line: Line


def _is_time(text: str) -> bool:
    return is_date(without_time(text)) or bool(tenor(text))


def _is_level(text: str) -> bool:
    return text.upper() in ("ATM", "ATMF") or bool(readings(text))


def _says_moneyness(rows: Sequence[Row]) -> bool:
    text = " ".join(text[:200] for row in rows for text in row.texts[:20]).lower()
    return "moneyness" in text or bool(_OF_FORWARD.search(text))


def _runs_across(rows: Sequence[Row], index: int) -> bool:
    """Whether this row has moneyness, or strikes beside forwards, with expiries below."""
    header, below = rows[index], rows[index + 1 : index + 2]
    levels = [text for text in header.texts if _is_level(text)]
    if len(levels) < 2 or not below or any(map(_is_time, header.texts)):
        return False
    fields = columns_of(header)
    if "maturity" not in fields and not _is_time(below[0].filled()[0].text):
        return False
    in_percent = all("%" in text or text.isalpha() for text in levels)
    return in_percent or "forward" in fields or _says_moneyness([header])


def _runs_down(rows: Sequence[Row], index: int) -> bool:
    header = rows[index]
    firsts = [row.filled()[0].text for row in rows[index + 1 : index + 30]]
    levels = [text for text in firsts if _is_level(text)]
    if len(levels) < 2 or sum(map(_is_time, header.texts)) < max(1, len(header.filled()) - 1):
        return False
    is_title = (meant := meaning(header.filled()[0].text)) and meant.field == "quoted"
    in_percent = all("%" in text or text.isalpha() for text in levels)
    return not is_title and (in_percent or _says_moneyness([header]))


def find_header(rows: Sequence[Row]) -> int | None:
    found = (i for i in range(len(rows)) if _runs_across(rows, i) or _runs_down(rows, i))
    return next(found, None)


def is_surface(table: Table) -> bool:
    return find_header([table.header, *table.rows[:30]]) == 0


def read_surface(table: Table, dates: Dates, given: Given) -> QuoteSheet:
    return _Surface(table, dates, given).sheet()


class _Surface:
    def __init__(self, table: Table, dates: Dates, given: Given) -> None:
        rows = [table.header, *(row for row in table.rows if not is_remark(row))]
        for row in rows:
            if message := table.overflow(row):
                raise Problem.invalid([(row.place, message)])
        lines = [[row.cell(i) for i in range(len(table.header.texts))] for row in rows]
        if not _runs_across(rows, 0):
            lines = [list(line) for line in zip(*lines, strict=True) if any(c.text for c in line)]
        self._table, self._given = table, given
        self._tops, *self._lines = lines
        header = Row(0, tuple(top.text for top in self._tops))
        self._at = {field: top.column for field, top in best_columns(header).items()}
        self._at["maturity"] = self._expiry_column(header)
        self._levels = [i for i, top in enumerate(self._tops) if _is_level(top.text)]
        numbers = Numbers((cell.text for line in lines for cell in line), table.delimiter)
        if is_date(without_time(self._lines[0][self._at["maturity"]].text)):
            texts = (c.text for line in self._lines for c in line if not readings(c.text))
            dates = Dates(map(without_time, texts))
        self._unit = heading(self._tops[self._at["maturity"]].text).unit
        self._reader = CellReader(numbers, dates, {"maturity": self._unit}, given.days_a_year)
        self._notes: list[str] = []

    def _expiry_column(self, header: Row) -> int:
        """Dates are better than tenors, which only round them."""
        if not self._lines:
            raise Problem.invalid([(self._table.header.place, "has no quotes below it")])
        named = [top.column for _, top in columns_of(header).get("maturity", ())]
        first = self._lines[0]
        dated = [i for i in named if is_date(without_time(first[i].text))]
        return (dated or named or [next(i for i, cell in enumerate(first) if cell.text)])[0]

    def _read(self, field: str, cell: Cell) -> Any:
        try:
            text = without_time(cell.text) if field == "maturity" else cell.text
            return self._reader.read(field, text)
        except ValueError as error:
            message = f"{shown(cell.text)} " * bool(cell.text) + str(error)
            raise Problem.invalid([(f"{cell.place} ({field})", message)]) from None

    def sheet(self) -> QuoteSheet:
        if not (spot := self._given.spot):
            raise Problem.invalid([("s0", "is required with this grid: today's price")])
        points = self._points()
        cells = [(p, i) for p in points for i in self._levels if not is_blank(p.line[i].text)]
        volatilities: dict[Cell, float] = {}
        for point, index in cells:
            with suppress(Problem):
                volatilities[point.line[index]] = self._read("volatility", point.line[index])
        if len(cells) - len(volatilities) > len(cells) // 20:
            for point, index in cells:
                self._read("volatility", point.line[index])
        in_percent = seem_percent([v for cell, v in volatilities.items() if "%" not in cell.text])
        if in_percent:
            self._notes.append("the volatilities are taken as percentages")
        forwards = self._forwards(points, spot, in_percent)
        strikes = self._strikes(points, spot, forwards)
        quotes: list[dict[str, Any]] = []
        entries: list[Entry] = []
        left_out: Counter[str] = Counter()
        for point, index in cells:
            cell = point.line[index]
            if (value := volatilities.get(cell)) is None or value <= 0:
                left_out["unreadable" if value is None else "placeholder"] += 1
                continue
            value /= 100 if in_percent and "%" not in cell.text else 1
            strike = strikes[point.years][index]
            quotes.append({"maturity": point.maturity, "strike": strike, "volatility": value})
            append(entries, Entry(cell.place, {}))
        used = (self._at.get(field) for field in ("maturity", "forward", "rate"))
        names = [shown(self._tops[i].text) for i in used if i is not None and self._tops[i].text]
        self._notes.insert(
            0, f"columns used: {listed([*names, f'{len(self._levels)} of strikes'])}"
        )
        market = self._curves(points, spot, forwards, in_percent)
        return QuoteSheet(quotes, self._notes, entries, left_out, market)

    def _points(self) -> list[_Point]:
        points, at, today = [], self._at["maturity"], self._given.valuation_date
        for line in self._lines:
            if all(is_blank(line[index].text) for index in self._levels):
                continue
            years = maturity = self._read("maturity", line[at])
            if isinstance(maturity, str):
                if today is None:
                    message = "is required, as the maturities are dates: the quotes' day"
                    raise Problem.invalid([("valuation_date", message)])
                years = (date.fromisoformat(maturity) - today).days / self._given.days_a_year
            points.append(_Point(maturity, years, line))
        if not self._unit:
            check_years([(point.line[at], point.maturity) for point in points])
        return points

    def _column(self, field: str, points: Sequence[_Point]) -> dict[float, float]:
        """By years, for the expiries to come."""
        if (at := self._at.get(field)) is None:
            return {}
        live = (p for p in points if p.years > 0 and not is_blank(p.line[at].text))
        return {point.years: self._read(field, point.line[at]) for point in live}

    def _rates(self, field: str, points: Sequence[_Point], in_percent: bool) -> dict[float, float]:
        rates = self._column(field, points)
        if not rates or any("%" in point.line[self._at[field]].text for point in points):
            return rates
        largest = max(map(abs, rates.values()))
        # Beside volatilities in percent, 0.2 is 0.2%, but 0.04 is likelier to be 4%.
        is_percent = largest > (0.1 if in_percent else _MOST_DECIMAL_RATE)
        is_percent |= "%" in self._tops[self._at[field]].text
        return {years: rate / (100 if is_percent else 1) for years, rate in rates.items()}

    def _forwards(
        self, points: Sequence[_Point], spot: float, in_percent: bool
    ) -> dict[float, float]:
        if forwards := self._column("forward", points):
            for point in points:
                if not spot / 5 < forwards.get(point.years, spot) < 5 * spot:
                    cell = point.line[self._at["forward"]]
                    message = f"{shown(cell.text)} is far from s0, {spot:g}; give it in that unit"
                    raise Problem.invalid([(f"{cell.place} (forward)", message)])
            return forwards
        rates, yields = (self._rates(field, points, in_percent) for field in ("rate", "yield"))
        carries = {t: rates[t] - yields[t] for t in rates.keys() & yields.keys()}
        return {t: spot * math.exp(carry * t) for t, carry in carries.items() if abs(carry) < 1}

    def _strikes(
        self, points: Sequence[_Point], spot: float, forwards: dict[float, float]
    ) -> dict[float, dict[int, float]]:
        tops = {index: self._tops[index] for index in self._levels}
        levels = {i: self._read("level", top) for i, top in tops.items() if not top.text.isalpha()}
        context = [*self._table.title, self._table.header]
        middle = median(levels.values()) if levels else 1
        is_bare = not any("%" in top.text for top in tops.values())
        is_said = self._given.moneyness or _says_moneyness(context)
        is_fraction = 0.5 < middle < 1.5 or 50 < middle < 150
        if is_bare and not (is_fraction and (is_said or not spot / 2 < middle < 2 * spot)):
            check_strikes([(tops[index], level) for index, level in levels.items()], spot)
            return {point.years: dict.fromkeys(tops, spot) | levels for point in points}
        scale = 100 if is_bare and middle > 10 else 1
        fractions = {index: levels.get(index, scale) / scale for index in tops}
        if not (min(fractions.values()) > 0 and max(fractions.values()) > 0.95):
            message = "has levels that are not moneyness, with 100% at the money; are they deltas?"
            raise Problem.invalid([(self._table.header.place, message)])
        words = " ".join(text for row in context for text in row.texts).lower()
        says_forward = _OF_FORWARD.search(words) or "atmf" in words.split()
        base = self._given.moneyness or ("forward" if says_forward else "spot")
        self._notes.append(f"moneyness is taken as strike over {base}; --moneyness changes that")
        bases = dict.fromkeys((point.years for point in points), stated_spot(self._table) or spot)
        if base == "forward":
            if any(years > 0 and years not in forwards for years in bases):
                message = "is of the forward, so the grid needs a forward for each expiry"
                raise Problem.invalid([("moneyness", message)])
            bases |= forwards
        return {t: {i: round(s * b, 10) for i, s in fractions.items()} for t, b in bases.items()}

    def _curves(
        self, points: Sequence[_Point], spot: float, forwards: dict[float, float], in_percent: bool
    ) -> dict[str, Any]:
        """The yield is whatever makes the forwards, under the rate."""
        market: dict[str, Any] = {}
        rates = self._rates("rate", points, in_percent) if self._given.rate is None else {}
        if rates:
            market["r"] = {"times": sorted(rates), "rates": [rates[t] for t in sorted(rates)]}
        times = sorted(forwards.keys() & rates.keys() if rates else forwards)
        if times:
            flat = self._given.rate or 0.0
            yields = [rates.get(t, flat) - math.log(forwards[t] / spot) / t for t in times]
            market["q"] = {"times": times, "rates": yields}
        return market
