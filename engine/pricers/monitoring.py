"""The grids of payoffs that watch a path, and how fine they must be before a bias can be judged."""

from dataclasses import replace
from functools import lru_cache
from typing import ClassVar, TypeVar

import numpy as np

from engine.analytic.brownian import Brownian
from engine.core.grid import Monitoring
from engine.estimator.expectation import Expectation
from engine.models.equity import EquityModel, StockModel
from engine.models.prices import Prices
from engine.payoffs.dates import Dates, count_of, distinct_times, to_come
from engine.payoffs.monitored import MonitoredPayoff
from engine.pricers.base import Pricer

M = TypeVar("M", bound=MonitoredPayoff)

# The bridge takes the volatility within a step to be smooth, which costs O(h).
BRIDGE_ORDER = 1.0
_DENSE = 8
_CLEAR, _LEAST_STEPS = 10, 64  # a barrier is far at so many steps' deviations, on so fine a grid
_MOST_STEPS = 1000.0  # for a narrow corridor: bounds the pilot's cost


class MonitoredPricer(Pricer[M]):
    bump_width: ClassVar[float] = 2.0

    @property
    def footprint(self) -> int:
        return count_of(self.payoff.monitoring or 1)

    def monitoring(self, prices: Prices) -> Monitoring:
        return monitoring_of(self.payoff.monitoring, self.payoff.maturity, prices)

    @property
    def brownian(self) -> Brownian | None:
        """The log-price, where its barriers and extremes have closed forms."""
        continuous = self.payoff.monitoring is None
        return self.model.brownian if continuous and isinstance(self.model, StockModel) else None


def monitoring_of(dates: Dates, maturity: float, prices: Prices) -> Monitoring:
    """Continuous monitoring must stop at each ex-date, where the price jumps."""
    if dates is None:
        return Monitoring(maturity, None, to_come(prices.ex_dates(maturity), maturity))
    return _dated(dates, maturity)


@lru_cache(maxsize=32)
def _dated(dates: int | tuple[float, ...], maturity: float) -> Monitoring:
    times, places = distinct_times(dates, maturity)
    return Monitoring(maturity, tuple(times[int(places.all()) :].tolist()))


def resolving_level(
    model: EquityModel, watch: Monitoring, distance: float, width: float = np.inf
) -> int:
    """`distance` is in log-price to the nearest barrier, and `width` that between two.

    A lookback's distance is 0.
    """
    if watch.times is not None:
        return watch.resolving_level
    steps = 0.0
    for part in model.parts:
        total = part.integrated_variance(watch.maturity)
        across = min(9 * total / width**2, _MOST_STEPS)  # a step spans a third of the width
        steps = max(steps, part.bridge_resolution(watch.maturity, distance), across)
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
