"""How many samples each term needs."""

import math

import numpy as np

from engine.core.arrays import Floats

GRAIN = 256  # every count is a multiple of this


def allocate(
    variances: Floats, counts: Floats, least: Floats, work: Floats, budget: Floats, rate: float
) -> Floats:
    """The cheapest counts, at or above `least`, that bring each estimand's variance within budget.

    `variances` (terms by estimands) are those of the means at `counts`, and fall as count^-rate.
    At rate 1 this is the paper's N ∝ √(V/C). A term that already has more than it needs leaves
    the others the budget that it does not use.
    """
    counts, least, work = counts[:, None], least[:, None], work[:, None]
    strength = variances * counts**rate / budget
    shape = (strength / work) ** (1 / (1 + rate))
    free, at_least = shape > 0, strength / least**rate
    for _ in range(len(counts)):
        left = 1 - np.where(free, 0.0, at_least).sum(axis=0)
        wanted = np.where(free, shape, 0.0)
        wanted *= ((wanted * work).sum(axis=0) / np.maximum(left, 1e-9)) ** (1 / rate)
        if not (free & (wanted < least)).any():
            break
        free &= wanted >= least
    return np.asarray(np.maximum(wanted, least).max(axis=1))


def round_up(count: float, steps_per_doubling: int) -> int:
    """The next count on a ladder that passes through every power of two."""
    step = max(GRAIN, 2 ** int(math.log2(count)) // steps_per_doubling)
    return step * math.ceil(count / step)
