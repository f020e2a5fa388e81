"""The part of a job that prices one payoff with early exercise, between two bounds.

A policy is fitted on paths of its own. The price under it is one bound, and the duality gap gives
the other. While they are too far apart, it is all done again with a better policy.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Protocol

from engine.core.results import BatchResult, Bound, Estimate, Exercise, Notice
from engine.driver.moments import Moments
from engine.exercise.duality import Gap, GapSampling
from engine.exercise.fitting import THINNING, Fit, Fitting, Simulator, averaged
from engine.exercise.policy import Policy
from engine.jobs.base import Submission
from engine.jobs.report import TIME_LIMIT
from engine.paths.normals import Draw
from engine.pricers.exercisable import ExercisablePricer
from engine.settings import Settings

Rounds = Generator[Iterator[Submission], None, Any]

_FIT_KEY, _GAP_KEY = 4, 5  # set these random numbers apart from those of the levels
_ATTEMPTS = 10
_FIRST_ACCURACY, _REFINEMENT = 0.012, 2.5  # the first of the spread; then by so much each time
_WIDTH, _WIDEST = 1.6, 1.85  # of epsilon: the distance between the bounds that will do; at a pinch
_DATES_PART = 1.0  # of epsilon
_PROGRESS = 0.85  # a better policy leaves at most this fraction of the gap
_FIRST_DATES, _MOST_DATES = 16, 512
_FIT_PATHS, _LEAST_FIT, _FIT_BLOCK, _MOST_FIT = 1.0, 2**12, 2**16, 2**23
_INNER_NOISE = 0.5
_LEAST_OUTER, _OUTER_BLOCK, _GAP_NOISE = 256, 128, 0.3
_TASK_WORK = 3e8


class UnderPolicy(Protocol):
    """A `Pricing` of the payoff alone."""

    def next_round(self) -> Iterator[Submission] | None: ...

    @property
    def has_estimate(self) -> bool: ...

    def fraction_done(self) -> float: ...

    def result(self, elapsed_seconds: float) -> BatchResult: ...


class _Width(NamedTuple):
    """What the true price may be beyond the policy's: by a better policy, and by more dates."""

    gap: float
    gap_error: float
    dates: float
    dates_error: float

    @property
    def value(self) -> float:
        return self.gap + self.dates

    @property
    def error(self) -> float:
        return math.hypot(self.gap_error, self.dates_error)


@dataclass(frozen=True)
class _Attempt:
    policy: Policy
    width: _Width


