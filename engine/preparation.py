"""A job's first tasks: from payoffs to groups that are ready to sample, and reference prices."""

from dataclasses import dataclass
from typing import NamedTuple

from engine.groups import Group, Member, grouped
from engine.interrupt import checkpoint
from engine.models.base import Model
from engine.outputs import Output
from engine.payoffs.base import Method, Payoff
from engine.results import Reference
from engine.settings import Settings


class Priced(NamedTuple):
    """A payoff in a group, where it has one output."""

    payoff: int
    infinite_variance: bool


@dataclass(frozen=True)
class Preparation:
    model: Model
    payoffs: dict[int, Payoff]
    settings: Settings

    @property
    def work(self) -> float:
        return 1e7 * len(self.payoffs)

    def __call__(self) -> list[Group[Priced]]:
        return grouped(map(self._member, self.payoffs), self.settings)

    def _member(self, index: int) -> Member[Priced]:
        settings = self.settings
        method = Method(settings.scheme, settings.variance_reduction, self.model, settings.epsilon)
        claim = self.payoffs[index].claim(self.model, method)
        output = Output.of([claim], [1.0], spread=claim.spread, accuracy=settings.epsilon)
        return Member(Priced(index, claim.infinite_variance), claim, [output])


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
            references[index] = payoff.reference(self.model)
        return references
