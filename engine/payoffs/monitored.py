"""What barrier and lookback options share."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, cast

from engine.core.errors import InvalidInput
from engine.core.grid import Monitoring
from engine.estimator.expectation import Expectation
from engine.models.base import Model
from engine.models.heston import Heston
from engine.payoffs.base import OptionPayoff
from engine.payoffs.dates import Dates, checked_dates, distinct_times

# The bridge takes the volatility within a step to be smooth, which costs O(h).
BRIDGE_ORDER = 1.0
_DENSE = 8
_NEAREST = 1e-3  # bounds the pilot's cost


@dataclass(frozen=True, kw_only=True)
class MonitoredPayoff(OptionPayoff):
    """On one Heston asset.

    `monitoring` is None for continuous, a count n for the times iT/n with i = 1..n, or the times
    themselves, in [0, T] and in any order.
    """

    monitoring: Dates = None

    bump_width: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        dates = checked_dates("monitoring", self.monitoring, self.maturity)
        if dates == ():
            raise InvalidInput("monitoring", "is empty; leave it out for continuous monitoring")
        object.__setattr__(self, "monitoring", dates)

    def check(self, model: Model) -> None:
        if not isinstance(model, Heston):
            raise InvalidInput("type", "is priced on one Heston asset only; use the model 'heston'")

    @staticmethod
    def _heston(model: Model) -> Heston:
        return cast(Heston, model)  # as `check` has made sure

    def _resolving_level(self, model: Heston, room: float, variance: float) -> int:
        """`room` is the distance in log-price to the level that is watched.

        A step moves the price by about ρσh even from no variance. The bridge holds only once that
        is small beside the room, or beside the move that would use up this `variance`.
        """
        watch = self._watch
        if watch.times is not None or model.sigma == 0:
            return watch.resolving_level
        distance = max(room, variance / model.sigma, _NEAREST)
        return watch.schedule.level_with(
            2 * abs(model.rho) * model.sigma * self.maturity / distance
        )

    def _with_exact_dates(self, expectation: Expectation) -> Expectation:
        """For a functional that has no error of its own once the grid holds every date."""
        if self._watch.times is None:
            return expectation
        schedule = expectation.schedule
        anchor, needed = (
            schedule.anchor_level,
            expectation.functional.scheme.resolution(self.maturity),
        )
        # On so fine a grid the scheme's bias is small beside the corrections that lead up to it.
        dense = schedule.steps(anchor) >= _DENSE * needed
        return replace(
            expectation, order=2.0, resolving_level=anchor + (not dense), exact_level=anchor
        )

    @property
    def _watch(self) -> Monitoring:
        return _monitoring(self.monitoring, self.maturity)


@lru_cache(maxsize=32)
def _monitoring(dates: Dates, maturity: float) -> Monitoring:
    if dates is None:
        return Monitoring(maturity, None)
    times, places = distinct_times(dates, maturity)
    return Monitoring(maturity, tuple(times[int(places.all()) :].tolist()))
