"""Estimands that share their paths, with fitted controls and all that the driver needs to know."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.core.interrupt import checkpoint
from engine.driver.driver import PILOT
from engine.driver.hierarchy import Hierarchy
from engine.estimator.check_option import check_option_of
from engine.estimator.estimand import Estimand
from engine.estimator.excursions import paths_to_fit_controls
from engine.estimator.expectation import Expectation
from engine.estimator.regression import fit_controls
from engine.estimator.sampler import Sampler
from engine.models.base import Model
from engine.settings import Settings

T = TypeVar("T")

UNBOUNDED = 1e100  # the target of an estimand that asks for no samples
_ROUNDING, _SINGLE_ROUNDING = 1e-14, 3e-8  # in units of the expectation
_FINEST_FIT = 32  # steps, unless the model needs more
_FIT_STEPS = 2**17  # the fit takes more than a pilot's paths only within this many steps


class Valuation(NamedTuple, Generic[T]):
    """One thing to estimate. `expectation` is its payoff's under the model as given."""

    item: T
    expectation: Expectation
    estimands: Sequence[Estimand]


@dataclass(frozen=True)
class Estimator(Generic[T]):
    """Arrays have one entry for each estimand, in the order of the items."""

    items: tuple[T, ...]
    sampler: Sampler
    hierarchy: Hierarchy
    offsets: Floats
    units: Floats
    accuracies: Floats  # about the errors that are wanted, and not in units
    resolved: bool  # whether the finest grid is fine enough for the model
    cost: int

    def estimands_of(self, items: Sequence[int]) -> list[int]:
        width = len(self.units) // len(self.items)
        return [item * width + offset for item in items for offset in range(width)]

    def part(self, items: Sequence[int]) -> "Estimator[T]":
        estimands, whole = self.estimands_of(items), self.hierarchy
        sampler = self.sampler.part(
            [2 * estimand + raw for estimand in estimands for raw in (0, 1)]
        )
        hierarchy = replace(
            whole,
            work=sampler.work,
            spread=whole.spread[estimands],
            floor=whole.floor[estimands],
            hidden_bias=whole.hidden_bias[:, estimands],
        )
        kept = tuple(self.items[item] for item in items)
        arrays = {
            name: getattr(self, name)[estimands] for name in ("offsets", "units", "accuracies")
        }
        return replace(self, items=kept, sampler=sampler, hierarchy=hierarchy, **arrays)

    def muted(self, estimands: Collection[int]) -> "Estimator[T]":
        """One that no longer pays for these. Each must follow another, whose samples it takes."""
        sources = (index - (index in estimands) for index in range(len(self.units)))
        sampler = self.sampler.part([2 * source + raw for source in sources for raw in (0, 1)])
        return replace(self, sampler=sampler, hierarchy=replace(self.hierarchy, work=sampler.work))

    def targets(self, errors: Floats | float) -> Floats:
        """In each estimand's own unit."""
        return np.clip(errors / self.units, 1e-30, UNBOUNDED)


def grouped(
    valuations: Iterable[Valuation[T]], settings: Settings, model: Model | None = None
) -> list[Estimator[T]]:
    """Given the `model`, each estimator also samples a check option."""
    shared: dict[Hashable, list[Valuation[T]]] = {}
    for valuation in valuations:
        checkpoint()
        expectation = valuation.expectation
        key = expectation.schedule, expectation.functional.scheme, expectation.lowest_level
        shared.setdefault(key, []).append(valuation)
    return [_estimator(together, settings, model) for together in shared.values()]


def _estimator(
    valuations: Sequence[Valuation[T]], settings: Settings, model: Model | None
) -> Estimator[T]:
    expectations = [valuation.expectation for valuation in valuations]
    estimands = [estimand for valuation in valuations for estimand in valuation.estimands]
    schedule, scheme = expectations[0].schedule, expectations[0].functional.scheme
    start = _starting_level(expectations)
    level, paths = _fit_size(
        schedule,
        start,
        max(
            expectations[0].lowest_level + 1,
            schedule.level_with(scheme.resolution(schedule.horizon)),
        ),
        max(o.spread * o.unit / o.accuracy for o in estimands),
    )
    if any(estimand.variates for estimand in estimands):
        paths = int(max(paths, paths_to_fit_controls(scheme, schedule.horizon)))
    estimands, cost = fit_controls(estimands, schedule, level, paths, settings.seed)

    check_option = check_option_of(model, scheme, schedule) if model else None
    sampler = Sampler(
        schedule,
        [portfolio for estimand in estimands for portfolio in (estimand.portfolio, estimand.raw)],
        antithetic=settings.estimator != "standard",
        quasi=settings.sampling == "sobol",
        check_option=check_option,
        rough=settings.variance_reduction and all(estimand.rough for estimand in estimands),
    )
    rounding = _SINGLE_ROUNDING if sampler.single else _ROUNDING
    spread = np.array([estimand.spread for estimand in estimands])
    hierarchy = Hierarchy(
        strategy=settings.strategy,
        work=sampler.work,
        lowest=expectations[0].lowest_level,
        start=start,
        exact=max(expectation.exact_level for expectation in expectations),
        highest=schedule.max_level,
        order=min(
            scheme.order(schedule.horizon), *(expectation.order for expectation in expectations)
        ),
        quasi=sampler.quasi,
        spread=spread,
        hidden_bias=np.array([estimand.hidden_bias for estimand in estimands]).T,
        floor=np.array([estimand.error + rounding for estimand in estimands]),
    )
    return Estimator(
        tuple(valuation.item for valuation in valuations),
        sampler,
        hierarchy,
        offsets=np.array([estimand.offset for estimand in estimands]),
        units=np.array([estimand.unit for estimand in estimands]),
        accuracies=np.array([estimand.accuracy for estimand in estimands]),
        resolved=schedule.steps(schedule.max_level) >= scheme.resolution(schedule.horizon),
        cost=cost,
    )


def _fit_size(
    schedule: Schedule, start: int, least: int, spread_over_accuracy: float
) -> tuple[int, int]:
    """The level and paths of the controls' fit: more where the run itself will be long."""
    pilots = spread_over_accuracy / (4 * PILOT)
    level = start - (pilots < 2 or schedule.steps(start) > 32)
    while level > least and schedule.steps(level) > _FINEST_FIT:
        level -= 1
    pilots = min(pilots, 8, _FIT_STEPS / (PILOT * schedule.steps(level)))
    return level, PILOT * 2 ** int(np.log2(max(pilots, 1)))


def _starting_level(expectations: Sequence[Expectation]) -> int:
    """The coarsest level at which a run on these expectations' shared grid may stop."""
    schedule, scheme = expectations[0].schedule, expectations[0].functional.scheme
    least = max(
        max(expectation.resolving_level, expectation.lowest_level + 2)
        for expectation in expectations
    )
    return max(least, schedule.level_with(scheme.resolution(schedule.horizon)))
