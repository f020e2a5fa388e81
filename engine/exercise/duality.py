"""The most that a better policy could gain: Andersen and Broadie's (2004) duality gap.

Let A be the true advantage of going on under the policy, over exercise. Their bound, less the
policy's own value, is the mean over paths of the largest

    G(k) = Σ A(j) over the earlier dates on which the policy exercises, less A(k) if it goes on at k

An inner simulation estimates each A. Its noise can only raise the bound, so it is given more paths
only where it could change the largest G.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.driver.moments import Moments
from engine.estimator.tiling import joined
from engine.exercise.fitting import Simulator
from engine.exercise.periods import Period
from engine.exercise.policy import Policy
from engine.exercise.right import Mask, State
from engine.paths.normals import Draw

_FIRST_PATHS, _GROWTH, _MOST_PATHS = 4, 4, 2**17
_IN_DOUBT = 3.0  # standard errors
_PRIOR_PATHS = 16  # a few paths can miss a rare loss, so the date's pooled variance counts too
_POOL = 2**17  # inner paths that are started in one sweep, for each asset


@dataclass(frozen=True)
class GapSampling:
    """A task. `tolerance` is the standard error to which a doubtful advantage is estimated."""

    simulator: Simulator
    policy: Policy
    draw: Draw
    tolerance: float

    @property
    def work(self) -> float:
        inner = (
            _FIRST_PATHS * len(self.policy.dates) / 4
            + 10 * self.simulator.right.spread / self.tolerance
        )
        return self.draw.paths * inner * self.simulator.work

    def __call__(self) -> "Gap":
        inner = _InnerSimulation(self.simulator, self.policy, self.draw)
        more = _FIRST_PATHS * inner.allowed
        while more.any():
            inner.add(more)
            gains, errors = inner.gains()
            contends = gains + _IN_DOUBT * errors > gains.max(axis=0)
            later_contends = np.logical_or.accumulate(contends[:0:-1])[::-1]
            matters = np.where(inner.exercises, later_contends, contends[:-1]) & inner.allowed
            matters &= (inner.variances() > self.tolerance**2) & (inner.counts < _MOST_PATHS)
            more = (_GROWTH - 1) * inner.counts * matters
        return Gap(Moments.of(inner.gains()[0].max(axis=0)), inner.cost)


@dataclass(frozen=True)
class Gap:
    moments: Moments
    cost: int  # time steps

    def __add__(self, other: "Gap") -> "Gap":
        return Gap(self.moments + other.moments, self.cost + other.cost)


class _InnerSimulation:
    """Its tables are by date, but for the last, and by outer path."""

    def __init__(self, simulator: Simulator, policy: Policy, draw: Draw) -> None:
        self._right, self._policy, self._generator = (
            simulator.right,
            policy,
            draw.generator(),
        )
        self._periods: Sequence[Period] = simulator.periods()
        self._starts: list[tuple[State, Floats]] = []  # by date, with the hedge from there
        self.cost = draw.paths * simulator.steps
        state, alive = simulator.today(draw.paths), np.ones(draw.paths, bool)
        rows = []
        for date, period in enumerate(self._periods):
            settlement, exercises, hedge = policy.decide(self._right, date, state)
            state, alive = state._replace(owed=settlement.owed), alive & ~settlement.ends
            self._starts.append((state, hedge))
            rows.append((alive & settlement.allowed, alive & exercises, settlement.value))
            state = period.simulate(state, self._generator)
        self.allowed, self.exercises, self._values = map(np.array, zip(*rows, strict=True))
        self.counts = np.zeros(self.allowed.shape, int)
        self._sums, self._squares = np.zeros((2, *self.allowed.shape))

    def advantages(self) -> Floats:
        return np.asarray(self._right.sign * self._sums / np.maximum(self.counts, 1))

    def variances(self) -> Floats:
        """Of the advantages."""
        counts = np.maximum(self.counts, 1)
        scatter = np.maximum(self._squares - self._sums**2 / counts, 0)
        pooled = np.zeros_like(scatter)
        for alike in (self.exercises, self.allowed & ~self.exercises):
            total = (alike * scatter / np.maximum(counts - 1, 1)).sum(axis=1, keepdims=True)
            pooled += alike * total / np.maximum(alike.sum(axis=1, keepdims=True), 1)
        return np.asarray((scatter + _PRIOR_PATHS * pooled) / (counts + _PRIOR_PATHS) / counts)

    def gains(self) -> tuple[Floats, Floats]:
        """G and its standard error, with a last row for never exercising."""
        goes_on = self.allowed & ~self.exercises

        def summed(terms: Floats, sign: int) -> Floats:
            sums = np.cumsum(np.pad(terms * self.exercises, ((1, 0), (0, 0))), axis=0)
            sums[:-1] += sign * terms * goes_on
            return sums

        gains = summed(self.advantages(), -1)
        gains[:-1][~self.allowed] = -np.inf
        return gains, np.sqrt(summed(self.variances(), 1))

    def add(self, counts: np.ndarray) -> None:
        """So many more inner paths from each date of each outer path."""
        ends, size = np.cumsum(counts), _POOL // len(self._right.prices.amounts)
        for start in range(0, ends[-1], size):
            taken = np.diff((ends - start).clip(0, size), prepend=0)
            self._sweep(np.repeat(np.arange(counts.size), taken))
        self.counts += counts

    def _sweep(self, origins: np.ndarray) -> None:
        """Paths join on their date, and leave when they end. `origins` index the flat tables."""
        width = len(self.counts[0])
        bounds = np.searchsorted(origins, width * np.arange(len(self._periods) + 1))
        live, cash, (state, hedge) = origins[:0], np.empty(0), self._starts[0]
        state, hedge = state.take(live), hedge.take(live, 1)
        for date, period in enumerate(self._periods):
            if len(joining := origins[bounds[date] : bounds[date + 1]]):
                (start, first_hedge), outer = self._starts[date], joining - date * width
                state = joined([state, start.take(outer)])
                hedge = np.hstack((hedge, first_hedge.take(outer, 1)))
                live, cash = np.append(live, joining), np.append(cash, -self._values[date, outer])
            if not len(live):
                continue
            self.cost += len(live) * (period.last - period.first)
            before, state = state, period.simulate(state, self._generator)
            cash -= (hedge * period.returns(before, state)).sum(axis=0)
            settlement, exercises, hedge = self._policy.decide(self._right, date + 1, state)
            cash += settlement.paid + exercises * settlement.value
            ends: Mask = exercises | settlement.ends | (period is self._periods[-1])
            self._record(live[ends], cash[ends])
            rest = np.flatnonzero(~ends)
            state, hedge = state._replace(owed=settlement.owed).take(rest), hedge.take(rest, 1)
            live, cash = live[rest], cash[rest]

    def _record(self, origins: np.ndarray, cash: Floats) -> None:
        if len(origins):  # which are in order
            span = slice(origins[0], origins[-1] + 1)
            self._sums.reshape(-1)[span] += np.bincount(origins - origins[0], cash)
            self._squares.reshape(-1)[span] += np.bincount(origins - origins[0], cash * cash)
