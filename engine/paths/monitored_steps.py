"""Monitoring dates as one grid sees them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Monitoring

# Dates Δ apart act like a continuous watch that is this many σ√Δ further off (Broadie, Glasserman
# and Kou 1997). Only grids too coarse to hold every date use it.
GAP = 0.5826
_SKEW = 0.1  # of ρσh. Measured: it takes out most of the corrections' means.


class MonitoredSteps(NamedTuple):
    """Each has an entry for each step."""

    steps: list[float]
    inside: list[float]  # how many dates are strictly inside it
    seen: list[bool]  # whether its end is a date
    dates: list[float]  # both together


def monitored_steps(monitoring: Monitoring, times: Floats) -> MonitoredSteps:
    return _monitored(monitoring, times.tobytes())


@lru_cache(maxsize=16)
def _monitored(monitoring: Monitoring, grid: bytes) -> MonitoredSteps:
    """Cached, so that the barriers of a batch hold one copy between them."""
    times = np.frombuffer(grid)
    inside, seen = monitoring.dates_in(times)
    return MonitoredSteps(np.diff(times).tolist(), inside, seen, np.add(inside, seen).tolist())


def overshoot(variance: Floats, dates: float, lean: Floats | float) -> Floats:
    """About how much further a path goes on all of a step's dates than at its end alone."""
    further = np.sqrt(variance)
    further *= GAP * (1 - 1 / math.sqrt(dates))
    further += _SKEW * (1 - 1 / dates) * lean
    return further
