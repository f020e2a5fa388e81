"""A job's first tasks: from payoffs to samplers with fitted controls, and reference prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.claims import Claim
from engine.driver.driver import PILOT
from engine.driver.hierarchy import Hierarchy
from engine.grid import Schedule
from engine.interrupt import checkpoint
from engine.models.base import Model
from engine.outputs import Output, fit_controls
from engine.payoffs.base import Method, Payoff
from engine.results import Reference
from engine.sampler import Sampler
from engine.schemes.base import Scheme
from engine.settings import Settings

_ROUNDING = 1e-14  # in units of the claim
_BLIND_SPOT = 0.25  # of the spread: what controls may miss where the fit saw no path
_FIT_STEPS = 2**17  # the fit takes more than a pilot's paths only within this many steps


class Item(NamedTuple):
    """One payoff's place among a group's outputs."""

    payoff: int
    output: int
    infinite_variance: bool


@dataclass(frozen=True)
class Group:
    """Payoffs that share their paths. Arrays have one entry for each output."""

    items: tuple[Item, ...]
    sampler: Sampler
    hierarchy: Hierarchy
    offsets: Floats
    units: Floats
    resolved: bool  # whether the finest grid is fine enough for the model
    cost: int

    def targets(self, epsilon: float) -> Floats:
        """In each output's own unit."""
        return np.clip(epsilon / self.units, 1e-30, 1e30)


@dataclass(frozen=True)
class Preparation:
    model: Model
    payoffs: dict[int, Payoff]
    settings: Settings

    @property
    def work(self) -> float:
        return 1e7 * len(self.payoffs)

    def __call__(self) -> list[Group]:
        method = Method(
            self.settings.scheme,
            self.settings.variance_reduction,
            self.model,
            self.settings.epsilon,
        )
        shared: dict[tuple[Schedule, Scheme, int], dict[int, Claim]] = {}
        for index, payoff in self.payoffs.items():
            checkpoint()
            claim = payoff.claim(self.model, method)
            key = claim.schedule, claim.term.scheme, claim.lowest_level
            shared.setdefault(key, {})[index] = claim
        return [self._group(claims) for claims in shared.values()]

    def _group(self, claims: dict[int, Claim]) -> Group:
        settings = self.settings
        items = []
        outputs: list[Output] = []
        for index, claim in claims.items():
            items.append(Item(index, len(outputs), claim.infinite_variance))
            outputs.append(Output.of([claim], [1.0]))

        every = list(claims.values())
        schedule, scheme = every[0].schedule, every[0].term.scheme
        start = starting_level(every)
        level, paths = _fit_size(schedule, start, max(c.spread for c in every) / settings.epsilon)
        outputs, cost = fit_controls(
            outputs, schedule, level, paths, seed=settings.seed, epsilon=settings.epsilon
        )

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
            lowest=every[0].lowest_level,
            start=start,
            highest=schedule.max_level,
            order=min(scheme.order, *(claim.order for claim in every)),
            quasi=sampler.quasi,
            spread=spread,
            blind_spot=_BLIND_SPOT * spread * [output.controlled for output in outputs],
            floor=np.array([output.error + _ROUNDING for output in outputs]),
        )
        return Group(
            tuple(items),
            sampler,
            hierarchy,
            offsets=np.array([output.offset for output in outputs]),
            units=np.array([output.unit for output in outputs]),
            resolved=schedule.steps(schedule.max_level) >= scheme.resolution(schedule.horizon),
            cost=cost,
        )


def _fit_size(schedule: Schedule, start: int, spread_over_epsilon: float) -> tuple[int, int]:
    """The level and paths of the controls' fit: more where the run itself will be long."""
    pilots = spread_over_epsilon / (4 * PILOT)
    level = start - (pilots < 2 or schedule.steps(start) > 32)
    pilots = min(pilots, 8, _FIT_STEPS / (PILOT * schedule.steps(level)))
    return level, PILOT * 2 ** int(np.log2(max(pilots, 1)))


def starting_level(claims: Sequence[Claim]) -> int:
    """The coarsest level at which a run on these claims' shared grid may stop."""
    schedule, scheme = claims[0].schedule, claims[0].term.scheme
    least = max(max(claim.resolving_level, claim.lowest_level + 2) for claim in claims)
    return max(least, schedule.level_with(scheme.resolution(schedule.horizon)))


@dataclass(frozen=True)
class References:
    model: Model
    payoffs: dict[int, Payoff]

    @property
    def work(self) -> float:
        return 3e6 * len(self.payoffs)

    def __call__(self) -> dict[int, Reference | None]:
        return {index: payoff.reference(self.model) for index, payoff in self.payoffs.items()}
