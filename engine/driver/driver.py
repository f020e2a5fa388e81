"""The adaptive multilevel driver. It says what to sample next, and is given the moments."""

import math

import numpy as np

from engine.core.arrays import Floats
from engine.driver.allocation import allocate, round_up
from engine.driver.assessment import RULE_OF_THREE, Assessment, LevelMean
from engine.driver.bias import WINDOW
from engine.driver.hierarchy import Hierarchy, LevelTerm, Row, Strategy
from engine.driver.moments import Moments

PILOT = 1024
_STRIDE = 4.0  # a round aims to cut the error by at most this factor
BIAS_FRACTION = 0.65  # of the target; sampling gets whatever the bias does not use
_UNSEEN_FRACTION = 0.5
_CLEAR_WIN, _HELD = 0.9, 0.7
_QUASI_RATE = 1.25  # the variance of a Sobol mean is planned to fall as N^-1.25
_COMPARING_RATE = 1.1
_LONG_ROUND = 2e9  # work
_GROWTH = 0.3  # a long round adds about this fraction to the work done


class Driver:
    """Its decisions depend on the moments alone, never on the clock."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self.moments: dict[LevelTerm, Moments] = {}
        self._measured: dict[LevelTerm, LevelMean] = {}
        self.spent = 0.0  # work

    def add(self, term: LevelTerm, moments: Moments) -> None:
        self.moments[term] = self.moments[term] + moments if term in self.moments else moments
        self._measured.pop(term, None)
        self.spent += moments.count * self.hierarchy.work(term)

    def part(self, estimands: list[int], hierarchy: Hierarchy) -> "Driver":
        """One that goes on from the same samples, with these estimands alone."""
        part = Driver(hierarchy)
        for term, moments in self.moments.items():
            part.add(term, moments[:, estimands])
        part.spent = self.spent
        return part

    def count(self, term: LevelTerm) -> int:
        return self.moments[term].count if term in self.moments else 0

    def pilot(self) -> dict[LevelTerm, int]:
        """The terms of the first round that still lack samples."""
        hierarchy = self.hierarchy
        first = hierarchy.lowest
        if hierarchy.strategy is not Strategy.FULL:
            first = max(first, hierarchy.start - WINDOW)
        terms = [LevelTerm(level, True) for level in range(first + 1, hierarchy.start + 1)]
        base = hierarchy.start if hierarchy.strategy is Strategy.SINGLE else first
        return {s: PILOT for s in (LevelTerm(base, False), *terms) if self.count(s) < PILOT}

    def assess(self, *, interim: bool = False) -> Assessment:
        """The best estimate. Call it only once the pilot is complete.

        A level that has only just been added can be too noisy to help, so an `interim` estimate may
        leave it out.
        """
        for term, moments in self.moments.items():
            if term not in self._measured and moments.count >= PILOT:
                self._measured[term] = LevelMean.of(moments)
        measured = dict(self._measured)
        finest = max(term.level for term in measured if term.correction)
        if self.hierarchy.strategy is Strategy.SINGLE and LevelTerm(finest, False) not in measured:
            finest -= 1
        lasts = [finest, finest - 1] if interim and finest > self.hierarchy.start else [finest]
        options = [
            whole.from_level(first, measured)
            for whole in (Assessment(self.hierarchy, measured, 0, last) for last in lasts)
            for first in self._firsts(measured, whole.last)
            if LevelTerm(first, False) in measured
        ]
        if len(options) == 1:
            return options[0]
        best = np.min([option.guarded_rmse for option in options], axis=0) + 1e-300
        return min(options, key=lambda option: float(np.sum(option.guarded_rmse / best)))

    def plan(self, now: Assessment, targets: Floats) -> dict[LevelTerm, int]:
        """The total samples wanted of each term that needs more. Empty when finished."""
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
        allowed = BIAS_FRACTION * room
        unseen = np.minimum(now.unseen, _UNSEEN_FRACTION * room)
        counted = np.minimum(bias.size, allowed if can_refine else 0.8 * room)
        budget = room**2 - counted**2 - unseen**2
        biased = (bias.proven > allowed) | ((bias.size > allowed) & (now.noise**2 <= budget))
        if can_refine and (short & biased).any():
            # In a long run a level is dear and starts out as noisy, so noise could add many.
            likely = short & biased & (bias.size + bias.proven > 2 * allowed)
            if self.spent > _LONG_ROUND and not likely.any():
                return self._measure_again(now, (short & biased).argmax().item())
            return self._refine(now.last + 1)
        if not can_refine:
            budget = np.where(short & (now.noise**2 <= budget), now.noise**2 / 2 + 1e-300, budget)

        plan = self._cheapest(self._alternatives(now), room, budget)
        return self._shortened(plan) | self._explore_coarser(now, plan)

    def _shortened(self, plan: dict[LevelTerm, int]) -> dict[LevelTerm, int]:
        """Noise inflates the bias, so part of a long round often proves to be enough."""
        fraction = max(_LONG_ROUND, _GROWTH * self.spent) / max(self.work_of(plan), 1.0)
        if fraction >= 1:
            return plan
        counts = {term: self.count(term) for term in plan}
        return {
            term: min(plan[term], round_up(max(PILOT, count + fraction * (plan[term] - count)), 8))
            for term, count in counts.items()
        }

    def _cheapest(
        self, options: list[Assessment], room: Floats, budget: Floats
    ) -> dict[LevelTerm, int]:
        """The plan of the best option. The last is a single level."""
        # Sobol's full rate would always favour the level that has had the fewest samples.
        works = [self.work_of(self._allocate(o, room, budget, _COMPARING_RATE)) for o in options]
        if self.spent > _LONG_ROUND / 4:  # a change of first level leaves its samples unused
            held = max(range(len(options)), key=lambda i: self.count(options[i].summed[0]))
            works[held] *= _HELD
        # A single level's variance is only a pilot's guess, so it must win clearly.
        works[-1] = (works[-1] + self.spent) / _CLEAR_WIN
        # Another first level may need nothing more, but it is not the one that will be reported.
        ranked = sorted(range(len(options)), key=works.__getitem__)
        return next(filter(None, (self._allocate(options[i], room, budget) for i in ranked)), {})

    def _firsts(self, measured: dict[LevelTerm, LevelMean], last: int) -> range:
        if self.hierarchy.strategy is Strategy.SINGLE:
            return range(last, last + 1)
        coarsest = min(term.level for term in measured if term.correction) - 1
        best = self.hierarchy.strategy is Strategy.BEST
        return range(coarsest, (last if best else coarsest) + 1)

    def _measure_again(self, now: Assessment, estimand: int) -> dict[LevelTerm, int]:
        """More of the correction that implies the most bias."""
        means = np.array([now.measured[term].mean[estimand] for term in now.probes])
        term = now.probes[np.argmax(now.discretisation.weights[:, estimand] * np.abs(means))]
        return {term: round_up(1.4 * self.count(term), 8)}

    def _refine(self, level: int) -> dict[LevelTerm, int]:
        single = self.hierarchy.strategy is Strategy.SINGLE
        return {LevelTerm(level, True): PILOT} | (
            {LevelTerm(level, False): PILOT} if single else {}
        )

    def _alternatives(self, now: Assessment) -> list[Assessment]:
        """The same sum from each possible first level.

        Where a level has no payoff term yet, its correction's fine paths show what one would do.
        """
        measured = dict(now.measured)
        firsts = self._firsts(measured, now.last)
        for first in firsts:
            if LevelTerm(first, False) not in measured:
                moments = self.moments[LevelTerm(first, True)]
                measured[LevelTerm(first, False)] = LevelMean.of(moments, Row.PAYOFF)
        return [now.from_level(first, measured) for first in firsts]

    def _allocate(
        self, option: Assessment, goal: Floats, budget: Floats, rate: float = _QUASI_RATE
    ) -> dict[LevelTerm, int]:
        hierarchy, terms = self.hierarchy, list(option.loads)
        least = np.array([max(PILOT, self.count(term)) for term in terms], float)
        rare = np.array([option.measured[term].rare for term in option.summed])
        for_events = rare * (RULE_OF_THREE / _UNSEEN_FRACTION * hierarchy.spread)
        for_events[0] = np.maximum(for_events[0], hierarchy.blind_spot)
        least[: len(rare)] = np.maximum(least[: len(rare)], (for_events / goal).max(axis=1))
        wanted = allocate(
            np.array(list(option.loads.values())),
            np.array([option.measured[term].count for term in terms], float),
            least,
            np.array([hierarchy.work(term) for term in terms]),
            0.98 * budget,
            rate if hierarchy.quasi else 1.0,
        )
        # Sobol points are best in powers of two.
        ladder = 2 if hierarchy.quasi else 16
        pairs = zip(terms, wanted.tolist(), strict=True)
        return {s: round_up(count, ladder) for s, count in pairs if count > self.count(s)}

    def work_of(self, plan: dict[LevelTerm, int]) -> float:
        return sum(self.hierarchy.work(s) * (count - self.count(s)) for s, count in plan.items())

    def _explore_coarser(self, now: Assessment, plan: dict[LevelTerm, int]) -> dict[LevelTerm, int]:
        """A pilot one level further down, if the coarsest level so far has much to do."""
        level = self._firsts(dict(now.measured), now.last)[0]
        busy = plan.get(LevelTerm(level, False), 0) > 32 * PILOT
        if busy and self.hierarchy.strategy is Strategy.BEST and level > self.hierarchy.lowest:
            return {LevelTerm(level, True): PILOT, LevelTerm(level - 1, False): PILOT}
        return {}

    def projected_work(self, now: Assessment, targets: Floats) -> float:
        """Roughly all the work that `targets` take, if variances fall as 1/N from here on."""
        hierarchy, bias = self.hierarchy, now.discretisation
        excess = np.maximum(bias.proven / (BIAS_FRACTION * targets), 1.0)
        further = np.ceil(np.log2(excess) / bias.order)
        if now.last < hierarchy.exact + 2:  # the bias seen so far may end with the missed dates
            further = np.minimum(further, hierarchy.exact + 2 - now.last)
        if now.last + further.max() > hierarchy.highest or (hierarchy.floor > targets).any():
            return math.inf
        efforts = {
            term: np.sqrt(load * now.measured[term].count * hierarchy.work(term))
            for term, load in now.loads.items()
        }
        # Each further level is taken to need as much as the last (beta = gamma).
        effort = sum(efforts.values()) + further * efforts[now.probes[-1]]
        growth = 2.0**further if hierarchy.strategy is Strategy.SINGLE else 1.0
        sampling = growth * effort**2 / ((1 - BIAS_FRACTION**2) * targets**2)
        rare = self.spent * now.unseen / (_UNSEEN_FRACTION * targets)
        pilots = PILOT * hierarchy.work(now.probes[-1]) * 2.0 ** (further + 1)
        return float(np.max(np.maximum(sampling, rare) + pilots))
