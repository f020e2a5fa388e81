"""What a run would take, worked out from measured levels without running it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.results import Rates
from engine.driver.allocation import allocate
from engine.driver.bias import WINDOW, extrapolate
from engine.driver.driver import BIAS_FRACTION, PILOT
from engine.driver.hierarchy import Hierarchy, LevelTerm, Row, Strategy
from engine.driver.moments import Moments

_DEEPEST = 40  # a projection may go beyond the grids that a run could use


class Measured(NamedTuple):
    """One estimand's moments by `Row`, on each level from the lowest."""

    levels: Sequence[Moments]
    row: Row  # which correction the estimator uses
    rates: Rates


def project(measured: Measured, hierarchy: Hierarchy, target: float) -> dict[LevelTerm, int]:
    """The samples in each term of the sum. Beyond the measured levels, the fitted rates go on."""
    levels, lowest = measured.levels, hierarchy.lowest
    alpha = min(max(measured.rates.alpha or 1.0, 0.5), hierarchy.order)
    # The twin leaves a correction's mean as it is, and measures it best.
    means = _continued([_beyond_noise(level[Row.SAMPLE]) for level in levels], alpha)
    variances = _continued(
        [float(m.variance[measured.row]) for m in levels], measured.rates.beta or 0.0
    )

    for last in range(hierarchy.start - lowest, _DEEPEST):
        window = means[max(1, last - WINDOW + 1) : last + 1, None]
        bias = float(extrapolate(window, np.zeros_like(window), hierarchy.order).size[0])
        if bias <= BIAS_FRACTION * target:
            break
    if hierarchy.strategy is Strategy.SINGLE:
        terms = [LevelTerm(lowest + last, False)]
        variances = levels[min(last, len(levels) - 1)].variance[Row.PAYOFF, None]
    else:
        terms = [LevelTerm(lowest + index, index > 0) for index in range(last + 1)]
    ones = np.ones(len(terms))
    work = np.array([hierarchy.work(term) for term in terms])
    budget = np.array([target**2 - min(bias, BIAS_FRACTION * target) ** 2])
    counts = allocate(variances[: len(terms), None], ones, PILOT * ones, work, budget, 1.0)
    return {term: math.ceil(count) for term, count in zip(terms, counts, strict=True)}


def _beyond_noise(moments: Moments) -> float:
    """The mean, or 0 if it is within two standard errors of that."""
    mean = float(moments.mean)
    return math.copysign(math.sqrt(max(mean**2 - 4 * float(moments.squared_error), 0.0)), mean)


def _continued(values: list[float], rate: float) -> Floats:
    return np.append(values, values[-1] * 2.0 ** (-max(rate, 0.0) * np.arange(1, _DEEPEST)))
