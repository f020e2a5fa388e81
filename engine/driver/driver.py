"""The adaptive multilevel driver. It says what to sample next, and is given the moments."""

import math

import numpy as np

from engine.arrays import Floats
from engine.driver.allocation import allocate, round_up
from engine.driver.assessment import RULE_OF_THREE, Assessment, Evidence
from engine.driver.bias import WINDOW
from engine.driver.hierarchy import Hierarchy, Row, Strategy, Stream
from engine.moments import Moments

PILOT = 1024
_STRIDE = 4.0  # a round aims to cut the error by at most this factor
BIAS_SHARE = 0.65  # of the target; sampling gets whatever the bias does not use
_UNSEEN_SHARE = 0.5
_QUASI_RATE = 1.25  # the variance of a Sobol mean is planned to fall as N^-1.25


class Driver:
    """Its decisions depend on the moments alone, never on the clock."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self.moments: dict[Stream, Moments] = {}
        self._evidence: dict[Stream, Evidence] = {}
        self.spent = 0.0  # work

    def add(self, stream: Stream, moments: Moments) -> None:
        self.moments[stream] = self.moments[stream] + moments if stream in self.moments else moments
        self._evidence.pop(stream, None)
        self.spent += moments.count * self.hierarchy.work(stream)

    def part(self, outputs: list[int], hierarchy: Hierarchy) -> "Driver":
        """One that goes on from the same samples, with these outputs alone."""
        part = Driver(hierarchy)
        for stream, moments in self.moments.items():
            part.add(stream, moments[:, outputs])
        return part

    def count(self, stream: Stream) -> int:
        return self.moments[stream].count if stream in self.moments else 0

    def pilot(self) -> dict[Stream, int]:
        """The streams of the first round that still lack samples."""
        hierarchy = self.hierarchy
        first = hierarchy.lowest
        if hierarchy.strategy is not Strategy.FULL:
            first = max(first, hierarchy.start - WINDOW)
        streams = [Stream(level, True) for level in range(first + 1, hierarchy.start + 1)]
        base = hierarchy.start if hierarchy.strategy is Strategy.SINGLE else first
        return {s: PILOT for s in (Stream(base, False), *streams) if self.count(s) < PILOT}

    def assess(self, *, interim: bool = False) -> Assessment:
        """The best estimate. Call it only once the pilot is complete.

        A level that has only just been added can be too noisy to help, so an `interim` estimate may
        leave it out.
        """
        for stream, moments in self.moments.items():
            if stream not in self._evidence and moments.count >= PILOT:
                self._evidence[stream] = Evidence.of(moments)
        evidence = dict(self._evidence)
        finest = max(stream.level for stream in evidence if stream.correction)
        if self.hierarchy.strategy is Strategy.SINGLE and Stream(finest, False) not in evidence:
            finest -= 1
        lasts = [finest, finest - 1] if interim and finest > self.hierarchy.start else [finest]
        options = [
            Assessment(self.hierarchy, evidence, first, last)
            for last in lasts
            for first in self._firsts(evidence, last)
            if Stream(first, False) in evidence
        ]
        if len(options) == 1:
            return options[0]
        best = np.min([option.guarded_rmse for option in options], axis=0) + 1e-300
        return min(options, key=lambda option: float(np.sum(option.guarded_rmse / best)))

    def plan(self, now: Assessment, targets: Floats) -> dict[Stream, int]:
        """The total samples wanted of each stream that needs more. Empty when finished."""
        hierarchy, bias = self.hierarchy, now.discretisation
        can_refine = now.last < hierarchy.highest
        # An error that cannot be removed makes it pointless to go far below it.
        stuck = hierarchy.floor if can_refine else np.hypot(hierarchy.floor, bias.proven)
        targets = np.where(stuck > 0.9 * targets, 1.5 * stuck, targets)
        short = now.guarded_rmse > targets
        if not short.any():
            return {}

        goal = np.maximum(targets, now.guarded_rmse / _STRIDE)
        room = np.sqrt(goal**2 - hierarchy.floor**2)
        allowed = BIAS_SHARE * room
        unseen = np.minimum(now.unseen, _UNSEEN_SHARE * room)
        counted = np.minimum(bias.size, allowed if can_refine else 0.8 * room)
        budget = room**2 - counted**2 - unseen**2
        biased = (bias.proven > allowed) | ((bias.size > allowed) & (now.noise**2 <= budget))
        if can_refine and (short & biased).any():
            return self._refine(now.last + 1)
        if not can_refine:
            budget = np.where(short & (now.noise**2 <= budget), now.noise**2 / 2 + 1e-300, budget)

        plans = [self._allocate(option, room, budget) for option in self._alternatives(now)]
        plan = min(plans, key=self.work_of)
        return plan | self._explore_coarser(now, plan)

    def _firsts(self, evidence: dict[Stream, Evidence], last: int) -> range:
        if self.hierarchy.strategy is Strategy.SINGLE:
            return range(last, last + 1)
        coarsest = min(stream.level for stream in evidence if stream.correction) - 1
        return range(coarsest, last if self.hierarchy.strategy is Strategy.BEST else coarsest + 1)

    def _refine(self, level: int) -> dict[Stream, int]:
        single = self.hierarchy.strategy is Strategy.SINGLE
        return {Stream(level, True): PILOT} | ({Stream(level, False): PILOT} if single else {})

    def _alternatives(self, now: Assessment) -> list[Assessment]:
        """The same sum from each possible first level.

        Where a level has no payoff stream yet, its correction's fine paths show what one would do.
        """
        evidence = dict(now.evidence)
        firsts = self._firsts(evidence, now.last)
        for first in firsts:
            if Stream(first, False) not in evidence:
                moments = self.moments[Stream(first, True)]
                evidence[Stream(first, False)] = Evidence.of(moments, Row.PAYOFF)
        return [Assessment(self.hierarchy, evidence, first, now.last) for first in firsts]

    def _allocate(self, option: Assessment, goal: Floats, budget: Floats) -> dict[Stream, int]:
        hierarchy, streams = self.hierarchy, list(option.loads)
        least = np.array([max(PILOT, self.count(stream)) for stream in streams], float)
        least[0] = max(least[0], np.max(hierarchy.blind_spot / goal))
        for index, stream in enumerate(option.summed):
            rare = option.evidence[stream].rare * hierarchy.spread
            least[index] = max(least[index], np.max(RULE_OF_THREE * rare / (_UNSEEN_SHARE * goal)))
        wanted = allocate(
            np.array(list(option.loads.values())),
            np.array([option.evidence[stream].count for stream in streams], float),
            least,
            np.array([hierarchy.work(stream) for stream in streams]),
            0.98 * budget,
            _QUASI_RATE if hierarchy.quasi else 1.0,
        )
        # Sobol points are best in powers of two.
        ladder = 2 if hierarchy.quasi else 16
        pairs = zip(streams, wanted.tolist(), strict=True)
        return {s: round_up(count, ladder) for s, count in pairs if count > self.count(s)}

    def work_of(self, plan: dict[Stream, int]) -> float:
        return sum(self.hierarchy.work(s) * (count - self.count(s)) for s, count in plan.items())

    def _explore_coarser(self, now: Assessment, plan: dict[Stream, int]) -> dict[Stream, int]:
        """A pilot one level further down, if the coarsest level so far has much to do."""
        level = self._firsts(dict(now.evidence), now.last)[0]
        busy = plan.get(Stream(level, False), 0) > 32 * PILOT
        if busy and self.hierarchy.strategy is Strategy.BEST and level > self.hierarchy.lowest:
            return {Stream(level, True): PILOT, Stream(level - 1, False): PILOT}
        return {}

    def projected_work(self, now: Assessment, targets: Floats) -> float:
        """Roughly all the work that `targets` take, if variances fall as 1/N from here on."""
        hierarchy, bias = self.hierarchy, now.discretisation
        excess = np.maximum(bias.proven / (BIAS_SHARE * targets), 1.0)
        further = np.ceil(np.log2(excess) / bias.order)
        if now.last + further.max() > hierarchy.highest or (hierarchy.floor > targets).any():
            return math.inf
        efforts = {
            stream: np.sqrt(load * now.evidence[stream].count * hierarchy.work(stream))
            for stream, load in now.loads.items()
        }
        # Each further level is taken to need as much as the last (beta = gamma).
        effort = sum(efforts.values()) + further * efforts[now.probes[-1]]
        growth = 2.0**further if hierarchy.strategy is Strategy.SINGLE else 1.0
        sampling = growth * effort**2 / ((1 - BIAS_SHARE**2) * targets**2)
        rare = self.spent * now.unseen / (_UNSEEN_SHARE * targets)
        pilots = PILOT * hierarchy.work(now.probes[-1]) * 2.0 ** (further + 1)
        return float(np.max(np.maximum(sampling, rare) + pilots))
