"""Gathers what is wrong with a file, so that one run names all of it."""

from collections.abc import Sequence

from app.problems import Problem, printable
from app.schemas.base import MAX_ERRORS


class Ambiguous(ValueError):
    """A cell with two readings. The doubt is about its whole file, and not just its row."""


def shown(text: str) -> str:
    """A cell's text, for a message."""
    return f"'{printable(text, 40)}'"


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


class Faults:
    def __init__(self) -> None:
        self._found: dict[str, str] = {}

    def add(self, place: str, message: str) -> None:
        """Raises `Problem` once there are as many as a person will read."""
        self._found.setdefault(place, message)
        if len(self._found) >= MAX_ERRORS:
            self.raise_any()

    def raise_any(self) -> None:
        if self._found:
            raise Problem.invalid(self._found.items()) from None
