"""The job of finding the value of one term that gives a payoff a target price.

Rough prices on shared paths find the value and the price's slope there. One price at the full
accuracy follows, and a last Newton step takes up what it misses. That step cannot move Greeks or
a note's chances, so these come from a second price where the step would change them. A
very small epsilon is reached in stages, so that there is an answer if time runs out.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engine.core.errors import InvalidInput, OutOfTime, check_number
from engine.core.results import BatchResult, Exercise, Notice, Reference, Result
from engine.jobs.base import Submission
from engine.jobs.greeks.parameters import payoff_size
from engine.jobs.preparation import References
from engine.jobs.pricing import Pricing, only_result
from engine.jobs.unknowns import Unknown, unknown_of
from engine.models.base import Model
from engine.models.equity import EquityModel
from engine.payoffs.base import Payoff
from engine.pricers.registry import pricer_of
from engine.settings import Settings

Rounds = Generator[Iterator[Submission], None, Any]

_ROUGH = 10.0  # times epsilon
_ATTEMPTS = 8
_STEP_ERROR = 0.25  # of epsilon: the most that the last Newton step may add
_STAGE, _FIRST_STAGE = 30.0, 3e-4  # the ratio of two stages' epsilons; the largest, over the price
_NEAR = 3.0  # times epsilon: a miss that leaves the Greeks and the chances as they are
_RISE = 20.0  # rough errors, by which the price should change over a difference
_STOPPED = Notice("time_limit", "Time ran out during the search. Raise time_limit or epsilon.")
_UNSETTLED = Notice(
    "unsettled", "The search did not settle: the price may jump here. Price this value to check it."
)


@dataclass(frozen=True, kw_only=True)
class Solution(Result):
    """The outcome of `solve`: the term's value, its error, and the price there."""

    value: float
    value_rmse: float


class _NoEffect(InvalidInput):
    """The term does not move the price by enough to see."""


class _Point(NamedTuple):
    value: float
    price: float
    rmse: float


class _Tangent(NamedTuple):
    """The price near `value`."""

    value: float
    price: float
    slope: float
    slope_error: float
    curvature: float = 0.0
    third_derivative: float = 0.0

    def step_error(self, value: float, step: float) -> float:
        """Of the price, after this step from `value`."""
        reach = abs(value - self.value) + abs(step) / 2
        drift = abs(self.curvature) * reach + abs(self.third_derivative) * reach**2 / 2
        return abs(step) * (self.slope_error + drift)


class _Trial(NamedTuple):
    """A price at the full accuracy."""

    value: float
    tangent: _Tangent
    job: Pricing


