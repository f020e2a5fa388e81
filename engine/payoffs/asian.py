"""Asian options."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from engine.core.errors import InvalidInput, check_choice, check_number, check_together
from engine.models.base import Model
from engine.payoffs.dates import Dates, checked_dates, count_of, first_of, listed
from engine.payoffs.struck import StruckPayoff


@dataclass(frozen=True, kw_only=True)
class Asian(StruckPayoff):
    """A European's four options, on the `arithmetic` or `geometric` average.

    `fixings` is None for the continuous average, a count n for the times iT/n with i = 1..n, or
    the times themselves, in [0, T] and in any order. `past_fixings` are prices already fixed.
    `weights` has one entry for each fixing, past ones first, and is scaled to sum to 1. A
    continuous average that has begun stands at `past_average` after `past_years`.

    If `strike_type` is `floating`, there is no strike: the option is on the price at maturity less
    the average.
    """

    average: str = "arithmetic"
    fixings: Dates = None
    past_fixings: Sequence[float] | None = None
    weights: Sequence[float] | None = None
    strike_type: str = "fixed"
    past_average: float | None = None
    past_years: float | None = None

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("average", self.average, ("arithmetic", "geometric"))
        object.__setattr__(self, "fixings", checked_dates("fixings", self.fixings, self.maturity))
        self._freeze("past_fixings")
        self._freeze("weights", low=0)
        self._check_past_average()
        if self.fixings is None:
            if self.past_fixings or self.weights is not None:
                field = "past_fixings" if self.past_fixings else "weights"
                raise InvalidInput(field, "needs `fixings`: a continuous average does not take it")
            return
        count = len(self.past_fixings or ()) + count_of(self.fixings)
        if count == 0:
            raise InvalidInput("fixings", "is empty, and there are no `past_fixings` to average")
        if self.weights is not None and len(self.weights) != count:
            raise InvalidInput(
                "weights", f"needs {count} entries: one for each fixing, past ones first"
            )
        if self.weights is not None and not any(self.weights):
            raise InvalidInput("weights", "needs at least one entry above 0")

    def _check_strike(self) -> None:
        check_choice("strike_type", self.strike_type, ("fixed", "floating"))
        if not self.floats:
            super()._check_strike()
        elif self.strike is not None:
            raise InvalidInput(
                "strike", "has no meaning when the average is the strike; leave it out"
            )

    def _check_past_average(self) -> None:
        if self.past_average is None and self.past_years is None:
            return
        if self.fixings is not None:
            field = "past_years" if self.past_average is None else "past_average"
            raise InvalidInput(
                field, "is for a continuous average; with `fixings`, give `past_fixings`"
            )
        check_together(self, "past_average", "past_years")
        check_number("past_average", self.past_average)
        check_number("past_years", self.past_years, 0)

    @property
    def floats(self) -> bool:
        return self.strike_type == "floating"

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return super().stated_prices | {
            "The lowest of past_fixings": min(self.past_fixings or (0,)),
            "The highest of past_fixings": max(self.past_fixings or (0,)),
            "past_average": self.past_average,
        }

    @property
    def is_linear(self) -> bool:
        return super().is_linear and self.average == "arithmetic"

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        if self.fixings is None:
            return 0.0, latest
        return earliest, min(latest, first_of(self.fixings, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        today = model.underlying(self.underlying, self.basket_weights).today
        if self.fixings is None:
            past = (self.past_years or 0.0) + years
            if not (self.maturity and past):
                return {}
            old, recent = today if self.past_average is None else self.past_average, years / past
            geometric = self.average == "geometric"
            mean = old * (today / old) ** recent if geometric else old + recent * (today - old)
            return {"past_average": mean, "past_years": past}
        times, past_fixings = np.array(listed(self.fixings, self.maturity)), self.past_fixings or ()
        terms = {
            "fixings": (times[times > 0] - years).tolist(),
            "past_fixings": (*past_fixings, *[today] * int(np.sum(times == 0))),
        }
        if self.weights is not None:
            old_weights, new = np.split(np.array(self.weights), [len(past_fixings)])
            terms["weights"] = np.concatenate(
                (old_weights, new[times == 0], new[times > 0])
            ).tolist()
        return terms

    def check(self, model: Model) -> None:
        super().check(model)
        positive = model.underlying(self.underlying, self.basket_weights).positive
        if self.average == "geometric" and not positive:
            raise InvalidInput(
                "average", "must be arithmetic, since this underlying can be negative"
            )
        if positive and self.past_average is not None and self.past_average <= 0:
            raise InvalidInput("past_average", "is a price, so must be greater than 0")
        for index, fixing in enumerate(self.past_fixings or ()):
            if positive and fixing <= 0:
                raise InvalidInput(f"past_fixings.{index}", "is a price, so must be greater than 0")
