"""Per-level figures and fitted rates."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.core.results import Level, Rates
from engine.driver.hierarchy import LevelTerm, Row
from engine.driver.moments import Moments
from engine.estimator.sampler import Sampler

_EXACT = 1e-13  # in units of the expectation: a correction below this is rounding
_FITTED_LEVELS = 5
_MOST_ERROR = 0.35  # the standard error of a rate that is still worth showing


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
    terms: Mapping[LevelTerm, Moments], sampler: Sampler, unit: float, offset: float
) -> Iterator[Level]:
    """The terms of one estimand's sum, in order. Their moments are by `Row`."""
    below, total, squared_error = None, 0.0, 0.0
    for term, moments in terms.items():
        sample, payoff = moments[Row.SAMPLE], moments[Row.PAYOFF]
        total += unit * float(sample.mean)
        squared_error += float(sample.squared_error)
        yield Level(
            price=offset + total,
            price_error=unit * math.sqrt(squared_error),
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
        below = moments


def fit_rates(steps: Sequence[int], corrections: Sequence[Moments], costs: Sequence[int]) -> Rates:
    """Slopes over the finest corrections, given in order. None where they do not support one."""
    fitted = slice(max(len(steps) > 3, len(steps) - _FITTED_LEVELS), None)
    x, corrections = np.log2(steps[fitted]), corrections[fitted]
    means = np.abs([correction.mean for correction in corrections])
    errors = np.sqrt([correction.squared_error for correction in corrections])
    variances = np.array([correction.variance for correction in corrections])
    relative_errors = np.sqrt(
        [max((kurtosis(each) or 1) - 1, 0) / each.count for each in corrections]
    )
    seen, varied = means > np.maximum(3 * errors, _EXACT), variances > _EXACT**2
    growth = _slope(x, np.array(costs[fitted], float), np.zeros(len(x)))
    return Rates(
        alpha=_decay(x[seen], means[seen], errors[seen] / means[seen]),  # noise has no rate
        beta=_decay(x[varied], variances[varied], relative_errors[varied]),
        gamma=growth,
    )


def _decay(x: Floats, y: Floats, relative_errors: Floats) -> float | None:
    """Figures that still rise with the level are not yet on their way to a limit."""
    slope = _slope(x, y, relative_errors)
    return -slope if slope is not None and slope < 0 else None


def _slope(x: Floats, y: Floats, relative_errors: Floats) -> float | None:
    """Of log₂ y."""
    if len(set(x)) < 2:
        return None
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    error = np.linalg.norm(weights * relative_errors) / math.log(2)
    return float(weights @ np.log2(y)) if error <= _MOST_ERROR else None
