"""A job's first tasks: estimators that are ready to sample, and reference prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from engine.core.interrupt import checkpoint
from engine.core.results import Reference
from engine.estimator.estimand import Estimand
from engine.estimator.excursions import Kink
from engine.estimator.multilevel import Estimator, Valuation, grouped
from engine.exercise.policy import Policy
from engine.jobs.rounds import Simulation
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from engine.settings import Settings

# A chance is held to this many times epsilon over the notional, within these limits.
_CHANCE_ERRORS, _CHANCE_ACCURACY = 50, (0.002, 0.01)


class Trade(NamedTuple):
    """A payoff in an estimator, where it has one estimand."""

    payoff: int
    infinite_variance: bool
    kinks: tuple[Kink, ...]
    bounds: tuple[float, float]
    chance: int | None = None  # if it is not the price, but this one of the chances beside it


@dataclass(frozen=True)
class Preparation:
    model: Model
    payoffs: dict[int, Payoff]
    settings: Settings
    prices_only: bool = False
    policy: Policy | None = None

    @property
    def work(self) -> float:
        return 1e7 * len(self.payoffs)

    def __call__(self) -> list[Estimator[Trade]]:
        """The prices' come first. Chances go apart: they need finer grids, and far fewer paths."""
        valuations = list(chain.from_iterable(map(self._valuations, self.payoffs)))
        prices = (each for each in valuations if each.item.chance is None)
        chances = (each for each in valuations if each.item.chance is not None)
        return grouped(prices, self.settings, self.model) + grouped(chances, self.settings)

    def _valuations(self, index: int) -> Iterator[Valuation[Trade]]:
        settings = self.settings.for_payoff(self.payoffs[index], self.model)
        method = Method(
            settings.scheme,
            settings.variance_reduction,
            self.model,
            settings.epsilon,
            policy=self.policy,
        )
        pricer = pricer_of(self.payoffs[index], self.model)
        expectation = pricer.expectation(method).graded()
        estimand = Estimand.of(
            [expectation], [1.0], spread=expectation.spread, accuracy=settings.epsilon
        )
        trade = Trade(index, expectation.infinite_variance, expectation.kinks, pricer.bounds())
        yield Valuation(trade, expectation, [estimand])
        if self.prices_only:
            return
        accuracy = float(
            np.clip(_CHANCE_ERRORS * settings.epsilon / expectation.unit, *_CHANCE_ACCURACY)
        )
        for row in range(expectation.chances[1] if expectation.chances else 0):
            yield Valuation(
                trade._replace(chance=row),
                expectation,
                [Estimand.chance(expectation, row, accuracy)],
            )


@dataclass(frozen=True)
class HeadStart:
    """A preparation and its first rounds. A short round costs less than its trip to a worker."""

    preparation: Preparation
    most_work: float  # of its rounds

    @property
    def work(self) -> float:
        return self.preparation.work

    def __call__(self) -> list[Simulation[Trade]]:
        simulations = [Simulation(each, self.preparation.settings) for each in self.preparation()]
        for simulation in simulations:
            simulation.run_briefly(self.most_work / len(simulations))
        return simulations


@dataclass(frozen=True)
class References:
    model: Model
    payoffs: dict[int, Payoff]

    @property
    def work(self) -> float:
        return 3e6 * len(self.payoffs)

    def __call__(self) -> dict[int, Reference | None]:
        references = {}
        for index, payoff in self.payoffs.items():
            checkpoint()
            references[index] = pricer_of(payoff, self.model).reference()
        return references
