"""Outputs that share their paths, with fitted controls and all that the driver needs to know."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from engine.arrays import Floats
from engine.claims import Claim
from engine.driver.driver import PILOT
from engine.driver.hierarchy import Hierarchy
from engine.grid import Schedule
from engine.interrupt import checkpoint
from engine.outputs import Output, fit_controls
from engine.sampler import Sampler
from engine.settings import Settings

T = TypeVar("T")

UNBOUNDED = 1e100  # the target of an output that asks for no samples
_ROUNDING = 1e-14  # in units of the claim
_BLIND_SPOT = 0.25  # of the spread: what a rare event may add to a payoff that is otherwise quiet
_FIT_STEPS = 2**17  # the fit takes more than a pilot's paths only within this many steps


class Member(NamedTuple, Generic[T]):
    """One thing to estimate. `claim` is its payoff's under the model as given."""

    item: T
    claim: Claim
    outputs: Sequence[Output]


@dataclass(frozen=True)
class Group(Generic[T]):
    """Arrays have one entry for each output, in the order of the items."""

    items: tuple[T, ...]
    sampler: Sampler
    hierarchy: Hierarchy
    offsets: Floats
    units: Floats
    resolved: bool  # whether the finest grid is fine enough for the model
    cost: int

    def outputs_of(self, items: Sequence[int]) -> list[int]:
        width = len(self.units) // len(self.items)
        return [item * width + offset for item in items for offset in range(width)]

    def part(self, items: Sequence[int]) -> "Group[T]":
        outputs, whole = self.outputs_of(items), self.hierarchy
        sampler = self.sampler.part([2 * output + raw for output in outputs for raw in (0, 1)])
        hierarchy = replace(
            whole,
            work=sampler.work,
            spread=whole.spread[outputs],
            blind_spot=whole.blind_spot[outputs],
            floor=whole.floor[outputs],
        )
        kept = tuple(self.items[item] for item in items)
        offsets, units = self.offsets[outputs], self.units[outputs]
        return Group(kept, sampler, hierarchy, offsets, units, self.resolved, self.cost)

    def targets(self, errors: Floats | float) -> Floats:
        """In each output's own unit."""
        return np.clip(errors / self.units, 1e-30, UNBOUNDED)


def grouped(members: Iterable[Member[T]], settings: Settings) -> list[Group[T]]:
    shared: dict[Hashable, list[Member[T]]] = {}
    for member in members:
        checkpoint()
        claim = member.claim
        key = claim.schedule, claim.term.scheme, claim.lowest_level
        shared.setdefault(key, []).append(member)
    return [_group(together, settings) for together in shared.values()]


def _group(members: Sequence[Member[T]], settings: Settings) -> Group[T]:
    claims = [member.claim for member in members]
    outputs = [output for member in members for output in member.outputs]
    schedule, scheme = claims[0].schedule, claims[0].term.scheme
    start = _starting_level(claims)
    level, paths = _fit_size(schedule, start, max(o.spread * o.unit / o.accuracy for o in outputs))
    outputs, cost = fit_controls(outputs, schedule, level, paths, settings.seed)

    sampler = Sampler(
        schedule,
        [blend for output in outputs for blend in (output.blend, output.raw)],
        antithetic=settings.estimator != "standard",
        quasi=settings.sampling == "sobol",
    )
    spread = np.array([output.spread for output in outputs])
    hierarchy = Hierarchy(
        strategy=settings.strategy,
        work=sampler.work,
        lowest=claims[0].lowest_level,
        start=start,
        highest=schedule.max_level,
        order=min(scheme.order, *(claim.order for claim in claims)),
        quasi=sampler.quasi,
        spread=spread,
        blind_spot=_BLIND_SPOT * spread,
        floor=np.array([output.error + _ROUNDING for output in outputs]),
    )
    return Group(
        tuple(member.item for member in members),
        sampler,
        hierarchy,
        offsets=np.array([output.offset for output in outputs]),
        units=np.array([output.unit for output in outputs]),
        resolved=schedule.steps(schedule.max_level) >= scheme.resolution(schedule.horizon),
        cost=cost,
    )


def _fit_size(schedule: Schedule, start: int, spread_over_accuracy: float) -> tuple[int, int]:
    """The level and paths of the controls' fit: more where the run itself will be long."""
    pilots = spread_over_accuracy / (4 * PILOT)
    level = start - (pilots < 2 or schedule.steps(start) > 32)
    pilots = min(pilots, 8, _FIT_STEPS / (PILOT * schedule.steps(level)))
    return level, PILOT * 2 ** int(np.log2(max(pilots, 1)))


def _starting_level(claims: Sequence[Claim]) -> int:
    """The coarsest level at which a run on these claims' shared grid may stop."""
    schedule, scheme = claims[0].schedule, claims[0].term.scheme
    least = max(max(claim.resolving_level, claim.lowest_level + 2) for claim in claims)
    return max(least, schedule.level_with(scheme.resolution(schedule.horizon)))
