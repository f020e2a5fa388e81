"""The job of pricing payoffs under one model: preparation, then rounds of sampling."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from engine.arrays import Floats
from engine.driver.assessment import Assessment
from engine.driver.driver import Driver
from engine.driver.hierarchy import Stream
from engine.errors import InvalidInput, OutOfTime
from engine.jobs import Order
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.preparation import Group, Preparation, References
from engine.report import report
from engine.results import BatchResult, Estimate, Progress, Reference, Result
from engine.settings import Settings

_GROUP_SIZE = 128  # bounds a block's memory; by this size the paths cost little beside the payoffs


class Simulation:
    """One group's driver, and the orders that carry out its plans."""

    def __init__(self, group: Group, settings: Settings) -> None:
        self.group, self.settings = group, settings
        self.driver = Driver(group.hierarchy)
        self.finished = False

    @property
    def cost(self) -> int:
        streams = self.driver.moments.items()
        return self.group.cost + sum(self.group.sampler.cost(s) * m.count for s, m in streams)

    def targets(self, epsilon: float) -> Floats:
        return np.clip(epsilon / self.group.units, 1e-30, 1e30)

    def assess(self) -> Assessment:
        return self.driver.assess(interim=not self.finished)

    def plan(self) -> list[Iterator[tuple[float, Order]]]:
        driver = self.driver
        wanted = driver.pilot() or driver.plan(driver.assess(), self.targets(self.settings.epsilon))
        self.finished = not wanted
        return [self._orders(s, driver.count(s), count) for s, count in wanted.items()]

    def _orders(self, stream: Stream, start: int, stop: int) -> Iterator[tuple[float, Order]]:
        deliver = partial(self.driver.add, stream)
        for task in self.group.sampler.tasks(self.settings.seed, stream, start, stop):
            yield (task.start - start) / (stop - start), Order(task, deliver)


def interleave(streams: Iterable[Iterator[tuple[float, Order]]]) -> Iterator[Order]:
    """Advance all streams at the same pace, so that a round cut short is still balanced."""
    return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))


class Pricing:
    """A `Job`. `field` names a payoff in errors, given its index."""

    def __init__(
        self, model: Model, payoffs: Sequence[Payoff], settings: Settings, field: str = "payoffs.{}"
    ) -> None:
        self.settings = settings.resolved(model)
        if not payoffs:
            raise InvalidInput("payoffs", "needs at least one payoff")
        for index, payoff in enumerate(payoffs):
            try:
                payoff.check(model)
            except InvalidInput as error:
                raise error.within(field.format(index)) from None
        self._model, self._payoffs = model, payoffs
        self._started = False
        self._simulations: list[Simulation] = []
        self._references: dict[int, Reference | None] = {}
        self._fraction = 0.0

    def next_round(self) -> Iterator[Order] | None:
        if not self._started:
            self._started = True
            return self._prepare()
        streams = [s for each in self._simulations if not each.finished for s in each.plan()]
        return interleave(streams) if streams else None

    def _prepare(self) -> Iterator[Order]:
        by_maturity: dict[float, list[int]] = {}
        for index, payoff in enumerate(self._payoffs):
            by_maturity.setdefault(payoff.maturity, []).append(index)
        for indices in by_maturity.values():
            for first in range(0, len(indices), _GROUP_SIZE):
                payoffs = {i: self._payoffs[i] for i in indices[first : first + _GROUP_SIZE]}
                yield Order(Preparation(self._model, payoffs, self.settings), self._adopt)
                yield Order(References(self._model, payoffs), self._references.update)

    def _adopt(self, groups: list[Group]) -> None:
        self._simulations += [Simulation(group, self.settings) for group in groups]

    @property
    def has_estimate(self) -> bool:
        prepared = sum(len(each.group.items) for each in self._simulations) == len(self._payoffs)
        return prepared and not any(each.driver.pilot() for each in self._simulations)

    @property
    def spent(self) -> float:
        """The work done so far, in the unit of `Task.work`."""
        return sum(each.driver.spent for each in self._simulations)

    def projected_work(self, epsilon: float) -> float:
        """Roughly all the work that this epsilon would take. Needs `has_estimate`."""
        return sum(
            s.driver.projected_work(s.assess(), s.targets(epsilon)) for s in self._simulations
        )

    def progress(self) -> Progress | None:
        """That of the first payoff."""
        if not self.has_estimate:
            return None
        group, now = self._simulations[0].group, self._simulations[0].assess()
        share = min(0.99, self.spent / self.projected_work(self.settings.epsilon))
        self._fraction = max(self._fraction, share)
        price = group.offsets[0] + group.units[0] * now.value[0]
        return Progress(float(price), float(group.units[0] * now.rmse[0]), self._fraction)

    def result(self, elapsed_seconds: float) -> BatchResult:
        if not self.has_estimate:
            raise OutOfTime
        estimates: dict[int, Estimate] = {}
        for each in self._simulations:
            now = each.assess()
            for item in each.group.items:
                estimates[item.payoff] = report(
                    each.group,
                    item,
                    each.driver,
                    now,
                    epsilon=self.settings.epsilon,
                    finished=each.finished,
                    reference=self._references[item.payoff],
                    notices=self._model.notices(self.settings.scheme),
                )
        return BatchResult(
            results=tuple(estimates[index] for index in range(len(estimates))),
            seed=self.settings.seed,
            cost=sum(each.cost for each in self._simulations),
            elapsed_seconds=elapsed_seconds,
        )


def only_result(batch: BatchResult) -> Result:
    (estimate,) = batch.results
    return Result(
        **vars(estimate), seed=batch.seed, cost=batch.cost, elapsed_seconds=batch.elapsed_seconds
    )