class Solving:
    """A `Job`. The payoff's own value of the field is the first guess."""

    def __init__(
        self, model: Model, payoff: Payoff, settings: Settings, field: str, target: float
    ) -> None:
        check_number("target", target)
        self.settings = Pricing(model, [payoff], settings, "payoff").settings  # which checks them
        self.settings = settings = self.settings.for_payoff(payoff, model)
        self._model, self._seen, self._target = model, model.until(payoff.maturity), target
        self._unknown: Unknown = unknown_of(payoff, self._seen, field)
        self._epsilon, self._rough = settings.epsilon, _ROUGH * settings.epsilon  # of this stage
        self._trials: list[_Trial] = []
        self._references: dict[int, Reference | None] = {}
        self._rough_cost, self._fraction = 0, 0.0
        self._settled = self._finished = False
        self._rounds = self._script()

    def next_round(self) -> Iterator[Submission] | None:
        return next(self._rounds, None)

    def _run(self, job: Pricing) -> Generator[Iterator[Submission], None, BatchResult]:
        yield from iter(job.next_round, None)
        return job.result(0.0)

    def _probe(
        self, values: Sequence[float]
    ) -> Generator[Iterator[Submission], None, list[_Point]]:
        settings = replace(self.settings, epsilon=self._rough, greeks=())
        payoffs = [self._unknown.payoff_at(value) for value in values]
        batch = yield from self._run(
            Pricing(self._model, payoffs, settings, "payoff", prices_only=True)
        )
        self._rough_cost += batch.cost
        return [
            _Point(value, each.price, each.rmse)
            for value, each in zip(values, batch.results, strict=True)
        ]

    def _script(self) -> Rounds:
        size, stages = abs(self._target), [self.settings]
        if not size and isinstance(self._seen, EquityModel):
            size = payoff_size(self._seen, self._unknown.payoff)
        while (epsilon := _STAGE * stages[0].epsilon) <= _FIRST_STAGE * size:
            stages.insert(0, replace(self.settings, epsilon=epsilon, greeks=()))
        for settings in stages[:-1]:
            with suppress(_NoEffect):  # a finer stage may see one
                yield from self._stage(settings)
        yield from self._stage(self.settings)
        self._finished = True

    def _stage(self, wanted: Settings) -> Rounds:
        unknown = self._unknown
        self._epsilon, self._rough = wanted.epsilon, _ROUGH * wanted.epsilon
        tangent: _Tangent = yield from (self._line() if unknown.is_linear else self._search())
        value = unknown.clipped(tangent.value + (self._target - tangent.price) / tangent.slope)
        settings = replace(wanted, greeks=())
        for _ in range(_ATTEMPTS):
            job = Pricing(self._model, [unknown.payoff_at(value)], settings, "payoff")
            self._trials.append(_Trial(value, tangent, job))
            (estimate,) = (yield from self._run(job)).results
            step = (self._target - estimate.price) / tangent.slope
            if (
                unknown.clipped(value + step) == value
                and abs(estimate.price - self._target) > 3 * estimate.rmse
            ):
                raise self._out_of_reach([_Point(value, estimate.price, 0.0)], tangent.slope * step)
            room = math.sqrt(max(wanted.epsilon**2 - estimate.rmse**2, 0.0))
            allowed = min(_STEP_ERROR * wanted.epsilon, room or math.inf)
            is_accurate = tangent.step_error(value, step) <= allowed
            is_near = abs(estimate.price - self._target) <= _NEAR * settings.epsilon
            must_be_near = settings.greeks or (estimate.autocall and not unknown.is_linear)
            is_done = is_accurate and settings == wanted and (is_near or not must_be_near)
            value, settings = unknown.clipped(value + step), wanted
            if is_done:
                self._settled = wanted == self.settings
                break
            if not (unknown.is_linear or is_accurate):
                tangent = yield from self._tangent(value, tangent.slope)
        if self._settled and estimate.reference:
            references = References(self._seen, {0: unknown.payoff_at(value)})
            yield iter([Submission(references, self._references.update)])

    def _line(self) -> Rounds:
        """Two prices give the whole line."""
        unknown = self._unknown
        start = unknown.clipped(0.0)
        values = [start, start + max(abs(unknown.guess - start), unknown.scale)]
        while True:
            low, high = yield from self._probe(values)
            error, width = math.hypot(low.rmse, high.rmse), high.value - low.value
            if abs(high.price - low.price) > _RISE * error or not self._sharpened():
                break
        if abs(high.price - low.price) <= 3 * error:
            raise self._no_effect(low.price)
        return _Tangent(low.value, low.price, (high.price - low.price) / width, error / width)

    def _sharpened(self) -> bool:
        """Whether the rough prices could be made finer."""
        was, self._rough = self._rough, max(self._rough / 4, self._epsilon)
        return self._rough < was

    def _search(self) -> Rounds:
        """Brackets the crossing that is nearest to the guess, and narrows the bracket."""
        unknown, target = self._unknown, self._target
        points: list[_Point] = []
        for values in unknown.searches():
            points = sorted([*points, *(yield from self._probe(values))])
            if bracket := self._bracket(points):
                break
        else:
            nearest = min(points, key=lambda point: abs(point.price - target))
            if abs(nearest.price - target) > 3 * nearest.rmse:
                raise self._out_of_reach(points, 0.0)
            other = max(points, key=lambda point: abs(point.price - target))
            bracket = nearest, other
        low, high = bracket
        for _ in range(_ATTEMPTS):
            inner = yield from self._probe(np.linspace(low.value, high.value, 5)[1:-1].tolist())
            chord, rise = np.linspace(low.price, high.price, 5)[1:-1], abs(high.price - low.price)
            is_straight = all(
                abs(point.price - line) <= 0.2 * rise + 3 * point.rmse
                for point, line in zip(inner, chord, strict=True)
            )
            low, high = self._bracket(sorted([low, *inner, high])) or (low, high)
            if is_straight and abs(high.price - low.price) <= 3 * _RISE * self._rough:
                break
        if abs(high.price - low.price) <= 1e-12 * abs(target):
            raise self._no_effect(low.price)
        slope = (high.price - low.price) / (high.value - low.value)
        return (
            yield from self._tangent(
                unknown.clipped(low.value + (target - low.price) / slope), slope
            )
        )

    def _bracket(self, points: Sequence[_Point]) -> tuple[_Point, _Point] | None:
        crossings = [
            (a, b)
            for a, b in pairwise(points)
            if (a.price - self._target) * (b.price - self._target) <= 0 and a.price != b.price
        ]
        guess = self._unknown.guess
        return min(
            crossings,
            key=lambda pair: max(pair[0].value - guess, guess - pair[1].value),
            default=None,
        )

    def _tangent(self, value: float, slope: float) -> Rounds:
        """From five rough prices, evenly spaced."""
        unknown = self._unknown
        while True:
            width = min(
                _RISE * self._rough / abs(slope),
                unknown.scale / 4,
                (unknown.high - unknown.low) / 2,
            )
            middle = min(max(value, unknown.low + width), unknown.high - width)
            a, left, b, right, c = yield from self._probe(
                [unknown.clipped(middle + side * width) for side in (-1, -0.5, 0, 0.5, 1)]
            )
            error = math.hypot(a.rmse, c.rmse)
            if abs(c.price - a.price) > _RISE * error or not self._sharpened():
                break
        if abs(c.price - a.price) <= 1e-12 * abs(b.price):
            return _Tangent(middle, b.price, slope, abs(slope))  # beside a jump or a kink
        curvature = (a.price - 2 * b.price + c.price) / width**2
        slope = (c.price - a.price) / (2 * width)
        third = 8 * (slope - (right.price - left.price) / width) / width**2
        slope_error = error / (2 * width) + abs(third) * width**2 / 6
        return _Tangent(middle, b.price, slope, slope_error, curvature, third)

    def _no_effect(self, price: float) -> InvalidInput:
        message = (
            f"cannot be found, since the price stays near {price:.6g} as {self._unknown.field} "
            "changes. Solve for another term, or lower epsilon"
        )
        return _NoEffect("solve_for", message)

    def _out_of_reach(self, points: Sequence[_Point], towards: float) -> InvalidInput:
        field, prices = self._unknown.field, [point.price for point in points]
        if towards:  # the price is at an end of the range, and the target beyond it
            side = "at most" if towards > 0 else "at least"
            span = f"the price is {side} {prices[0]:.6g}, with {field} at {points[0].value:g}"
        else:
            span = (
                f"with {field} from {points[0].value:g} to {points[-1].value:g}, the price ranges "
                f"from {min(prices):.6g} to {max(prices):.6g}"
            )
        return InvalidInput("target", f"cannot be reached: {span}. Change it, or another term")

    def fraction_done(self) -> float:
        if self._trials and self._trials[-1].job.settings.epsilon == self.settings.epsilon:
            self._fraction = max(self._fraction, 0.2 + 0.79 * self._trials[-1].job.fraction_done())
        return self._fraction

    def result(self, elapsed_seconds: float) -> Solution:
        trials = [trial for trial in self._trials if trial.job.has_estimate]
        if not trials:
            raise OutOfTime
        results = [only_result(trial.job.result(elapsed_seconds)) for trial in trials]
        # A price that was cut short may be worse than the one before it.
        is_worse = len(trials) > 1 and results[-1].rmse > 2 * results[-2].rmse
        last = -2 if is_worse and not results[-1].converged else -1
        (start, tangent, _), result = trials[last], results[last]
        value = self._unknown.clipped(start + (self._target - result.price) / tangent.slope)
        moved, error = tangent.slope * (value - start), tangent.step_error(start, value - start)
        rmse, warnings = math.hypot(result.rmse, error), result.warnings
        if not self._settled and result.converged:
            warnings += (_UNSETTLED if self._finished else _STOPPED,)
        fields: dict[str, Any] = vars(result.moved(moved)) | {
            "bias": math.hypot(result.bias, error),
            "rmse": rmse,
            "converged": result.converged and self._settled and rmse <= self.settings.epsilon,
            "warnings": warnings,
            "cost": self._rough_cost + sum(each.cost for each in results),
            "reference": self._references.get(0),
        }
        if bounds := result.exercise:
            ends = (replace(end, value=end.value + moved) for end in (bounds.lower, bounds.upper))
            fields["exercise"] = Exercise(*ends)
        pricer = pricer_of(self._unknown.payoff_at(value), self._seen)
        fields["implied_volatility"] = pricer.implied_volatility(fields["price"])
        return Solution(**fields, value=value, value_rmse=rmse / abs(tangent.slope))
