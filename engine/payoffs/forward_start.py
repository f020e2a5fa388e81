"""Forward-start options."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from engine.core.errors import InvalidInput, check_number
from engine.core.plausibility import warn_of_level
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import one_stock
from engine.payoffs.base import OptionPayoff

_MOST_MONEYNESS = 5.0  # a higher one is taken for a percentage


@dataclass(frozen=True, kw_only=True)
class ForwardStart(OptionPayoff):
    """Struck at `start`: a call pays max(S(maturity) - moneyness·S(start), 0)."""

    start: float
    moneyness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("start", self.start, 0)
        if self.start and self.start >= self.maturity * (1 - 1e-9):
            raise InvalidInput("start", "must be before the maturity")
        check_number("moneyness", self.moneyness, 0)
        if (given := self.moneyness) > _MOST_MONEYNESS:
            raise InvalidInput(
                "moneyness", f"is a fraction of the price; write {given / 100:g} for {given:g}%"
            )

    def check(self, model: Model) -> None:
        one_stock(model)

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        yield from warn_of_level("moneyness", self.moneyness)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, self.start or latest

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {"start": self.start and self.start - years}
