"""From a driver's moments to one payoff's estimate, with its warnings and its verdict."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from engine.core.results import Estimate, Notice, Reference
from engine.driver.assessment import Assessment
from engine.driver.hierarchy import LevelTerm, Row
from engine.driver.moments import Moments
from engine.estimator.multilevel import Estimator
from engine.jobs.cross_checks import cross_checks, within_bounds
from engine.jobs.diagnostics import describe, fit_rates, kurtosis, mismatch
from engine.jobs.preparation import Trade
from engine.jobs.rounds import Snapshot

_HIGH_KURTOSIS = 100
_TOO_FEW_CARRIERS = 5
_UNTRUSTED = (
    "time_limit",
    "level_limit",
    "precision_limit",
    "inconsistent_levels",
    "infinite_variance",
    "cross_check",
)
TIME_LIMIT = Notice(
    "time_limit",
    "Time ran out before the targets were met. Raise time_limit, or ask for less accuracy.",
)
INFINITE_VARIANCE = Notice(
    "infinite_variance",
    "The payoff's variance is infinite in this model, or too large to estimate, so rmse is "
    "unreliable. Turn variance_reduction on, or price a bounded payoff such as the put.",
)


def report(
    snapshot: Snapshot[Trade],
    epsilon: float,
    reference: Reference | None,
    notices: Sequence[Notice],
) -> Estimate:
    estimator, estimand, now = snapshot.estimator, snapshot.place, snapshot.now
    sampler = estimator.sampler
    unit, offset = float(estimator.units[estimand]), float(estimator.offsets[estimand])
    moments = {term: whole[:, estimand] for term, whole in snapshot.moments.items()}
    corrections = sorted(s for s in now.measured if s.correction and s.level <= now.last)
    rates = fit_rates(
        [sampler.schedule.steps(term.level) for term in corrections],
        [moments[term][Row.SAMPLE] for term in corrections],
        [sampler.cost(term) for term in corrections],
    )
    summed, simulated, target = {term: moments[term] for term in now.summed}, 0.0, epsilon / unit
    for each in summed.values():  # in the order of the levels' own prices, so the last is the price
        simulated += unit * float(each[Row.SAMPLE].mean)
    price = offset + simulated
    warnings = (
        *notices,
        *_limits(estimator, now, estimand, target, finished=snapshot.finished),
        *([INFINITE_VARIANCE] if snapshot.item.infinite_variance else []),
        *_sampling_warnings(now, estimand, moments, price / unit, target),
        *cross_checks(snapshot, price, epsilon, reference),
    )
    offset = within_bounds(offset, simulated, snapshot.item.bounds)
    standard_error, bias = (
        unit * float(now.standard_error[estimand]),
        unit * float(now.bias[estimand]),
    )
    rmse = math.hypot(standard_error, bias)
    return Estimate(
        price=offset + simulated,
        rmse=rmse,
        standard_error=standard_error,
        bias=bias,
        converged=rmse <= epsilon and not any(w.code in _UNTRUSTED for w in warnings),
        offset=offset,
        levels=tuple(describe(summed, sampler, unit, offset)),
        rates=rates,
        reference=reference,
        greeks=None,
        error_parts=snapshot.error_parts(estimand),
        warnings=warnings,
    )


def _limits(
    estimator: Estimator[Trade], now: Assessment, estimand: int, target: float, *, finished: bool
) -> Iterator[Notice]:
    missed = now.guarded_rmse[estimand] > target
    if not finished:
        yield TIME_LIMIT
    if estimator.hierarchy.floor[estimand] > target / 2 and missed:
        yield Notice(
            "precision_limit",
            "Epsilon is below the rounding error of a price of this size. Raise epsilon.",
        )
    elif (finished and missed) or not estimator.resolved:
        steps = estimator.sampler.schedule.steps(now.last)
        yield Notice(
            "level_limit",
            f"The finest grid, of {steps} steps, leaves too much discretisation error. Raise "
            "epsilon, or use the default scheme and variance reduction.",
        )


def _sampling_warnings(
    now: Assessment, estimand: int, moments: dict[LevelTerm, Moments], price: float, target: float
) -> Iterator[Notice]:
    noticeable = max(0.2 * abs(price), min(1e3 * now.hierarchy.floor[estimand], 1e-8))
    # A coarse grid can be too crude to vary at all, so it is the finest that tells.
    if now.unseen[estimand] > noticeable and now.measured[now.summed[-1]].rare[estimand]:
        yield Notice(
            "rare_payoff",
            "Too few paths end in the money to measure the payoff's variance. The "
            "rmse allows for events not seen, but the relative error may be large. Lower epsilon "
            "if that matters.",
        )
    for term in now.summed:
        sample = moments[term][Row.SAMPLE]
        matters = math.sqrt(sample.squared_error) > min(0.55 * target, noticeable)
        if (
            matters
            and sample.carriers < _TOO_FEW_CARRIERS
            and (kurtosis(sample) or 0) > _HIGH_KURTOSIS
        ):
            yield Notice(
                "high_kurtosis",
                f"A few samples carry the variance of level {term.level}, so its standard error "
                "is uncertain. Lower epsilon to take more samples.",
            )
            break
    for below, term in pairwise(now.summed):
        gap, allowance = mismatch(moments[term], moments[below])
        blind = now.hierarchy.blind_spot[estimand] / min(moments[term].count, moments[below].count)
        # Skewed samples pass three standard errors by chance, so a warning takes more.
        if gap > 2 * (allowance + now.unseen[estimand] + blind) + target:
            yield Notice(
                "inconsistent_levels",
                f"Level {term.level}'s coarse paths disagree with the level below, so the sum "
                "may be wrong. Check it with another seed, or with the single_level estimator.",
            )
            break
