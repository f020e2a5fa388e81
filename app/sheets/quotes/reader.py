"""From a file's bytes to a request's `quotes`, and from those back to the file's rows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from app.problems import Problem
from app.sheets.quotes import as_grid, as_list
from app.sheets.quotes.layout import MAX_QUOTES, Entry
from app.sheets.quotes.values import read_values
from app.sheets.table import read_table

_FINDERS = (as_list.find_header, as_grid.find_header, as_list.find_partial_header)
_WANTED = (
    "A list needs the headings maturity, strike and volatility (or option and price). A grid needs "
    "maturities across and strikes down, from a corner that is empty or a word"
)
_PATH = re.compile(r"\bquotes\.(\d{1,9})(?:\.([a-z_]+))?")


@dataclass(frozen=True)
class QuoteSheet:
    quotes: list[dict[str, Any]]  # as a JSON request has them
    notes: list[str]  # what the file has that was not used
    entries: list[Entry]

    def located(self, text: str) -> str:
        """With each path such as `quotes.17.strike` as its place in the file."""
        return _PATH.sub(self._place, text)

    def _place(self, path: re.Match[str]) -> str:
        index, field = int(path[1]), path[2]
        if index >= len(self.entries):
            return path[0]
        entry = self.entries[index]
        return f"{entry.cells.get(field, entry).place} ({field})" if field else entry.place

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Gives a `Problem` about the quotes their places in the file."""
        try:
            yield
        except Problem as problem:
            errors = problem.details.errors or ()
            if not any(_PATH.search(f"{error.field} {error.message}") for error in errors):
                raise
            faults = ((self.located(each.field), self.located(each.message)) for each in errors)
            raise Problem.invalid(dict.fromkeys(faults)) from None


def read_quotes(data: bytes, *, spot: float | None = None, days_a_year: float = 365) -> QuoteSheet:
    """Raises `Problem`, with rows for its fields.

    A positive `spot` tells strikes from maturities and from moneyness. `days_a_year` is for
    maturities given in days or weeks.
    """
    table = read_table(data, _FINDERS, _WANTED, most_rows=2 * MAX_QUOTES)
    is_list = as_list.is_header(table.header)
    layout = as_list.lay_out(table) if is_list else as_grid.lay_out(table, spot)
    if not layout.entries:
        raise Problem.invalid(
            [
                (
                    table.header.place,
                    "is a header with no quotes below it: no volatility, and no price",
                )
            ]
        )
    quotes = read_values(layout, table.delimiter, spot, days_a_year)
    return QuoteSheet(quotes, layout.notes, layout.entries)
