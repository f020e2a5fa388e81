"""Tests of a price against known values, which rest on none of the driver's assumptions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.core.results import Estimate, Notice, Reference, reference_tolerance
from engine.driver.assessment import Assessment, LevelMean
from engine.driver.hierarchy import Row
from engine.jobs.preparation import Trade
from engine.jobs.rounds import Snapshot

_ERROR_BARS = 5.0
_MOST_EPSILONS = 4.0
_LEAST_EPSILONS = 0.5  # a smaller gap is within what was asked for, whatever its cause
_ADVICE = (
    "The error estimate cannot be trusted in this model. Lower epsilon, or use the default scheme "
    "and variance reduction."
)


def cross_checks(
    snapshot: Snapshot[Trade], price: float, epsilon: float, reference: Reference | None
) -> Iterator[Notice]:
    """At most one warning."""
    unit = float(snapshot.estimator.units[snapshot.place])
    error = unit * float(snapshot.now.guarded_rmse[snapshot.place])
    known_to = 2 * unit * reference_tolerance(reference.method if reference else "")
    allowed = max(_ERROR_BARS * error, _LEAST_EPSILONS * epsilon, known_to)
    if error <= epsilon:
        allowed = min(allowed, max(_MOST_EPSILONS * epsilon, known_to))
    low, high = snapshot.item.bounds
    if reference and abs(price - reference.price) > allowed:
        fault = f"The estimate, {price:.6g}, is too far from the reference, {reference.price:.6g}."
    elif not low - allowed <= price <= high + allowed:
        fault = f"The estimate, {price:.6g}, was far outside the payoff's no-arbitrage bounds."
    elif _check_option_error(snapshot) > epsilon:
        fault = "An option of known value, priced on the same paths, came out wrong."
    else:
        return
    yield Notice("cross_check", f"{fault} {_ADVICE}")


def between_bounds(estimate: Estimate, epsilon: float, reference: Reference | None) -> Estimate:
    """With its reference, which must lie between the bounds of its early exercise."""
    estimate = replace(estimate, reference=reference)
    if reference and (bounds := estimate.exercise):
        beyond = max(bounds.lower.value - reference.price, reference.price - bounds.upper.value)
        error = max(bounds.lower.rmse, bounds.upper.rmse)
        known_to = 2 * reference_tolerance(reference.method) * abs(reference.price)
        if beyond > max(_ERROR_BARS * error, _LEAST_EPSILONS * epsilon, known_to):
            fault = f"The reference, {reference.price:.6g}, is outside the bounds."
            warnings = (*estimate.warnings, Notice("cross_check", f"{fault} {_ADVICE}"))
            return replace(estimate, converged=False, warnings=warnings)
    return estimate


def _check_option_error(snapshot: Snapshot[Trade]) -> float:
    """What the check option misses beyond its own error bars, scaled to the size of the trade."""
    check_option, now = snapshot.estimator.sampler.check_option, snapshot.now
    if check_option is None:
        return 0.0
    sums = [snapshot.moments[term][Row.CHECK_OPTION, snapshot.place] for term in now.summed]
    gap = abs(sum(float(each.mean) for each in sums) - check_option.mean)
    if gap**2 <= _ERROR_BARS**2 * sum(each.squared_error for each in sums):
        return 0.0
    place = [snapshot.place]
    measured = {
        t: LevelMean.of(snapshot.moments[t][:, place], Row.CHECK_OPTION) for t in now.measured
    }
    hierarchy = replace(
        now.hierarchy,
        spread=np.zeros(1),
        floor=np.array([2 / min(measured[term].count for term in now.summed) + 1e-5]),
        hidden_bias=check_option.hidden_bias[:, None],
    )
    own = Assessment(hierarchy, measured, now.first, now.last)
    excess = gap - _ERROR_BARS * own.noise[0] - 2 * own.bias[0]
    size = max(
        (kink.slope * check_option.move + kink.jump for kink in snapshot.item.kinks), default=0
    )
    return float(excess) * size


def within_bounds(offset: float, simulated: float, bounds: tuple[float, float]) -> float:
    """The offset that puts offset + simulated within the bounds. That can only lessen its error."""
    low, high = bounds
    if offset + simulated < low:
        offset = low - simulated
        while offset + simulated < low:
            offset = float(np.nextafter(offset, np.inf))
    elif offset + simulated > high:
        offset = high - simulated
        while offset + simulated > high:
            offset = float(np.nextafter(offset, -np.inf))
    return offset
