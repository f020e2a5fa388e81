"""From a driver's moments to one payoff's estimate, with its warnings and its verdict."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from engine.diagnostics import describe, fit_rates, kurtosis, mismatch
from engine.driver.assessment import Assessment
from engine.driver.hierarchy import Row, Stream
from engine.groups import Group
from engine.moments import Moments
from engine.preparation import Priced
from engine.results import Estimate, Notice, Reference
from engine.simulation import Standing

_HIGH_KURTOSIS = 100
_TOO_FEW_CARRIERS = 5
_UNTRUSTED = (
    "time_limit",
    "level_limit",
    "precision_limit",
    "inconsistent_levels",
    "infinite_variance",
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
    standing: Standing[Priced],
    epsilon: float,
    reference: Reference | None,
    notices: Sequence[Notice],
) -> Estimate:
    group, output, now = standing.group, standing.place, standing.now
    sampler = group.sampler
    unit, offset = float(group.units[output]), float(group.offsets[output])
    moments = {stream: whole[:, output] for stream, whole in standing.moments.items()}
    summed = [moments[stream] for stream in now.summed]
    levels = tuple(
        describe(stream, moments[stream], below, sampler, unit)
        for stream, below in zip(now.summed, [None, *summed], strict=False)
    )
    corrections = sorted(s for s in now.evidence if s.correction and s.level <= now.last)
    rates = fit_rates(
        [sampler.schedule.steps(stream.level) for stream in corrections],
        [moments[stream][Row.SAMPLE] for stream in corrections],
        [sampler.cost(stream) for stream in corrections],
    )
    price, target = offset + sum(level.mean for level in levels), epsilon / unit
    warnings = (
        *notices,
        *_limits(group, now, output, target, finished=standing.finished),
        *([INFINITE_VARIANCE] if standing.item.infinite_variance else []),
        *_doubts(now, output, moments, price / unit, target),
    )
    standard_error, bias = unit * float(now.standard_error[output]), unit * float(now.bias[output])
    rmse = math.hypot(standard_error, bias)
    return Estimate(
        price=price,
        rmse=rmse,
        standard_error=standard_error,
        bias=bias,
        converged=rmse <= epsilon and not any(w.code in _UNTRUSTED for w in warnings),
        offset=offset,
        levels=levels,
        rates=rates,
        reference=reference,
        greeks=None,
        warnings=warnings,
    )


def _limits(
    group: Group[Priced], now: Assessment, output: int, target: float, *, finished: bool
) -> Iterator[Notice]:
    missed = now.guarded_rmse[output] > target
    if not finished:
        yield TIME_LIMIT
    if group.hierarchy.floor[output] > target / 2 and missed:
        yield Notice(
            "precision_limit",
            "Epsilon is below the rounding error of a price of this size. Raise epsilon.",
        )
    elif (finished and missed) or not group.resolved:
        steps = group.sampler.schedule.steps(now.last)
        yield Notice(
            "level_limit",
            f"The finest grid, of {steps} steps, leaves too much discretisation error. Raise "
            "epsilon, or use the default scheme and variance reduction.",
        )


def _doubts(
    now: Assessment, output: int, moments: dict[Stream, Moments], price: float, target: float
) -> Iterator[Notice]:
    noticeable = max(0.2 * abs(price), 1e3 * now.hierarchy.floor[output])
    if now.unseen[output] > noticeable:
        yield Notice(
            "rare_payoff",
            "Too few paths end in the money to measure the payoff's variance. The "
            "rmse allows for events not seen, but the relative error may be large. Lower epsilon "
            "if that matters.",
        )
    for stream in now.summed:
        sample = moments[stream][Row.SAMPLE]
        matters = math.sqrt(sample.squared_error) > min(0.55 * target, noticeable)
        if (
            matters
            and sample.carriers < _TOO_FEW_CARRIERS
            and (kurtosis(sample) or 0) > _HIGH_KURTOSIS
        ):
            yield Notice(
                "high_kurtosis",
                f"A few samples carry the variance of level {stream.level}, so its standard error "
                "is uncertain. Lower epsilon to take more samples.",
            )
            break
    for below, stream in pairwise(now.summed):
        gap, allowance = mismatch(moments[stream], moments[below])
        blind = now.hierarchy.blind_spot[output] / min(moments[stream].count, moments[below].count)
        # Skewed samples pass three standard errors by chance, so a warning takes more.
        if gap > 2 * (allowance + now.unseen[output] + blind) + target:
            yield Notice(
                "inconsistent_levels",
                f"Level {stream.level}'s coarse paths disagree with the level below, so the sum "
                "may be wrong. Check it with another seed, or with the single_level estimator.",
            )
            break
