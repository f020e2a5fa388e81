"""Swaps and options on realised variance or volatility."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from engine.core.arrays import Floats
from engine.core.errors import check_choice, check_number, check_together
from engine.core.plausibility import struck_anew, warn_of_variance, warn_of_volatility
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import one_stock
from engine.payoffs.base import OptionPayoff
from engine.payoffs.dates import Dates, first_of, nearer
from engine.payoffs.monitored import checked_monitoring

Squares = TypeVar("Squares", float, Floats)


@dataclass(frozen=True, kw_only=True)
class Variance(OptionPayoff):
    """Pays the notional times a `forward` (the swap), `call` or `put` on realised variance, or on
    its root if `measure` is `volatility`. `strike` is in that measure's unit.

    Realised variance is the sum of squared log-returns, from today's spot over the `observations`,
    for a year. If it has begun, `past_variance` was realised over `past_years`.
    """

    strike: float
    measure: str = "variance"
    notional: float = 100.0
    observations: Dates = None
    past_variance: float | None = None
    past_years: float | None = None

    options: ClassVar[tuple[str, ...]] = ("forward", "call", "put")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("measure", self.measure, ("variance", "volatility"))
        check_number("strike", self.strike, 0)
        check_number("notional", self.notional)
        object.__setattr__(
            self,
            "observations",
            checked_monitoring("observations", self.observations, self.maturity),
        )
        check_together(self, "past_variance", "past_years")
        for name in ("past_variance", "past_years"):
            check_number(name, getattr(self, name) or 0, 0)

    def check(self, model: Model) -> None:
        one_stock(model)

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        yield from (warn_of_volatility if self.is_root else warn_of_variance)("strike", self.strike)
        yield from warn_of_variance("past_variance", self.past_variance or 0)
        if self.dates_have_passed and self.past_years is None:
            advice = "Give it, with `past_years`"
            taken_as = "returns count from today"
            yield struck_anew("an observation has passed", "past_variance", taken_as, advice)

    @property
    def is_root(self) -> bool:
        return self.measure == "volatility"

    @property
    def years(self) -> float:
        return (self.past_years or 0) + self.maturity or 1.0

    @property
    def past_squares(self) -> float:
        """The sum of squared returns so far."""
        return (self.past_variance or 0) * (self.past_years or 0)

    def measured(self, squares: Squares) -> Squares:
        """The variance or the volatility, given the sum of the squared returns to come."""
        realised = (self.past_squares + squares) / self.years
        return realised**0.5 if self.is_root else realised

    @property
    def ages(self) -> tuple[float, float]:
        return 0.0, min(super().ages[1], first_of(self.observations, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        past = (self.past_years or 0) + years
        if not (self.maturity and past):
            return {}
        observations = nearer(self.observations, self.maturity, years)
        return {
            "observations": observations,
            "past_variance": self.past_squares / past,
            "past_years": past,
        }
