"""The part of a job that finds what scenarios do to prices, on the base's own random numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.error_parts import ErrorParts
from engine.core.results import Estimate, Notice
from engine.driver.assessment import Assessment
from engine.estimator.estimand import Estimand
from engine.estimator.expectation import Expectation
from engine.estimator.multilevel import Estimator, Valuation, grouped
from engine.jobs.base import Submission, side_by_side
from engine.jobs.greeks.parameters import deviation
from engine.jobs.pricing import Pricing
from engine.jobs.report import INFINITE_VARIANCE
from engine.jobs.rounds import Simulation, interleave
from engine.models.equity import EquityModel, equity
from engine.payoffs.base import Payoff
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from engine.settings import Settings

_LEAST_SIZE = 0.25  # of epsilon: the target of the smallest shock's profit and loss
_TOGETHER, _FOOTPRINT = 48, 100_000  # changes in one task, and their dates: bound its memory
_HEAD_START = 4e7  # work


class Shock(NamedTuple):
    """One scenario of one payoff."""

    payoff: int
    scenario: int


class Change(NamedTuple):
    value: float
    error: ErrorParts
    converged: bool
    warnings: tuple[Notice, ...] = ()


class _ChangeSimulation(Simulation[Shock]):
    """It aims below epsilon only for as long as that is cheap."""

    def __init__(
        self, estimator: Estimator[Shock], settings: Settings, epsilons: dict[int, float]
    ) -> None:
        super().__init__(estimator, settings)
        self._epsilons, self.is_ambitious = epsilons, True  # they are by payoff

    def targets(self, now: Assessment) -> Floats:
        if self.is_ambitious:
            return super().targets(now)
        epsilons = [self._epsilons[each.payoff] for each in self.estimator.items]
        return self.estimator.targets(_limits(np.array(epsilons), self.estimator.accuracies))


def _limits(epsilons: Floats | float, aims: Floats) -> Floats:
    """After a large shock little cancels, and the error is that of two prices."""
    return np.maximum(epsilons, math.sqrt(2) * aims)


@dataclass(frozen=True)
class _Preparation:
    """Returns the simulations, and the shocks whose paths cannot be those of the base."""

    models: dict[int | None, EquityModel]  # by scenario, where None is the base
    payoffs: dict[int, Payoff]
    epsilons: dict[int, float]
    shocks: Sequence[Shock]
    settings: Settings

    @property
    def work(self) -> float:
        return 1e7 * len(self.shocks)

    def __call__(self) -> tuple[list[Simulation[Shock]], list[Shock]]:
        bases = {index: self._expectation(index, None) for index in self.payoffs}
        valuations, apart = [], []
        for shock in self.shocks:
            before, after = bases[shock.payoff], self._expectation(*shock)
            if not _can_share_paths(before, after):
                apart.append(shock)
                continue
            payoff, base = self.payoffs[shock.payoff], self.models[None]
            size = _size(base, self.models[shock.scenario], payoff.maturity)
            accuracy = size * self.epsilons[shock.payoff]
            both = replace(
                before,
                order=min(before.order, after.order),
                resolving_level=max(before.resolving_level, after.resolving_level),
                exact_level=max(before.exact_level, after.exact_level),
            )
            after = replace(after, schedule=before.schedule)
            valuations.append(
                Valuation(shock, both, [Estimand.change(before, after, size, accuracy)])
            )
        simulations: list[Simulation[Shock]] = [
            _ChangeSimulation(each, self.settings, self.epsilons)
            for each in grouped(valuations, self.settings)
        ]
        for simulation in simulations:
            simulation.run_briefly(_HEAD_START)
        return simulations, apart

    def _expectation(self, index: int, scenario: int | None) -> Expectation:
        """A shock can cross a barrier, so each makes its own choices."""
        settings, payoff, model = self.settings, self.payoffs[index], self.models[scenario]
        method = Method(
            settings.scheme,
            settings.variance_reduction,
            model,
            self.epsilons[index],
            is_checked=False,
        )
        return pricer_of(payoff, model).expectation(method).graded()


def _can_share_paths(before: Expectation, after: Expectation) -> bool:
    def noise(each: Expectation) -> tuple[object, ...]:
        scheme, schedule = each.functional.scheme, each.schedule
        return schedule.dates, schedule.key_dates, each.lowest_level, scheme.factors, scheme.mixing

    return noise(before) == noise(after) and not after.infinite_variance


def _size(base: EquityModel, shocked: EquityModel, maturity: float) -> float:
    """Up to 1, for a shock of half a standard deviation. A smaller one is cheaper to measure."""
    sizes, time = [_LEAST_SIZE], max(maturity, 1e-8)
    for old, new in zip(base.parts, shocked.parts, strict=True):
        move = deviation(old, time)
        moved = abs(math.log(new.forward.price(time) / old.forward.price(time)))
        sizes.append(2 * (moved + abs(deviation(new, time) - move)) / move)
    return min(max(sizes), 1.0)


class Revaluation:
    """Of payoffs with one maturity. `shocked` has the model in each scenario that moves it."""

    def __init__(
        self,
        model: EquityModel,
        shocked: dict[int, EquityModel],
        payoffs: Sequence[Payoff],
        settings: Settings,
    ) -> None:
        maturity, self._settings = payoffs[0].maturity, replace(settings.resolved(model), greeks=())
        self._models = {
            key: equity(each.until(maturity)) for key, each in ({None: model} | shocked).items()
        }
        self._payoffs = [payoff.anchored(model) for payoff in payoffs]
        self._epsilons = [settings.for_payoff(payoff, model).epsilon for payoff in payoffs]
        self._shocks = [Shock(index, key) for index in range(len(payoffs)) for key in shocked]
        self._simulations: list[Simulation[Shock]] = []
        self._apart: dict[Shock, Pricing] = {}
        self._is_prepared = False

    def rounds(self) -> Iterator[Iterator[Submission]]:
        # The best policy of early exercise changes with a shock.
        self._price_apart([each for each in self._shocks if self._payoffs[each.payoff].has_choice])
        together = [each for each in self._shocks if each not in self._apart]
        footprint = max(pricer_of(each, self._models[None]).footprint for each in self._payoffs)
        size = min(max(_FOOTPRINT // (footprint * len(self._models[None].parts)), 1), _TOGETHER)
        yield (self._prepare(together[at : at + size]) for at in range(0, len(together), size))
        self._is_prepared = True
        apart = (iter(job.next_round, None) for job in self._apart.values())
        yield from side_by_side([self._sampling(), *apart])

    def _prepare(self, shocks: list[Shock]) -> Submission:
        def adopt(outcome: tuple[list[Simulation[Shock]], list[Shock]]) -> None:
            self._simulations += outcome[0]
            self._price_apart(outcome[1])

        models = {key: self._models[key] for key in (None, *(each.scenario for each in shocks))}
        payoffs = {each.payoff: self._payoffs[each.payoff] for each in shocks}
        epsilons = {index: self._epsilons[index] for index in payoffs}
        return Submission(_Preparation(models, payoffs, epsilons, shocks, self._settings), adopt)

    def _price_apart(self, shocks: Sequence[Shock]) -> None:
        for shock in shocks:
            payoff = self._payoffs[shock.payoff]
            settings = self._settings.for_payoff(payoff, self._models[None])
            self._apart[shock] = Pricing(
                self._models[shock.scenario], [payoff], settings, prices_only=True
            )

    def _sampling(self) -> Iterator[Iterator[Submission]]:
        while due := [each for each in self._simulations if not each.finished]:
            yield interleave([term for each in due for term in each.submissions()])
            for each in due:
                each.plan()

    @property
    def has_estimate(self) -> bool:
        jobs: list[Simulation[Shock] | Pricing] = [*self._simulations, *self._apart.values()]
        return self._is_prepared and all(each.has_estimate for each in jobs)

    def result(self, bases: Sequence[Estimate]) -> tuple[list[dict[int, Change]], int]:
        """The changes by payoff and scenario, and the time steps taken. Needs `has_estimate`.

        `bases` are the payoffs' own estimates.
        """
        cost = sum(each.cost for each in self._simulations)
        changes: list[dict[int, Change]] = [{} for _ in bases]
        for snapshot in (each for run in self._simulations for each in run.snapshots()):
            (value, rmse), (index, scenario) = snapshot.estimate, snapshot.item
            limit = _limits(self._epsilons[index], snapshot.estimator.accuracies)[snapshot.place]
            met = bool(rmse <= limit) and snapshot.estimator.resolved
            changes[index][scenario] = Change(value, snapshot.error_parts(snapshot.place), met)
        for shock, job in self._apart.items():
            batch = job.result(0.0)
            cost += batch.cost
            (after,), before = batch.results, bases[shock.payoff]
            error = after.error_parts.plus(-1, before.error_parts)
            heavy = (INFINITE_VARIANCE,) * (INFINITE_VARIANCE in after.warnings)
            changes[shock.payoff][shock.scenario] = Change(
                after.price - before.price, error, after.converged, heavy
            )
        return changes, cost
