"""Turns a driver's plans into orders for work."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Generic, TypeVar

from engine.arrays import Floats
from engine.driver.assessment import Assessment
from engine.driver.driver import Driver
from engine.driver.hierarchy import Stream
from engine.groups import Group
from engine.jobs import Order
from engine.sampler import Sampler
from engine.settings import Settings

T = TypeVar("T")

Paced = Iterator[tuple[float, Order]]  # each with the share of its stream's round that precedes it


class Simulation(Generic[T]):
    """One group, driven to its targets. What it finds does not depend on when its rounds run."""

    def __init__(self, group: Group[T], settings: Settings) -> None:
        self.group, self.settings = group, settings
        self.driver = Driver(group.hierarchy)
        self._assessment: tuple[float, Assessment] | None = None
        self._intend(self.driver.pilot())

    def _intend(self, wanted: dict[Stream, int]) -> None:
        self._wanted, self.finished = wanted, not wanted
        self.planned_work = self.driver.work_of(wanted)

    @property
    def cost(self) -> int:
        streams = self.driver.moments.items()
        return self.group.cost + sum(self.group.sampler.cost(s) * m.count for s, m in streams)

    @property
    def has_estimate(self) -> bool:
        return self._assessment is not None or not self.driver.pilot()

    def targets(self, now: Assessment) -> Floats:
        return self.group.targets(self.settings.epsilon)

    def assess(self) -> Assessment:
        """Needs `has_estimate`."""
        if self._assessment is None or self._assessment[0] != self.driver.samples:
            self._assessment = self.driver.samples, self.driver.assess(interim=True)
        return self._assessment[1]

    def orders(self) -> list[Paced]:
        """The planned round. Once all its outcomes are delivered, call `plan`."""
        driver, sampler, seed = self.driver, self.group.sampler, self.settings.seed
        return [sampling_orders(driver, sampler, seed, *each) for each in self._wanted.items()]

    def plan(self) -> None:
        now = self.driver.assess()
        self._intend(self.driver.plan(now, self.targets(now)))
        if self.finished or now.last == self.group.hierarchy.start:  # no other interim estimate
            self._assessment = self.driver.samples, now


def sampling_orders(
    driver: Driver,
    sampler: Sampler,
    seed: int,
    stream: Stream,
    total: int,
    *,
    with_standard: bool = False,
) -> Paced:
    start, deliver = driver.count(stream), partial(driver.add, stream)
    for task in sampler.tasks(seed, stream, start, total):
        order = Order(replace(task, with_standard=with_standard), deliver)
        yield (task.start - start) / (total - start), order


def interleave(streams: Iterable[Paced]) -> Iterator[Order]:
    """Advance all streams at the same pace, so that a round cut short is still balanced."""
    return map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))
