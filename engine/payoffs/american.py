"""American and Bermudan options."""

from dataclasses import dataclass
from typing import Any

from engine.models.base import Model
from engine.models.equity import equity
from engine.payoffs.dates import Dates, first_of, listed
from engine.payoffs.monitored import checked_monitoring
from engine.payoffs.struck import StruckPayoff


@dataclass(frozen=True, kw_only=True)
class American(StruckPayoff):
    """A call or a put that its holder may exercise at maturity, or on any of the `exercise` dates.

    Those are None for any time from now, a count n for the times iT/n, or the times themselves. An
    early exercise is paid as long after its date as `payment` is after the maturity.
    """

    exercise: Dates = None

    def __post_init__(self) -> None:
        super().__post_init__()
        dates = checked_monitoring("exercise", self.exercise, self.maturity)
        object.__setattr__(self, "exercise", dates)

    def check(self, model: Model) -> None:
        super().check(equity(model))

    @property
    def early_dates(self) -> tuple[float, ...] | None:
        """In order, before the maturity. None for all times."""
        if self.exercise is None:
            return None if self.maturity else ()
        return tuple(sorted(set(listed(self.exercise, self.maturity)) - {self.maturity}))

    @property
    def has_right(self) -> bool:
        return True

    @property
    def has_choice(self) -> bool:
        return self.early_dates != ()

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.exercise, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        if (dates := self.early_dates) is None:
            return {}
        return {"exercise": [t and t - years for t in (*dates, self.maturity)]}
