"""Turns a driver's plans into orders for work."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from engine.arrays import Floats
from engine.driver.assessment import Assessment
from engine.driver.driver import Driver
from engine.driver.hierarchy import Stream
from engine.groups import UNBOUNDED, Group
from engine.jobs import Order
from engine.moments import Moments
from engine.sampler import Sampler
from engine.settings import Settings

T = TypeVar("T")

_CROWD = 6

Paced = Iterator[tuple[float, Order]]  # each with the share of its stream's round that precedes it


class Standing(NamedTuple, Generic[T]):
    """Where one item stands: at `place` in its group, with these samples."""

    group: Group[T]
    place: int
    moments: Mapping[Stream, Moments]
    now: Assessment
    finished: bool

    @property
    def item(self) -> T:
        return self.group.items[self.place]


class Simulation(Generic[T]):
    """One group, driven to its targets. What it finds does not depend on when its rounds run.

    An item that has met its target leaves the group, so that a hard one does not hold the rest.
    """

    def __init__(self, group: Group[T], settings: Settings) -> None:
        self.group, self.settings = group, settings
        self.driver = Driver(group.hierarchy)
        self.cost = group.cost
        self.spent = 0.0  # work
        self._settled: list[Standing[T]] = []
        self._assessment: Assessment | None = None
        self._intend(self.driver.pilot())

    def _intend(self, wanted: dict[Stream, int]) -> None:
        self._wanted, self.finished = wanted, not wanted
        self.planned_work = self.driver.work_of(wanted)

    @property
    def has_estimate(self) -> bool:
        return self._assessment is not None or not self.driver.pilot()

    def assess(self) -> Assessment:
        """Of the items that are still in the group. Needs `has_estimate`."""
        self._assessment = self._assessment or self.driver.assess(interim=True)
        return self._assessment

    def standings(self) -> Iterator[Standing[T]]:
        yield from self._settled
        for place in range(len(self.group.items)):
            yield Standing(self.group, place, self.driver.moments, self.assess(), self.finished)

    def orders(self) -> list[Paced]:
        """The planned round. Once all its outcomes are delivered, call `plan`."""
        return [
            sampling_orders(
                self.group.sampler,
                self.settings.seed,
                stream,
                range(self.driver.count(stream), count),
                self._add,
            )
            for stream, count in self._wanted.items()
        ]

    def _add(self, stream: Stream, moments: Moments) -> None:
        self.driver.add(stream, moments)
        self.cost += moments.count * self.group.sampler.cost(stream)
        self.spent += moments.count * self.group.sampler.work(stream)
        self._assessment = None

    def targets(self, now: Assessment) -> Floats:
        return self.group.targets(self.settings.epsilon)

    def plan(self) -> None:
        now = self.driver.assess()
        targets, items = self.targets(now), len(self.group.items)
        met = np.asarray((now.guarded_rmse <= targets).reshape(items, -1).all(axis=1))
        if met.any() and not met.all():
            targets = targets[self._settle(met, now)]
            now = self.driver.assess()
        self._intend(self._plan_easier(now, targets) or self.driver.plan(now, targets))
        if self.finished or now.last == self.group.hierarchy.start:  # no other interim estimate
            self._assessment = now

    def _settle(self, met: np.ndarray, now: Assessment) -> list[int]:
        """Returns the outputs that stay."""
        group, moments = self.group, dict(self.driver.moments)
        self._settled += [Standing(group, int(i), moments, now, True) for i in met.nonzero()[0]]
        staying = (~met).nonzero()[0].tolist()
        self.group, outputs = group.part(staying), group.outputs_of(staying)
        self.driver, self._assessment = self.driver.part(outputs, self.group.hierarchy), None
        return outputs

    def _plan_easier(self, now: Assessment, targets: Floats) -> dict[Stream, int]:
        """In a crowd, serve the easier half first: they need not be on the hard ones' paths."""
        wanted = targets < UNBOUNDED
        if wanted.sum() < _CROWD:
            return {}
        need = now.rmse / targets
        hard = need > 1.2 * np.median(need[wanted])
        return self.driver.plan(now, np.where(hard, UNBOUNDED, targets))


def sampling_orders(
    sampler: Sampler,
    seed: int,
    stream: Stream,
    samples: range,
    add: Callable[[Stream, Moments], None],
    *,
    with_standard: bool = False,
) -> Paced:
    deliver = partial(add, stream)
    for task in sampler.tasks(seed, stream, samples.start, samples.stop):
        order = Order(replace(task, with_standard=with_standard), deliver)
        yield (task.start - samples.start) / (samples.stop - samples.start), order


def interleave(streams: Iterable[Paced]) -> Iterator[Order]:
    """Advance all streams at the same pace, so that a round cut short is still balanced."""
    return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))
