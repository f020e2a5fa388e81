"""The job of pricing payoffs under one model: preparation, then rounds of sampling."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, TypeVar, cast

from engine.core.errors import InvalidInput, OutOfTime
from engine.core.interrupt import checkpoint
from engine.core.results import (
    BatchResult,
    Bound,
    Estimate,
    Exercise,
    Notice,
    Progress,
    Reference,
    Result,
)
from engine.estimator.multilevel import Estimator
from engine.exercise.policy import Policy
from engine.jobs.base import Submission, side_by_side
from engine.jobs.cross_checks import between_bounds
from engine.jobs.exercise import Bounding
from engine.jobs.greeks.parameters import assets_of, with_greeks
from engine.jobs.greeks.preparation import Attempt, GreekPreparation, Sensitivity
from engine.jobs.greeks.report import add_greeks
from engine.jobs.greeks.rounds import GreekEstimate, GreekSimulation
from engine.jobs.preparation import HeadStart, Preparation, References, Trade
from engine.jobs.report import report
from engine.jobs.rounds import Simulation, Snapshot, interleave
from engine.models.base import Model
from engine.models.equity import EquityModel
from engine.payoffs.base import Payoff
from engine.pricers.exercisable import ExercisablePricer
from engine.pricers.registry import pricer_of
from engine.settings import GREEKS, Settings

T = TypeVar("T")

_GROUP_SIZE = 128  # bounds a block's memory; by this size the paths cost little beside the payoffs
_GREEK_GROUP_SIZE = 32
_GROUP_FOOTPRINT = 200_000  # likewise, for payoffs with many dates
_GREEK_FOOTPRINT = 3  # a Greek simulates several bumped payoffs
_ROUND_SIZE = 32  # simulations, so that planning between rounds stays brief
_SMALL_WORK = 1e8  # rounds smaller than this are not worth ranking
_HEAD_START = 8e7  # work
_PROJECTED = 16  # simulations that stand for all in a projection


class Pricing:
    """A `Job`. `field` names a payoff in errors, given its index. With `prices_only`, there are no
    references and no chances. Given a `policy`, its one payoff is exercised by that.

    Greeks have simulations of their own, on the price's random numbers. So asking for them does not
    change a price, and each is sampled only as far as it needs.
    """

    def __init__(
        self,
        model: Model,
        payoffs: Sequence[Payoff],
        settings: Settings,
        field: str = "payoffs.{}",
        *,
        prices_only: bool = False,
        policy: Policy | None = None,
    ) -> None:
        self.settings = settings.resolved(model)
        if not payoffs:
            raise InvalidInput("payoffs", "needs at least one payoff")
        for index, payoff in enumerate(payoffs):
            checkpoint()
            try:
                payoff.check(model)
            except InvalidInput as error:
                raise error.within(field.format(index)) from None
        if settings.greeks:
            with_greeks(model, settings.greeks)
        self._model, self._payoffs = model, payoffs
        self._prices_only, self._policy = prices_only, policy
        self._until = cache(model.until)
        self._bounded = {
            index: self._bounding(index)
            for index, payoff in enumerate(payoffs)
            if payoff.has_choice and not policy
        }
        self._indices = [index for index in range(len(payoffs)) if index not in self._bounded]
        self._prices: list[Simulation[Trade]] = []
        self._greeks: list[GreekSimulation] = []
        self._references: dict[int, Reference | None] = {}
        bounding = (each.rounds() for each in self._bounded.values())
        self._rounds = side_by_side([self._script(), *bounding])
        self._finished = False
        self._fraction = 0.0
        self.head_start = 0.0  # the part of `spent` that no runner has timed

    def next_round(self) -> Iterator[Submission] | None:
        return next(self._rounds, None)

    def _bounding(self, index: int) -> Bounding:
        payoff, model = self._payoffs[index], self._until(self._maturity(index))

        def under(settings: Settings, policy: Policy) -> Pricing:
            return Pricing(model, [payoff], settings, prices_only=self._prices_only, policy=policy)

        return Bounding(
            cast(ExercisablePricer[Any], pricer_of(payoff, model)),
            self.settings.for_payoff(payoff, model),
            under,
        )

    def _script(self) -> Iterator[Iterator[Submission]]:
        names, indices = self.settings.greeks, self._indices
        waiting = self._together(
            Attempt(index, name, asset)
            for index in indices
            for name in names
            for asset in assets_of(name, with_greeks(self._model))
        )
        # One estimator of Greeks keeps a second worker busy. The rest wait for the prices' pilots.
        yield chain(self._prepare_prices(), map(self._prepare_greeks, waiting[:1]))
        waiting = waiting[1:]
        while (due := self._due()) or waiting:
            room = _ROUND_SIZE // 4 if self._has_own_estimates else 0
            starting, waiting = waiting[:room], waiting[room:]
            sampling = interleave([term for each in due for term in each.submissions()])
            yield chain(map(self._prepare_greeks, starting), sampling)
            for each in due:
                each.plan()
            waiting += self._together(chain.from_iterable(g.take_retries() for g in self._greeks))
        self._finished = True

    def _due(self) -> list[Simulation[Any]]:
        """Short rounds go first, so that one hard target does not starve the rest.

        The prices together get about as much time as the Greeks together.
        """
        kinds: list[Sequence[Simulation[Any]]] = [self._prices, self._greeks]
        if not self._has_own_estimates:
            return [each for kind in kinds for each in kind if not each.has_estimate][:_ROUND_SIZE]
        live = [[each for each in kind if not each.finished] for kind in kinds]
        queue = [(each.planned_work * len(kind), each) for kind in live for each in kind]
        queue.sort(key=lambda entry: entry[0])
        return [each for work, each in queue[:_ROUND_SIZE] if work <= 2 * queue[0][0] + _SMALL_WORK]

    def _prepare_prices(self) -> Iterator[Submission]:
        def adopt(simulations: list[Simulation[Trade]]) -> None:
            self._prices += simulations
            self.head_start += sum(each.driver.spent for each in simulations)

        batches = _batches(self._indices, self._maturity, self._footprint, _GROUP_SIZE)
        for batch in batches:
            payoffs = {index: self._payoffs[index] for index in batch}
            model = self._until(self._maturity(batch[0]))
            preparation = Preparation(
                model, payoffs, self.settings, self._prices_only, self._policy
            )
            yield Submission(HeadStart(preparation, _HEAD_START / len(batches)), adopt)
            yield from self._refer(batch)
        for index in self._bounded:
            yield from self._refer([index])

    def _refer(self, batch: list[int]) -> Iterator[Submission]:
        if self._prices_only or self._policy:
            self._references |= dict.fromkeys(batch)
        else:
            model, payoffs = self._until(self._maturity(batch[0])), self._payoffs
            references = References(model, {index: payoffs[index] for index in batch})
            yield Submission(references, self._references.update)

    def _epsilon(self, index: int) -> float:
        return self.settings.for_payoff(self._payoffs[index], self._model).epsilon

    def _maturity(self, index: int) -> float:
        return self._payoffs[index].maturity

    def _footprint(self, index: int) -> float:
        assets = len(self._model.parts) if isinstance(self._model, EquityModel) else 1
        return pricer_of(self._payoffs[index], self._model).footprint * math.sqrt(assets)

    def _together(self, attempts: Iterable[Attempt]) -> list[list[Attempt]]:
        def key(attempt: Attempt) -> Hashable:
            return self._maturity(attempt.payoff), GREEKS[attempt.name][0]

        def footprint(attempt: Attempt) -> float:
            return _GREEK_FOOTPRINT * self._footprint(attempt.payoff)

        return _batches(attempts, key, footprint, _GREEK_GROUP_SIZE)

    def _prepare_greeks(self, attempts: list[Attempt]) -> Submission:
        def adopt(estimators: list[Estimator[Sensitivity]]) -> None:
            self._greeks += [GreekSimulation(estimator, self.settings) for estimator in estimators]

        payoffs = {attempt.payoff: self._payoffs[attempt.payoff] for attempt in attempts}
        model = with_greeks(self._until(self._maturity(attempts[0].payoff)))
        task = GreekPreparation(model, payoffs, tuple(attempts), self.settings, self._policy)
        return Submission(task, adopt)

    @property
    def has_estimate(self) -> bool:
        """Of every price. Greeks may come later."""
        return self._has_own_estimates and all(b.has_estimate for b in self._bounded.values())

    @property
    def _has_own_estimates(self) -> bool:
        prepared = len(self._references) == len(self._payoffs)
        return prepared and all(each.has_estimate for each in self._prices)

    @property
    def spent(self) -> float:
        """The work done on prices so far, in the unit of `Task.work`."""
        return sum(each.driver.spent for each in self._prices)

    def projected_work(self, epsilon: float) -> float:
        """Roughly all the work that prices to this epsilon would take. Needs `has_estimate`."""
        looser = epsilon / self.settings.epsilon
        ranked = sorted(self._prices, key=lambda each: each.driver.spent + each.planned_work)
        count = min(len(ranked), _PROJECTED)
        sample = (ranked[(2 * part + 1) * len(ranked) // (2 * count)] for part in range(count))
        work = sum(
            s.driver.projected_work(
                s.assess(), s.estimator.targets(s.estimator.accuracies * looser)
            )
            for s in sample
        )
        return work * len(ranked) / count

    def fraction_done(self) -> float:
        if self._bounded:
            least = min(each.fraction_done() for each in self._bounded.values())
            self._fraction = min(0.99, max(self._fraction, least))
        elif self.has_estimate:
            done = self.spent + sum(each.driver.spent for each in self._greeks)
            # A Greek's planned round is seldom its last.
            greeks = sum(each.driver.spent + 2 * each.planned_work for each in self._greeks)
            fraction = done / (self.projected_work(self.settings.epsilon) + greeks)
            self._fraction = min(0.99, max(self._fraction, fraction))
        return self._fraction

    def progress(self) -> Progress | None:
        """That of one payoff: in a batch, any that is still being sampled."""
        if not self.has_estimate:
            return None
        for each in self._bounded.values():
            estimate, _ = each.result()
            return Progress(estimate.price, estimate.rmse)
        prices = list(self._prices[0].snapshots())
        return Progress(*next((each for each in prices if not each.finished), prices[0]).estimate)

    def result(self, elapsed_seconds: float) -> BatchResult:
        if not self.has_estimate:
            raise OutOfTime
        notices = self._model.notices(self.settings.scheme)
        snapshots: defaultdict[int, list[Snapshot[Trade]]] = defaultdict(list)
        for simulation in self._prices:
            for each in simulation.snapshots():
                snapshots[each.item.payoff].append(each)
        estimates = {index: self._estimate(snapshots[index], notices) for index in self._indices}
        cost = sum(each.cost for each in self._prices) + sum(each.cost for each in self._greeks)
        for index, bounding in self._bounded.items():
            estimate, own_cost = bounding.result()
            estimates[index] = between_bounds(
                estimate, self._epsilon(index), self._references[index]
            )
            cost += own_cost
        return BatchResult(
            results=tuple(self._with_greeks([estimates[index] for index in sorted(estimates)])),
            seed=self.settings.seed,
            cost=cost,
            elapsed_seconds=elapsed_seconds,
        )

    def _estimate(self, snapshots: list[Snapshot[Trade]], notices: list[Notice]) -> Estimate:
        snapshot, *chances = sorted(
            snapshots, key=lambda s: -1 if s.item.chance is None else s.item.chance
        )
        index = snapshot.item.payoff
        model = self._until(self._maturity(index))
        payoff, reference = self._payoffs[index], self._references[index]
        estimate = report(
            snapshot, self._epsilon(index), reference, [*payoff.input_warnings(model), *notices]
        )
        pricer = pricer_of(payoff, model)
        life = pricer.life(*zip(*(c.estimate for c in chances), strict=True)) if chances else None
        implied = pricer.implied_volatility(estimate.price)
        if payoff.has_right:  # with no choice left, the bounds meet
            bound = Bound(estimate.price, estimate.rmse)
            estimate, implied = replace(estimate, exercise=Exercise(bound, bound)), None
        return replace(estimate, id=payoff.id, implied_volatility=implied, autocall=life)

    def _with_greeks(self, estimates: list[Estimate]) -> list[Estimate]:
        if not self.settings.greeks:
            return estimates
        sensitivities: defaultdict[int, list[GreekEstimate]] = defaultdict(list)
        for each in self._greeks:
            for sensitivity in each.sensitivities() if each.has_estimate else ():
                sensitivities[sensitivity.item.attempt.payoff].append(sensitivity)
        return [
            add_greeks(
                estimate,
                with_greeks(self._model),
                self.settings.greeks,
                sensitivities[index],
                finished=self._finished and index not in self._bounded,
            )
            if estimate.greeks is None
            else estimate
            for index, estimate in enumerate(estimates)
        ]


def _batches(
    items: Iterable[T], key: Callable[[T], Hashable], footprint: Callable[[T], float], most: int
) -> list[list[T]]:
    """Items with the same key, at `most` so many at a time, and fewer if they are large."""
    alike: defaultdict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        alike[key(item)].append(item)
    batches = []
    for run in alike.values():
        size = min(most, max(1, int(_GROUP_FOOTPRINT / max(map(footprint, run)))))
        batches += [run[start : start + size] for start in range(0, len(run), size)]
    return batches


def only_result(batch: BatchResult) -> Result:
    (estimate,) = batch.results
    return Result(
        **vars(estimate), seed=batch.seed, cost=batch.cost, elapsed_seconds=batch.elapsed_seconds
    )