class Bounding:
    """`pricing` makes the job that prices the payoff under a policy."""

    def __init__(
        self,
        pricer: ExercisablePricer[Any],
        settings: Settings,
        pricing: Callable[[Settings, Policy], UnderPolicy],
    ) -> None:
        self._pricer, self._settings, self._pricing = pricer, settings, pricing
        self._prices: list[tuple[_Width, UnderPolicy]] = []
        self._cost, self._sign = 0, 1
        self._is_final = self._finished = False

    def rounds(self) -> Rounds:
        settings, epsilon = self._settings, self._settings.epsilon
        right = self._pricer.simulator(settings.scheme, _FIRST_DATES, 1.0).right
        self._sign, spread = right.sign, max(right.spread, 10 * epsilon)
        accuracy, dates = max(epsilon, _FIRST_ACCURACY * spread), _FIRST_DATES
        attempts: list[_Attempt] = []
        while True:
            fineness = max(1.0, math.sqrt(spread / accuracy / 200))
            simulator = self._pricer.simulator(settings.scheme, dates, fineness)
            attempt = yield from self._attempt(simulator, spread, accuracy, len(attempts))
            attempts.append(attempt)
            width = attempt.width
            if width.value + width.error <= _WIDTH * epsilon or self._has_stalled(attempts):
                break
            if not self._prices or width.value < self._prices[-1][0].value / 2:
                rough = max(width.value / 2, 3 * epsilon)  # in case time runs out
                yield from self._price(attempt, replace(settings, epsilon=rough, greeks=()))
            dates, wanted = len(simulator.right.dates) - 1, _DATES_PART * epsilon
            if width.gap + width.error > (allowed := _WIDTH * epsilon - min(width.dates, wanted)):
                needed = 1.5 * (width.gap + width.error) / allowed
                accuracy = max(accuracy / min(needed, _REFINEMENT), min(epsilon, accuracy / 1.5))
                wanted = max(wanted, width.gap / 4)
            if width.dates > wanted:
                factor = (width.dates / wanted) ** (1 / (right.date_order or 1))
                dates = min(math.ceil(dates * min(factor, 16)), _MOST_DATES)

        best = min(attempts, key=lambda each: each.width.value + each.width.error)
        taken = math.hypot(best.width.value, best.width.error) / 2
        room = math.sqrt(epsilon**2 - taken**2) if 2 * taken < _WIDEST * epsilon else taken / 2
        self._is_final = True
        yield from self._price(best, replace(settings, epsilon=0.99 * room))
        self._finished = True

    def _has_stalled(self, attempts: list[_Attempt]) -> bool:
        *earlier, last = (each.width for each in attempts)
        return len(attempts) == _ATTEMPTS or (
            len(earlier) > 2
            and last.value + last.error > _PROGRESS * (earlier[-2].value + earlier[-2].error)
        )

    def _attempt(
        self, simulator: Simulator, spread: float, accuracy: float, number: int
    ) -> Generator[Iterator[Submission], None, _Attempt]:
        seed, right, ratio = self._settings.seed, simulator.right, spread / accuracy
        paths = min(max(_FIT_PATHS * ratio**2, _LEAST_FIT), _MOST_FIT)
        tasks = math.ceil(paths / min(_FIT_BLOCK, simulator.most_paths))
        tasks += tasks % 2 * (paths > 8 * _LEAST_FIT)  # for two workers
        knots, fits = round(min(max(math.sqrt(ratio), 8), 40)), list[Fit]()
        yield (
            Submission(
                Fitting(simulator, (seed, number, _FIT_KEY), task, int(paths / tasks), knots),
                fits.append,
            )
            for task in range(tasks)
        )
        policy, self._cost = averaged(fits), self._cost + int(paths) * simulator.steps

        tolerance = _INNER_NOISE * math.sqrt(accuracy * spread / len(right.dates))
        gaps, done, wanted = list[Gap](), 0, max(_LEAST_OUTER, ratio)
        while done < wanted:
            one = GapSampling(simulator, policy, Draw((seed, number, _GAP_KEY), 0, 1), tolerance)
            size = int(min(max(_TASK_WORK / one.work, _OUTER_BLOCK / 2), _OUTER_BLOCK))
            starts = range(done, math.ceil(wanted), size)
            yield (
                Submission(
                    replace(one, draw=replace(one.draw, start=start, paths=size)), gaps.append
                )
                for start in starts
            )
            gap, done = reduce(add, gaps), starts[-1] + size
            mean, error = _mean(gap.moments)
            # A gap that is far too wide need only be known roughly.
            goal = _GAP_NOISE * max(accuracy, mean / 1.5)
            wanted = done * min(1.2 * (error / goal) ** 2, 4) if error > goal else 0
        self._cost += gap.cost

        missed = missed_error = 0.0
        if right.date_order:
            loss = _mean(reduce(add, (fit.thinning_loss for fit in fits)))
            missed, missed_error = (
                max(each, 0) / (THINNING**right.date_order - 1) for each in loss
            )
        return _Attempt(policy, _Width(mean, error, missed, missed_error))

    def _price(self, attempt: _Attempt, settings: Settings) -> Rounds:
        job = self._pricing(settings, attempt.policy)
        self._prices.append((attempt.width, job))
        yield from iter(job.next_round, None)

    @property
    def has_estimate(self) -> bool:
        return bool(self._prices) and self._prices[0][1].has_estimate

    def fraction_done(self) -> float:
        return 0.6 + 0.4 * self._prices[-1][1].fraction_done() if self._is_final else 0.2

    def result(self) -> tuple[Estimate, int]:
        """The best estimate so far, with any Greeks, and the time steps taken. Needs one."""
        batches = [(width, job.result(0.0)) for width, job in self._prices if job.has_estimate]
        estimates = [self._between(batch.results[0], width) for width, batch in batches]
        last = estimates[-1]
        best = last if self._finished or last.greeks else min(estimates, key=lambda each: each.rmse)
        if not self._finished and TIME_LIMIT not in best.warnings:
            best = replace(best, warnings=(*best.warnings, TIME_LIMIT))
        converged = best.converged and self._is_final and best is last
        return replace(best, converged=converged), self._cost + sum(b.cost for _, b in batches)

    def _between(self, own: Estimate, width: _Width) -> Estimate:
        """The price is halfway from the policy's own to the other bound."""
        epsilon, half = self._settings.epsilon, self._sign * width.value / 2
        other = Bound(own.price + 2 * half, math.hypot(own.rmse, width.error))
        lower, upper = (Bound(own.price, own.rmse), other)[:: self._sign]
        noise, bias = math.hypot(own.standard_error, width.error / 2), math.hypot(own.bias, half)
        rmse, warnings = math.hypot(noise, bias), own.warnings
        if math.hypot(width.value, width.error) >= _WIDEST * epsilon:
            advice = "No better policy was found" if self._is_final else "Raise time_limit"
            message = (
                f"The best exercise policy leaves {width.value:.2g} between the bounds, which is "
                f"too wide for epsilon. {advice}, so use the bounds, or ask for {rmse:.2g} or more."
            )
            warnings += (Notice("exercise_gap", message),)
        return replace(
            own.moved(half),
            rmse=rmse,
            standard_error=noise,
            bias=bias,
            converged=own.converged and rmse <= epsilon and warnings == own.warnings,
            exercise=Exercise(lower, upper),
            error_parts=own.error_parts.widened(noise=width.error / 2, bias=half),
            warnings=warnings,
        )


def _mean(moments: Moments) -> tuple[float, float]:
    return float(moments.mean), math.sqrt(moments.squared_error)
