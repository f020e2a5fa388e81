"""Turns a driver's plans into submissions for work."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from engine.core.arrays import Floats
from engine.core.error_parts import ErrorParts
from engine.driver.assessment import Assessment
from engine.driver.driver import Driver
from engine.driver.hierarchy import LevelTerm, Row
from engine.driver.moments import Moments
from engine.estimator.multilevel import UNBOUNDED, Estimator
from engine.estimator.sampler import Sampler
from engine.jobs.base import Submission
from engine.settings import Settings

T = TypeVar("T")

_CROWD = 6
_SHORT_PILOT, _CHEAP = 2e7, 1e8  # work

# Each submission comes with the fraction of its term's round that precedes it.
Paced = Iterator[tuple[float, Submission]]


class Snapshot(NamedTuple, Generic[T]):
    """Where one item stands: at `place` in its estimator, with these samples."""

    estimator: Estimator[T]
    place: int
    moments: Mapping[LevelTerm, Moments]
    now: Assessment
    finished: bool

    @property
    def item(self) -> T:
        return self.estimator.items[self.place]

    @property
    def estimate(self) -> tuple[float, float]:
        """Its value and its rmse, if it has one estimand."""
        unit, place = float(self.estimator.units[self.place]), self.place
        return float(self.estimator.offsets[place] + unit * self.now.value[place]), unit * float(
            self.now.rmse[place]
        )

    def error_parts(self, estimand: int) -> ErrorParts:
        now, unit = self.now, float(self.estimator.units[estimand])
        deviations: list[tuple[float, ...]] = [()] * (2 * now.last + 2)
        for term in now.summed if self.estimator.sampler.quasi else ():
            means = self.moments[term].replicates[Row.SAMPLE, estimand]
            scaled = unit * (means - means.mean()) / math.sqrt(len(means) * (len(means) - 1))
            deviations[2 * term.level + term.correction] = tuple(scaled.tolist())
        corrections = [now.measured[term].mean[estimand] for term in now.probes]
        implied = (now.discretisation.weights[:, estimand] * corrections)[::-1]
        unsigned = math.sqrt(max(now.bias[estimand] ** 2 - np.max(implied**2), 0.0))
        return ErrorParts(
            deviations=tuple(deviations),
            noise=0.0
            if self.estimator.sampler.quasi
            else unit * float(now.standard_error[estimand]),
            extrapolations=tuple((unit * implied).tolist()),
            unsigned_bias=unit * unsigned,
        )


class Simulation(Generic[T]):
    """One estimator, driven to its targets. What it finds does not depend on when its rounds run.

    An item that has met its target leaves the estimator, so that a hard one does not hold the rest.
    """

    def __init__(self, estimator: Estimator[T], settings: Settings) -> None:
        self.estimator, self.settings = estimator, settings
        self.driver = Driver(estimator.hierarchy)
        self.cost = estimator.cost
        self._settled: list[Snapshot[T]] = []
        self._assessment: Assessment | None = None
        self.is_ambitious = False  # whether it aims beyond its need, for as long as that is cheap
        self._intend(self.driver.pilot())

    def _intend(self, wanted: dict[LevelTerm, int]) -> None:
        self._wanted, self.finished = wanted, not wanted
        self.planned_work = self.driver.work_of(wanted)

    @property
    def has_estimate(self) -> bool:
        return self._assessment is not None or not self.driver.pilot()

    def assess(self) -> Assessment:
        """Of the items that are still in the estimator. Needs `has_estimate`."""
        self._assessment = self._assessment or self.driver.assess(interim=True)
        return self._assessment

    def snapshots(self) -> Iterator[Snapshot[T]]:
        yield from self._settled
        for place in range(len(self.estimator.items)):
            yield Snapshot(self.estimator, place, self.driver.moments, self.assess(), self.finished)

    def submissions(self) -> list[Paced]:
        """The planned round. Once all its outcomes are delivered, call `plan`."""
        return [
            sampling_submissions(
                self.estimator.sampler,
                self.settings.seed,
                term,
                range(self.driver.count(term), count),
                self._add,
            )
            for term, count in self._wanted.items()
        ]

    def run_briefly(self, work: float) -> None:
        """Takes here and now the rounds that fit in this work, and a pilot if that is short."""
        while not self.finished:
            allowed = work if self.driver.spent else max(work, _SHORT_PILOT)
            if self.driver.spent + self.planned_work > allowed:
                return
            for task, deliver in interleave(self.submissions()):
                deliver(task())
            self.plan()

    def _add(self, term: LevelTerm, moments: Moments) -> None:
        self.driver.add(term, moments)
        self.cost += moments.count * self.estimator.sampler.cost(term)
        self._assessment = None

    def targets(self, now: Assessment) -> Floats:
        return self.estimator.targets(self.estimator.accuracies)

    def plan(self) -> None:
        now = self.driver.assess()
        targets, items = self.targets(now), len(self.estimator.items)
        met = np.asarray((now.guarded_rmse <= targets).reshape(items, -1).all(axis=1))
        if met.any() and not met.all():
            targets = targets[self._settle(met, now)]
            now = self.driver.assess()
        self._intend(self._plan_easier(now, targets) or self.driver.plan(now, targets))
        if self.finished or now.last == self.estimator.hierarchy.start:  # no other interim estimate
            self._assessment = now
        if self.is_ambitious and self.driver.spent + self.planned_work > _CHEAP:
            self.is_ambitious = False
            self.plan()

    def _settle(self, met: np.ndarray, now: Assessment) -> list[int]:
        """Returns the estimands that stay."""
        estimator, moments = self.estimator, dict(self.driver.moments)
        self._settled += [Snapshot(estimator, int(i), moments, now, True) for i in met.nonzero()[0]]
        staying = (~met).nonzero()[0].tolist()
        self.estimator, estimands = estimator.part(staying), estimator.estimands_of(staying)
        self.driver, self._assessment = self.driver.part(estimands, self.estimator.hierarchy), None
        return estimands

    def _plan_easier(self, now: Assessment, targets: Floats) -> dict[LevelTerm, int]:
        """In a crowd, serve the easier half first: they need not be on the hard ones' paths."""
        wanted = targets < UNBOUNDED
        if wanted.sum() < _CROWD:
            return {}
        need = now.rmse / targets
        hard = need > 1.2 * np.median(need[wanted])
        return self.driver.plan(now, np.where(hard, UNBOUNDED, targets))


def sampling_submissions(
    sampler: Sampler,
    seed: int,
    term: LevelTerm,
    samples: range,
    add: Callable[[LevelTerm, Moments], None],
    *,
    with_standard: bool = False,
) -> Paced:
    deliver = partial(add, term)
    for task in sampler.tasks(seed, term, samples.start, samples.stop):
        submission = Submission(replace(task, with_standard=with_standard), deliver)
        yield (task.start - samples.start) / (samples.stop - samples.start), submission


def interleave(terms: Iterable[Paced]) -> Iterator[Submission]:
    """Advance all terms at the same pace, so that a round cut short is still balanced."""
    return map(itemgetter(1), heapq.merge(*terms, key=itemgetter(0)))
