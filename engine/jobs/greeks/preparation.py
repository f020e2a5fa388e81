"""The task that turns Greeks into differences of expectations, on shared paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from engine.core.grid import Aged
from engine.estimator.estimand import Estimand
from engine.estimator.expectation import Expectation
from engine.estimator.multilevel import Estimator, Valuation, grouped
from engine.exercise.policy import Policy
from engine.jobs.greeks.parameters import Scenario, parameter, payoff_size, typical_size
from engine.jobs.greeks.stencils import stencil
from engine.models.equity import EquityModel
from engine.payoffs.base import Payoff
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from engine.settings import GREEKS, Settings

_WIDEST = {"volatility": 0.125}  # bump, over the parameter's scale, where it is not 0.25
# Runs on several assets are long enough to take a bump's error off, and a wider one is less noisy.
_WIDEST_OF_SEVERAL = {"volatility": 0.19, "s0": 0.3}


class Attempt(NamedTuple):
    """One Greek of one payoff. Each later attempt has a narrower bump."""

    payoff: int
    name: str
    asset: int | None  # among several
    number: int = 0
    narrowing: float = 1.0


class Sensitivity(NamedTuple):
    """A Greek to estimate. It has two estimands: the difference, then the bump's error."""

    attempt: Attempt
    typical: float  # its usual size
    fraction: float  # the bump, over the parameter's scale
    at_kink: bool


@dataclass(frozen=True)
class GreekPreparation:
    """The attempts are all for one parameter, of any of the assets."""

    model: EquityModel
    payoffs: dict[int, Payoff]
    attempts: tuple[Attempt, ...]
    settings: Settings
    policy: Policy | None = None

    @property
    def work(self) -> float:
        return 2e7 * len(self.attempts)

    def __call__(self) -> list[Estimator[Sensitivity]]:
        return grouped(self._valuations(), self.settings)

    def _valuations(self) -> Iterator[Valuation[Sensitivity]]:
        model, settings, tolerance = self.model, self.settings, self.settings.greek_tolerance
        scenarios: dict[tuple[int, int | None], dict[float, Expectation]] = {}
        highest_order = max(GREEKS[attempt.name][1] for attempt in self.attempts)
        for attempt in self.attempts:
            payoff, (name, order) = self.payoffs[attempt.payoff], GREEKS[attempt.name]
            varied = parameter(name, model, payoff, attempt.asset)
            size, typical = (
                payoff_size(model, payoff, attempt.asset),
                typical_size(attempt.name, model, payoff, attempt.asset),
            )
            # The bump's relative error is a fraction of its square, so is within the tolerance.
            widest = _WIDEST if attempt.asset is None else _WIDEST_OF_SEVERAL
            width = pricer_of(payoff, model).bump_width
            fraction = min(width * math.sqrt(tolerance), widest.get(name, 0.25))
            fraction *= attempt.narrowing
            points, derivative, error = stencil(varied, order, fraction * varied.scale)

            epsilon = tolerance * size * fraction**highest_order / 4  # the tolerance, as a price's
            method = Method(
                settings.scheme,
                settings.variance_reduction,
                model,
                epsilon,
                bumped=True,
                policy=self.policy,
            )
            known = scenarios.setdefault((attempt.payoff, attempt.asset), {})
            for point in points:
                if point not in known:
                    known[point] = _expectation(varied.at(point), method, known.get(varied.value))
            expectations = [known[point] for point in points]

            # On an unseen path, a bump moves a continuous payoff only a little.
            spread = expectations[0].spread * (1.0 if expectations[0].jumps else fraction)
            estimands = [
                Estimand.of(
                    expectations,
                    weights,
                    spread=spread * max(map(abs, weights)),
                    accuracy=tolerance * typical / 3,
                )
                for weights in (derivative, error)
            ]
            at_kink = name == "s0" and varied.value in (varied.low, varied.high)
            yield Valuation(
                Sensitivity(attempt, typical, fraction, at_kink),
                expectations[0],
                estimands,
            )


def _expectation(scenario: Scenario, method: Method, base: Expectation | None) -> Expectation:
    expectation = pricer_of(scenario.payoff, scenario.model).expectation(method).graded()
    moved = base and scenario.age and expectation.schedule != base.schedule
    return expectation.on(Aged(base.schedule, scenario.age)) if base and moved else expectation
