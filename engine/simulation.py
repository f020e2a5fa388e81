"""Turns a driver's plans into orders for work."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter

from engine.driver.assessment import Assessment
from engine.driver.driver import Driver
from engine.driver.hierarchy import Stream
from engine.jobs import Order
from engine.preparation import Group
from engine.sampler import Sampler
from engine.settings import Settings

Paced = Iterator[tuple[float, Order]]  # each with the share of its stream's round that precedes it


class Simulation:
    """One group of payoffs, driven to its targets."""

    def __init__(self, group: Group, settings: Settings) -> None:
        self.group, self.settings = group, settings
        self.driver = Driver(group.hierarchy)
        self.finished = False

    @property
    def cost(self) -> int:
        streams = self.driver.moments.items()
        return self.group.cost + sum(self.group.sampler.cost(s) * m.count for s, m in streams)

    def assess(self) -> Assessment:
        return self.driver.assess(interim=not self.finished)

    def plan(self) -> list[Paced]:
        driver, sampler, seed = self.driver, self.group.sampler, self.settings.seed
        wanted = driver.pilot() or driver.plan(
            driver.assess(), self.group.targets(self.settings.epsilon)
        )
        self.finished = not wanted
        return [sampling_orders(driver, sampler, seed, s, count) for s, count in wanted.items()]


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
