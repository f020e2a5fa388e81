"""What a variance that sticks at zero hides from the corrections, and from a fit of controls."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.schemes.base import Scheme

# These cover the biases of at-the-money puts and digitals under QE against their closed forms,
# from 4 to 256 steps, at Feller ratios from 0.002 to 0.1.
_RESOLVED = 4.0  # an excursion shows in the corrections once a step is this few times as long
_BIAS_AN_OCTAVE = 0.14
_BIAS_OF_A_JUMP = 0.35
_RAREST = 100  # large excursions rarer than one in this many are too few in a pilot
_EXCURSIONS_SEEN = 16
_MOST_FIT_PATHS = 2**16


class Kink(NamedTuple):
    """Where a payoff is not smooth. `slope` is for one unit of log-price, and both are money."""

    slope: float = 0.0
    jump: float = 0.0
    clearance: float = 0.0  # in log-price, from where a path with no variance goes


def hidden_bias(kinks: Iterable[Kink], scheme: Scheme, schedule: Schedule) -> Floats:
    """By level, the bias from excursions shorter than a step, which no extrapolation can see."""
    bias = np.zeros(schedule.max_level + 1)
    for kink, (least, most) in product(kinks, scheme.excursions(schedule.horizon)):
        size = max(least, kink.clearance, 1e-300)
        steps = np.array([schedule.steps(level) for level in range(len(bias))])
        coarseness = min(most / size, 1e30) / steps  # a step, over such an excursion's length
        octaves = np.log2(np.maximum(coarseness / _RESOLVED, 1))
        bias += _BIAS_AN_OCTAVE * kink.slope * least * octaves
        bias += _BIAS_OF_A_JUMP * kink.jump * least / size * np.clip((coarseness - 1) / 15, 0, 1)
    return bias


def paths_to_fit_controls(scheme: Scheme, horizon: float) -> float:
    """The fewest that show the large excursions: a power of two, or 0 if any pilot does.

    A control's known mean includes those excursions. Fitted without them, its coefficient can be
    anything, and the price is then out by that multiple of whatever the run misses.
    """
    rarity = max(
        (most / max(least, 1e-100) for least, most in scheme.excursions(horizon)), default=0
    )
    if rarity <= _RAREST:
        return 0
    paths = 2 ** math.ceil(math.log2(_EXCURSIONS_SEEN * rarity))
    return float(paths) if paths <= _MOST_FIT_PATHS else math.inf
