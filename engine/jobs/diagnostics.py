"""Per-level figures and fitted rates."""

import math
from collections.abc import Sequence
from statistics import linear_regression

import numpy as np

from engine.core.results import Level, Rates
from engine.driver.hierarchy import LevelTerm, Row
from engine.driver.moments import Moments
from engine.estimator.sampler import Sampler

_EXACT = 1e-13  # in units of the expectation: a correction below this is rounding
_FITTED_LEVELS = 5


def kurtosis(moments: Moments) -> float | None:
    if moments.carriers == 0 or moments.variance < _EXACT**2:
        return None
    return moments.count / float(moments.carriers)


def mismatch(level: Moments, below: Moments) -> tuple[float, float]:
    """How far a level is from telescoping, and three times the standard errors involved."""
    parts = level[Row.SAMPLE], below[Row.PAYOFF], level[Row.PAYOFF]
    gap = abs(float(parts[0].mean + parts[1].mean - parts[2].mean))
    return gap, 3 * sum(math.sqrt(part.squared_error) for part in parts)


def consistency(level: Moments, below: Moments | None) -> float | None:
    if below is None:
        return None
    gap, allowance = mismatch(level, below)
    return gap / allowance if allowance > _EXACT else None


def describe(
    term: LevelTerm, moments: Moments, below: Moments | None, sampler: Sampler, unit: float
) -> Level:
    """`moments` and `below` are those of one estimand, by `Row`."""
    sample, payoff = moments[Row.SAMPLE], moments[Row.PAYOFF]
    return Level(
        level=term.level,
        steps=sampler.schedule.steps(term.level),
        samples=moments.count,
        mean=unit * float(sample.mean),
        variance=unit * unit * float(sample.variance),
        standard_error=unit * math.sqrt(sample.squared_error),
        payoff_mean=unit * float(payoff.mean),
        payoff_variance=unit * unit * float(payoff.variance),
        kurtosis=kurtosis(sample),
        consistency=consistency(moments, below),
        cost_per_sample=sampler.cost(term),
    )


def fit_rates(steps: Sequence[int], corrections: Sequence[Moments], costs: Sequence[int]) -> Rates:
    """Slopes over the finest corrections, given in order. Exact levels have none."""
    fitted = slice(max(len(steps) > 3, len(steps) - _FITTED_LEVELS), None)
    x, corrections = np.log2(steps[fitted]), corrections[fitted]
    means = np.abs([correction.mean for correction in corrections])
    errors = np.sqrt([correction.squared_error for correction in corrections])
    variances = np.array([correction.variance for correction in corrections])

    def slope(y: np.ndarray, known: np.ndarray) -> float | None:
        if len(set(x[known])) < 2:
            return None
        return linear_regression(x[known].tolist(), np.log2(y[known]).tolist()).slope

    def decay(y: np.ndarray, known: np.ndarray) -> float | None:
        return None if (rate := slope(y, known)) is None else -rate

    return Rates(
        alpha=decay(means, means > np.maximum(3 * errors, _EXACT)),  # noise has no rate
        beta=decay(variances, variances > _EXACT**2),
        gamma=slope(np.array(costs[fitted], float), np.ones(len(x), bool)),
    )
