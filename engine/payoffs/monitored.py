"""What the payoffs that watch a path share."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from engine.analytic.brownian import Brownian
from engine.core.errors import InvalidInput
from engine.core.grid import Monitoring
from engine.estimator.expectation import Expectation
from engine.models.base import Model
from engine.models.black_scholes import BlackScholes
from engine.models.prices import Prices
from engine.models.shares import Shares
from engine.payoffs.base import OptionPayoff
from engine.payoffs.dates import (
    AllPassed,
    Dates,
    checked_dates,
    count_of,
    distinct_times,
    first_of,
    nearer,
    to_come,
)

# The bridge takes the volatility within a step to be smooth, which costs O(h).
BRIDGE_ORDER = 1.0
_DENSE = 8
_CLEAR, _LEAST_STEPS = 10, 64  # a barrier is far at so many steps' deviations, on so fine a grid
_NEAREST = 1e-3  # bounds the pilot's cost


@dataclass(frozen=True, kw_only=True)
class MonitoredPayoff(OptionPayoff):
    """`monitoring` is None for continuous, a count n for the times iT/n with i = 1..n, or the times
    themselves, in [0, T] and in any order.
    """

    monitoring: Dates = None

    bump_width: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "monitoring", checked_monitoring("monitoring", self.monitoring, self.maturity)
        )

    def _watch(self, prices: Prices) -> Monitoring:
        return watch_of(self.monitoring, self.maturity, prices)

    @property
    def footprint(self) -> int:
        return count_of(self.monitoring or 1)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.monitoring, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return (
            {"monitoring": nearer(self.monitoring, self.maturity, years)} if self.maturity else {}
        )

    def _brownian(self, model: Model) -> Brownian | None:
        """The log-price, where its barriers and extremes have closed forms."""
        if not (isinstance(model, BlackScholes) and model.forward.is_plain and model.volatility):
            return None
        drift = model.forward.carry - model.v0 / 2
        return Brownian(drift, model.volatility) if self.monitoring is None else None


def checked_monitoring(field: str, dates: Dates, maturity: float) -> Dates:
    dates = checked_dates(field, dates, maturity)
    if dates == () and not isinstance(dates, AllPassed):
        raise InvalidInput(field, "is empty; give 'continuous' for continuous monitoring")
    return dates


def watch_of(dates: Dates, maturity: float, prices: Prices) -> Monitoring:
    """A continuous watch must stop at each ex-date, where the price jumps."""
    if dates is None:
        return Monitoring(maturity, None, to_come(prices.ex_dates(maturity), maturity))
    return _dated(dates, maturity)


@lru_cache(maxsize=32)
def _dated(dates: int | tuple[float, ...], maturity: float) -> Monitoring:
    times, places = distinct_times(dates, maturity)
    return Monitoring(maturity, tuple(times[int(places.all()) :].tolist()))


def resolving_level(model: Shares, watch: Monitoring, room: float, width: float = np.inf) -> int:
    """`room` is the distance in log-price to the nearest barrier, and `width` that between two.

    A step moves the price by about ρσh even from no variance. The bridge holds only once that is
    small beside the room, or beside the move that would use up the variance.
    A lookback has no room.
    """
    if watch.times is not None:
        return watch.resolving_level
    steps = 0.0
    for part in model.parts:
        total = part.integrated_variance(watch.maturity)
        variance = min(part.v0, total / watch.maturity) if room else 2 * total / watch.maturity
        if part.sigma:
            distance = max(room, variance / part.sigma, _NEAREST)
            steps = max(steps, 2 * abs(part.rho) * part.sigma * watch.maturity / distance)
        steps = max(steps, min(9 * total / width**2, 1 / _NEAREST))  # a step spans a third of it
    return max(watch.schedule.level_with(steps), watch.resolving_level if watch.also else 0)


def with_exact_dates(expectation: Expectation, clearance: float = 0.0) -> Expectation:
    """For a functional that has no error of its own once the grid holds every date.

    `clearance` is the distance to the barrier, in standard deviations of the final log-price.
    """
    schedule = expectation.schedule
    anchor, needed = (
        schedule.anchor_level,
        expectation.functional.scheme.resolution(schedule.horizon),
    )
    # On so fine a grid the scheme's bias is small beside the corrections that lead up to it.
    dense = schedule.steps(anchor) >= _DENSE * needed
    least = anchor + (not dense)
    if clearance and expectation.functional.scheme.order(schedule.horizon) < BRIDGE_ORDER:
        # Many steps from the barrier, the shift for the dates passed over errs by O(h). That falls
        # faster than this scheme's own bias, so the driver's extrapolation covers it.
        far = schedule.level_with(max(_LEAST_STEPS, (_CLEAR / clearance) ** 2))
        least = min(least, max(far, schedule.level_with(_DENSE * len(schedule.key_dates))))
    return replace(expectation, order=2.0, resolving_level=least, exact_level=anchor)
