"""What a variance that sticks at zero, or a rough surface, hides from the corrections."""

import math
from collections.abc import Sequence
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
_BIAS_OF_ROUGHNESS = 0.6  # covers puts on drawn surfaces, against their PDE
_RAREST = 100  # large excursions rarer than one in this many are too few in a pilot
_EXCURSIONS_SEEN = 16
_MOST_FIT_PATHS = 2**16


class Kink(NamedTuple):
    """Where a payoff is not smooth. `slope` is for one unit of log-price, and both are money."""

    slope: float = 0.0
    jump: float = 0.0
    clearance: float = 0.0  # in log-price, from where a path with no variance goes


def hidden_bias(kinks: Sequence[Kink], scheme: Scheme, schedule: Schedule) -> Floats:
    """By level, the bias from what is shorter than a step, which no extrapolation can see."""
    steps = tuple(schedule.steps(level) for level in range(schedule.max_level + 1))
    bias = np.zeros(len(steps))
    for kink, (least, most) in product(kinks, scheme.excursions(schedule.horizon)):
        size = max(least, kink.clearance, 1e-300)
        coarseness = min(most / size, 1e30) / np.array(steps)  # a step, over such an excursion
        octaves = np.log2(np.maximum(coarseness / _RESOLVED, 1))
        bias += _BIAS_AN_OCTAVE * kink.slope * least * octaves
        bias += _BIAS_OF_A_JUMP * kink.jump * least / size * np.clip((coarseness - 1) / 15, 0, 1)
    if rough := scheme.roughness(schedule):
        # What the price gains if the volatility doubles: about φ(0) of a kink's move.
        vega = max(
            (0.4 * kink.slope * rough.deviation + 0.25 * kink.jump for kink in kinks), default=0
        )
        bias += _BIAS_OF_ROUGHNESS * vega * rough.unresolved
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
