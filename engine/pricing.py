"""The job of pricing payoffs under one model: preparation, then rounds of sampling."""

from collections.abc import Iterator, Sequence

from engine.errors import InvalidInput, OutOfTime
from engine.jobs import Order
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.preparation import Group, Preparation, References
from engine.report import report
from engine.results import BatchResult, Estimate, Progress, Reference, Result
from engine.settings import Settings
from engine.simulation import Simulation, interleave

_GROUP_SIZE = 128  # bounds a block's memory; by this size the paths cost little beside the payoffs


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
            s.driver.projected_work(s.assess(), s.group.targets(epsilon)) for s in self._simulations
        )

    def fraction_done(self) -> float:
        if self.has_estimate:
            share = self.spent / self.projected_work(self.settings.epsilon)
            self._fraction = min(0.99, max(self._fraction, share))
        return self._fraction

    def progress(self) -> Progress | None:
        """That of the first payoff."""
        if not self.has_estimate:
            return None
        group, now = self._simulations[0].group, self._simulations[0].assess()
        price = group.offsets[0] + group.units[0] * now.value[0]
        return Progress(float(price), float(group.units[0] * now.rmse[0]))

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
