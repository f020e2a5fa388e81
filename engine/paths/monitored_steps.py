"""Monitoring dates as one grid sees them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Monitoring

# Dates Δ apart act like a continuous watch that is this many σ√Δ further off (Broadie, Glasserman
# and Kou 1997). Only grids too coarse to hold every date use it.
_GAP = 0.5826
_SKEW = 0.1  # of ρσh. Measured: it takes out most of the corrections' means.


class MonitoredSteps(NamedTuple):
    """Each has an entry for each step.

    On all of a step's dates, a path goes about overshoot·√(its variance) + skew·(the variance's
    slope) further than at its end alone.
    """

    inside: Floats  # how many dates are strictly inside it
    seen: np.ndarray  # whether its end is a date
    overshoot: Floats
    skew: Floats

    @property
    def watched(self) -> np.ndarray:
        """The steps that have a date."""
        return np.flatnonzero(self.inside + self.seen)

    @property
    def gap(self) -> Floats:
        """By which the dates inside it fall short of a continuous watch, over √(its variance)."""
        return np.asarray(_GAP / np.sqrt(self.inside + 1))


def monitored_steps(monitoring: Monitoring, times: Floats) -> MonitoredSteps:
    return _monitored(monitoring, times.tobytes())


@lru_cache(maxsize=32)
def _monitored(monitoring: Monitoring, grid: bytes) -> MonitoredSteps:
    """Cached, so that the barriers of a batch hold one copy between them."""
    times = np.frombuffer(grid)
    inside, seen = monitoring.dates_in(times)
    dates = np.maximum(inside + seen, 1)
    overshoot, skew = _GAP * (1 - 1 / np.sqrt(dates)), _SKEW * (1 - 1 / dates) * np.diff(times)
    return MonitoredSteps(inside, seen, overshoot, skew)
