"""The job of pricing payoffs under one model: preparation, then rounds of sampling."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar

from engine.errors import InvalidInput, OutOfTime
from engine.greeks.parameters import GREEKS, with_greeks
from engine.greeks.preparation import Differenced, GreekPreparation, Wish
from engine.greeks.report import add_greeks
from engine.greeks.simulation import GreekSimulation, Reading
from engine.groups import Group
from engine.jobs import Order
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.preparation import Preparation, Priced, References
from engine.report import report
from engine.results import BatchResult, Estimate, Progress, Reference, Result
from engine.settings import Settings
from engine.simulation import Simulation, interleave

T = TypeVar("T")

_GROUP_SIZE = 128  # bounds a block's memory; by this size the paths cost little beside the payoffs
_GREEK_GROUP_SIZE = 32
_ROUND_SIZE = 32  # simulations, so that planning between rounds stays brief
_SMALL_WORK = 1e8  # rounds smaller than this are not worth ranking
_PROJECTED = 16  # simulations that stand for all in a projection


class Pricing:
    """A `Job`. `field` names a payoff in errors, given its index.

    Greeks have simulations of their own, on the price's random numbers. So asking for them does not
    change a price, and each is sampled only as far as it needs.
    """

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
        if settings.greeks:
            with_greeks(model)
        self._model, self._payoffs = model, payoffs
        self._prices: list[Simulation[Priced]] = []
        self._greeks: list[GreekSimulation] = []
        self._references: dict[int, Reference | None] = {}
        self._rounds = self._script()
        self._finished = False
        self._fraction = 0.0

    def next_round(self) -> Iterator[Order] | None:
        return next(self._rounds, None)

    def _script(self) -> Iterator[Iterator[Order]]:
        names, indices = self.settings.greeks, range(len(self._payoffs))
        waiting = self._together(Wish(index, name) for index in indices for name in names)
        # One group of Greeks keeps a second worker busy. The rest wait for the prices' pilots.
        yield chain(self._prepare_prices(), map(self._prepare_greeks, waiting[:1]))
        waiting = waiting[1:]
        while (due := self._due()) or waiting:
            room = _ROUND_SIZE // 4 if self.has_estimate else 0
            starting, waiting = waiting[:room], waiting[room:]
            sampling = interleave([stream for each in due for stream in each.orders()])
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
        if not self.has_estimate:
            return [each for kind in kinds for each in kind if not each.has_estimate][:_ROUND_SIZE]
        live = [[each for each in kind if not each.finished] for kind in kinds]
        queue = [(each.planned_work * len(kind), each) for kind in live for each in kind]
        queue.sort(key=lambda entry: entry[0])
        return [each for work, each in queue[:_ROUND_SIZE] if work <= 2 * queue[0][0] + _SMALL_WORK]

    def _prepare_prices(self) -> Iterator[Order]:
        def adopt(groups: list[Group[Priced]]) -> None:
            self._prices += [Simulation(group, self.settings) for group in groups]

        indices = range(len(self._payoffs))
        for batch in _batches(indices, lambda index: self._payoffs[index].maturity, _GROUP_SIZE):
            payoffs = {index: self._payoffs[index] for index in batch}
            yield Order(Preparation(self._model, payoffs, self.settings), adopt)
            yield Order(References(self._model, payoffs), self._references.update)

    def _together(self, wishes: Iterable[Wish]) -> list[list[Wish]]:
        def key(wish: Wish) -> Hashable:
            return self._payoffs[wish.payoff].maturity, GREEKS[wish.name][0]

        return _batches(wishes, key, _GREEK_GROUP_SIZE)

    def _prepare_greeks(self, wishes: list[Wish]) -> Order:
        def adopt(groups: list[Group[Differenced]]) -> None:
            self._greeks += [GreekSimulation(group, self.settings) for group in groups]

        payoffs = {wish.payoff: self._payoffs[wish.payoff] for wish in wishes}
        model = with_greeks(self._model)
        return Order(GreekPreparation(model, payoffs, tuple(wishes), self.settings), adopt)

    @property
    def has_estimate(self) -> bool:
        """Of every price. Greeks may come later."""
        prepared = len(self._references) == len(self._payoffs)
        return prepared and all(each.has_estimate for each in self._prices)

    @property
    def spent(self) -> float:
        """The work done on prices so far, in the unit of `Task.work`."""
        return sum(each.spent for each in self._prices)

    def projected_work(self, epsilon: float) -> float:
        """Roughly all the work that prices to this epsilon would take. Needs `has_estimate`."""
        ranked = sorted(self._prices, key=lambda each: each.spent + each.planned_work)
        count = min(len(ranked), _PROJECTED)
        sample = (ranked[(2 * part + 1) * len(ranked) // (2 * count)] for part in range(count))
        work = sum(s.driver.projected_work(s.assess(), s.group.targets(epsilon)) for s in sample)
        return work * len(ranked) / count

    def fraction_done(self) -> float:
        if self.has_estimate:
            done = self.spent + sum(each.spent for each in self._greeks)
            # A Greek's planned round is seldom its last.
            greeks = sum(each.spent + 2 * each.planned_work for each in self._greeks)
            share = done / (self.projected_work(self.settings.epsilon) + greeks)
            self._fraction = min(0.99, max(self._fraction, share))
        return self._fraction

    def progress(self) -> Progress | None:
        """That of one payoff: in a batch, any that is still being sampled."""
        if not self.has_estimate:
            return None
        group, now = self._prices[0].group, self._prices[0].assess()
        price = group.offsets[0] + group.units[0] * now.value[0]
        return Progress(float(price), float(group.units[0] * now.rmse[0]))

    def result(self, elapsed_seconds: float) -> BatchResult:
        if not self.has_estimate:
            raise OutOfTime
        epsilon, notices = self.settings.epsilon, self._model.notices(self.settings.scheme)
        estimates = {
            each.item.payoff: report(each, epsilon, self._references[each.item.payoff], notices)
            for simulation in self._prices
            for each in simulation.standings()
        }
        return BatchResult(
            results=tuple(self._with_greeks([estimates[i] for i in range(len(estimates))])),
            seed=self.settings.seed,
            cost=sum(each.cost for each in self._prices) + sum(each.cost for each in self._greeks),
            elapsed_seconds=elapsed_seconds,
        )

    def _with_greeks(self, estimates: list[Estimate]) -> list[Estimate]:
        if not self.settings.greeks:
            return estimates
        readings: defaultdict[int, list[Reading]] = defaultdict(list)
        for each in self._greeks:
            for reading in each.readings() if each.has_estimate else ():
                readings[reading.item.wish.payoff].append(reading)
        return [
            add_greeks(estimate, self.settings.greeks, readings[index], finished=self._finished)
            for index, estimate in enumerate(estimates)
        ]


def _batches(items: Iterable[T], key: Callable[[T], Hashable], size: int) -> list[list[T]]:
    """Items with the same key, at most `size` at a time."""
    alike: defaultdict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        alike[key(item)].append(item)
    return [run[i : i + size] for run in alike.values() for i in range(0, len(run), size)]


def only_result(batch: BatchResult) -> Result:
    (estimate,) = batch.results
    return Result(
        **vars(estimate), seed=batch.seed, cost=batch.cost, elapsed_seconds=batch.elapsed_seconds
    )
