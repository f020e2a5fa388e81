"""The engine's exceptions, and the checks that raise them."""

import math
from collections.abc import Collection, Iterable
from numbers import Real


class PricingError(Exception):
    """Base class of everything the engine raises on purpose."""


class InvalidInput(PricingError, ValueError):
    """An argument is out of range or has no meaning. `field` is its dotted name."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"

    def within(self, parent: str) -> "InvalidInput":
        return InvalidInput(f"{parent}.{self.field}".rstrip("."), self.message)


class OutOfTime(PricingError):
    """The time limit passed before there was any estimate."""

    def __str__(self) -> str:
        return "the time limit passed before there was any estimate"


class NumericalError(PricingError):
    """The simulation produced values that are not numbers."""


def check_number(field: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    if type(value) is float and low <= value <= high and math.isfinite(value):
        return  # the test for a `Real` is slow
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InvalidInput(field, f"must be a finite number, not {value!r}")
    if float(value) < low:
        raise InvalidInput(field, f"must be at least {low:g}")
    if float(value) > high:
        raise InvalidInput(field, f"must be at most {high:g}")


def check_positive(field: str, value: float) -> None:
    check_number(field, value)
    if value <= 0:
        raise InvalidInput(field, "must be greater than 0")


def check_count(field: str, value: int, low: int, high: float = math.inf) -> None:
    check_number(field, value, low, high)
    if not hasattr(value, "__index__"):
        raise InvalidInput(field, f"must be an integer, not {value!r}")


def check_choice(field: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InvalidInput(field, f"must be one of {', '.join(choices)}; not {value!r}")


def checked_numbers(
    field: str, values: Iterable[float], low: float = -math.inf, high: float = math.inf
) -> tuple[float, ...]:
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise InvalidInput(field, "must be a list of numbers")
    numbers = tuple(values)
    for index, value in enumerate(numbers):
        if not (type(value) is float and low <= value <= high and math.isfinite(value)):
            check_number(f"{field}.{index}", value, low, high)
    return tuple(map(float, numbers))


def check_flag(field: str, value: object) -> None:
    if value not in (True, False):
        raise InvalidInput(field, f"must be true or false, not {value!r}")


def check_together(terms: object, *names: str) -> None:
    """All of these attributes are given, or none."""
    missing = [name for name in names if getattr(terms, name) is None]
    if missing and (given := [name for name in names if name not in missing]):
        raise InvalidInput(missing[0], f"is required with `{given[0]}`")
