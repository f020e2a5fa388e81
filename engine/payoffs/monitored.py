"""What the payoffs that watch a path share."""

from dataclasses import dataclass
from typing import Any

from engine.core.errors import InvalidInput
from engine.models.base import Model
from engine.payoffs.base import OptionPayoff
from engine.payoffs.dates import (
    AllPassed,
    Dates,
    checked_dates,
    first_of,
    listed,
    nearer,
)


@dataclass(frozen=True, kw_only=True)
class MonitoredPayoff(OptionPayoff):
    """`monitoring` is None for continuous, a count n for the times iT/n with i = 1..n, or the times
    themselves, in [0, T] and in any order.
    """

    monitoring: Dates = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "monitoring", checked_monitoring("monitoring", self.monitoring, self.maturity)
        )

    @property
    def is_watched_today(self) -> bool:
        return self.monitoring is None or 0 in listed(self.monitoring, self.maturity)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.monitoring, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return (
            {"monitoring": nearer(self.monitoring, self.maturity, years)} if self.maturity else {}
        )


def checked_monitoring(field: str, dates: Dates, maturity: float) -> Dates:
    dates = checked_dates(field, dates, maturity)
    if dates == () and not isinstance(dates, AllPassed):
        raise InvalidInput(field, "is empty; give 'continuous' for continuous monitoring")
    return dates
