"""The job of finding the value of one term that gives a payoff a target price.

Rough prices on shared paths find the value and the price's slope there. One price at the full
accuracy follows, and a last Newton step takes up what it misses.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engine.core.errors import InvalidInput, OutOfTime, check_number
from engine.core.results import BatchResult, Notice, Result
from engine.jobs.base import Submission
from engine.jobs.pricing import Pricing, only_result
from engine.jobs.unknowns import Unknown, unknown_of
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.pricers.registry import pricer_of
from engine.settings import Settings

Rounds = Generator[Iterator[Submission], None, Any]

_ROUGH = 10.0  # times epsilon
_ATTEMPTS = 8
_STEP_ERROR = 0.25  # of epsilon: the most that the last Newton step may add
_RISE = 20.0  # rough errors, by which the price should change over a difference


@dataclass(frozen=True, kw_only=True)
class Solution(Result):
    """The outcome of `solve`: the term's value, its error, and the price there."""

    value: float
    value_rmse: float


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
    curvature: float

    def step_error(self, value: float, step: float) -> float:
        """Of the price, after this step from `value`."""
        drift = abs(self.curvature) * (abs(value - self.value) + abs(step) / 2)
        return abs(step) * (self.slope_error + drift)


class Solving:
    """A `Job`. The payoff's own value of the field is the first guess."""

    def __init__(
        self, model: Model, payoff: Payoff, settings: Settings, field: str, target: float
    ) -> None:
        check_number("target", target)
        self.settings = Pricing(model, [payoff], settings, "payoff").settings  # which checks them
        self._model, self._payoff, self._target = model, payoff, target
        self._unknown: Unknown = unknown_of(payoff, model, field)
        self._rough = _ROUGH * settings.epsilon
        self._final: tuple[float, _Tangent, Pricing] | None = None
        self._cost, self._settled = 0, False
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
        self._cost += batch.cost
        return [
            _Point(value, each.price, each.rmse)
            for value, each in zip(values, batch.results, strict=True)
        ]

    def _script(self) -> Rounds:
        unknown = self._unknown
        tangent: _Tangent = yield from (self._line() if unknown.is_linear else self._search())
        value = unknown.clipped(tangent.value + (self._target - tangent.price) / tangent.slope)
        for _ in range(_ATTEMPTS):
            if self._final:
                self._cost += self._final[2].result(0.0).cost
            job = Pricing(self._model, [unknown.payoff_at(value)], self.settings, "payoff")
            self._final = value, tangent, job
            (estimate,) = (yield from self._run(job)).results
            step = (self._target - estimate.price) / tangent.slope
            if (
                unknown.clipped(value + step) == value
                and abs(estimate.price - self._target) > 3 * estimate.rmse
            ):
                raise self._out_of_reach([_Point(value, estimate.price, 0.0)], tangent.slope * step)
            room = math.sqrt(max(self.settings.epsilon**2 - estimate.rmse**2, 0.0))
            allowed = min(_STEP_ERROR * self.settings.epsilon, room or math.inf)
            self._settled = tangent.step_error(value, step) <= allowed
            if self._settled:
                return
            value = unknown.clipped(value + step)
            if not unknown.is_linear:
                tangent = yield from self._tangent(value, tangent.slope)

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
        return _Tangent(low.value, low.price, (high.price - low.price) / width, error / width, 0.0)

    def _sharpened(self) -> bool:
        """Whether the rough prices could be made finer."""
        was, self._rough = self._rough, max(self._rough / 4, self.settings.epsilon)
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
            if abs(high.price - low.price) <= 3 * _RISE * self._rough:
                break
            inner = yield from self._probe(np.linspace(low.value, high.value, 5)[1:-1].tolist())
            low, high = self._bracket(sorted([low, *inner, high])) or (low, high)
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
        """From a parabola through three rough prices."""
        unknown = self._unknown
        while True:
            width = min(
                _RISE * self._rough / abs(slope),
                unknown.scale / 4,
                (unknown.high - unknown.low) / 2,
            )
            middle = min(max(value, unknown.low + width), unknown.high - width)
            a, b, c = yield from self._probe(
                [unknown.clipped(middle + side * width) for side in (-1, 0, 1)]
            )
            error = math.hypot(a.rmse, c.rmse)
            if abs(c.price - a.price) > _RISE * error or not self._sharpened():
                break
        if abs(c.price - a.price) <= 1e-12 * abs(b.price):
            raise self._no_effect(b.price)
        curvature = (a.price - 2 * b.price + c.price) / width**2
        return _Tangent(
            middle, b.price, (c.price - a.price) / (2 * width), error / (2 * width), curvature
        )

    def _no_effect(self, price: float) -> InvalidInput:
        message = (
            f"cannot be found, since the price stays near {price:.6g} as {self._unknown.field} "
            "changes. Solve for another term, or lower epsilon"
        )
        return InvalidInput("solve_for", message)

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
        return 0.2 + 0.79 * self._final[2].fraction_done() if self._final else 0.0

    def result(self, elapsed_seconds: float) -> Solution:
        if self._final is None:
            raise OutOfTime
        start, tangent, job = self._final
        result = only_result(job.result(elapsed_seconds))
        value = self._unknown.clipped(start + (self._target - result.price) / tangent.slope)
        moved, error = tangent.slope * (value - start), tangent.step_error(start, value - start)
        rmse, warnings = math.hypot(result.rmse, error), result.warnings
        if not self._settled and result.converged:
            message = "The search had not ended. The price may jump here, or time ran out."
            warnings += (Notice("unsettled", f"{message} Price this value to check it."),)
        fields = vars(result) | {
            "price": result.price + moved,
            "offset": result.offset + moved,
            "levels": tuple(replace(level, price=level.price + moved) for level in result.levels),
            "bias": math.hypot(result.bias, error),
            "rmse": rmse,
            "converged": result.converged and self._settled and rmse <= self.settings.epsilon,
            "warnings": warnings,
            "cost": result.cost + self._cost,
        }
        # What is quick to work out is for the value itself, and not for the one that was simulated.
        pricer = pricer_of(self._unknown.payoff_at(value), self._model.until(self._payoff.maturity))
        fields["reference"] = result.reference and pricer.reference()
        fields["implied_volatility"] = pricer.implied_volatility(fields["price"])
        return Solution(**fields, value=value, value_rmse=rmse / abs(tangent.slope))
