"""Swaps and options on realised variance or volatility."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import (
    InvalidInput,
    check_choice,
    check_count,
    check_number,
    check_positive,
    check_together,
)
from engine.core.plausibility import implausible, struck_anew, warn_of_variance, warn_of_volatility
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import one_stock
from engine.payoffs.base import OptionPayoff
from engine.payoffs.dates import Dates, first_of, nearer, to_come
from engine.payoffs.monitored import checked_monitoring

Squares = TypeVar("Squares", float, Floats)


@dataclass(frozen=True, kw_only=True)
class Variance(OptionPayoff):
    """Pays the notional times a `forward` (the swap), `call` or `put` on realised variance, or on
    its root if `measure` is `volatility`. `strike` is in that measure's unit.

    Realised variance is the sum of squared log-returns, from today's spot over the `observations`,
    for a year. If it has begun, `past_variance` was realised over `past_years`. With an
    `annualisation` such as 252, it is that times the mean squared return, and `past_observations`
    have been made.
    Returns count from `start`, and the measure is at most `cap`.
    """

    strike: float
    measure: str = "variance"
    notional: float = 100.0
    observations: Dates = None
    past_variance: float | None = None
    past_years: float | None = None
    annualisation: float | None = None
    past_observations: int | None = None
    cap: float | None = None
    start: float = 0.0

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
        for name in ("past_variance", "past_years", "cap", "start"):
            check_number(name, getattr(self, name) or 0, 0)
        self._check_annualisation()
        check_together(
            self, "past_variance", "past_observations" if self.annualisation else "past_years"
        )
        if self.start and self.start >= self.maturity * (1 - 1e-9):
            raise InvalidInput("start", "must be before the maturity")
        if self.start and self.past_variance is not None:
            raise InvalidInput(
                "start", "is still to come, so there is no `past_variance`; leave one out"
            )
        if self.start and self.observations is not None and not self.dates:
            raise InvalidInput("start", "must be before the last observation")

    def _check_annualisation(self) -> None:
        if self.annualisation is None:
            if self.past_observations is not None:
                raise InvalidInput(
                    "past_observations", "needs `annualisation`; without it, give `past_years`"
                )
            return
        check_positive("annualisation", self.annualisation)
        check_count("past_observations", self.past_observations or 0, 0)
        if self.observations is None:
            raise InvalidInput("annualisation", "counts returns, so it needs `observations`")
        if self.past_years is not None:
            raise InvalidInput(
                "past_years", "has no meaning with `annualisation`; give `past_observations`"
            )

    @property
    def dates(self) -> tuple[float, ...]:
        """Those that end a return that is still to come."""
        return tuple(
            t
            for t in to_come(self.observations or (), self.maturity)
            if t > self.start * (1 + 1e-9)
        )

    def check(self, model: Model) -> None:
        one_stock(model)

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        yield from (warn_of_volatility if self.is_root else warn_of_variance)("strike", self.strike)
        yield from warn_of_variance("past_variance", self.past_variance or 0)
        if self.cap is not None:
            yield from (warn_of_volatility if self.is_root else warn_of_variance)("cap", self.cap)
            if self.cap < self.strike or self.cap > max(1, 10 * self.strike):
                advice = "It is in the strike's unit, and not a multiple of the strike"
                yield implausible("cap", self.cap, f"far from the strike, {self.strike:g}", advice)
        if self.dates_have_passed and self.past_variance is None:
            advice = f"Give it, with `past_{'observations' if self.annualisation else 'years'}`"
            taken_as = "returns count from today"
            yield struck_anew("an observation has passed", "past_variance", taken_as, advice)

    @property
    def is_root(self) -> bool:
        return self.measure == "volatility"

    @cached_property
    def years(self) -> float:
        """By which the sum of the squared returns is divided."""
        if self.annualisation:
            return ((self.past_observations or 0) + len(self.dates)) / self.annualisation or 1.0
        return (self.past_years or 0) + self.maturity - self.start or 1.0

    @property
    def past_squares(self) -> float:
        """The sum of squared returns so far."""
        counted = (self.past_observations or 0) / (self.annualisation or 1)
        return (self.past_variance or 0) * (self.past_years or counted)

    def measured(self, squares: Squares, *, capped: bool = True) -> Squares:
        """The variance or the volatility, given the sum of the squared returns to come."""
        realised = (self.past_squares + squares) / self.years
        measure = realised**0.5 if self.is_root else realised
        return measure if self.cap is None or not capped else np.minimum(measure, self.cap)

    @property
    def ages(self) -> tuple[float, float]:
        return 0.0, min(
            super().ages[1], first_of(self.observations, self.maturity), self.start or math.inf
        )

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        if self.maturity and (self.start or self.annualisation):  # nothing accrues meanwhile
            observations = nearer(self.observations, self.maturity, years)
            return {"observations": observations, "start": self.start and self.start - years}
        past = (self.past_years or 0) + years
        if not (self.maturity and past):
            return {}
        observations = nearer(self.observations, self.maturity, years)
        return {
            "observations": observations,
            "past_variance": self.past_squares / past,
            "past_years": past,
        }
