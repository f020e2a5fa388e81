"""What the user says of a file of quotes, and what is read from it."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from app.problems import Problem
from app.sheets.quotes.layout import Entry

_PATH = re.compile(r"\bquotes\.(\d{1,9})(?:\.([a-z_]+))?")


@dataclass(frozen=True, kw_only=True)
class Given:
    """Each wins over the file, or settles what the file cannot."""

    spot: float | None = None
    valuation_date: date | None = None
    days_a_year: float = 365
    rate: float | None = None
    expiry: date | None = None
    option: str | None = None
    moneyness: str | None = None  # of the `spot` or of the `forward`


@dataclass(frozen=True)
class QuoteSheet:
    quotes: list[dict[str, Any]]  # as a JSON request has them
    notes: list[str]  # how the file was read, and what it has that was not used
    entries: list[Entry]
    left_out: Counter[str] = field(default_factory=Counter)  # by reason
    market: dict[str, Any] = field(default_factory=dict)  # the request's fields that it states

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
