"""The gap between several assets' realised and expected covariance."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State
from engine.schemes.joint import Joint

_MOST_APART = 4  # beyond this many assets, the pairs are too many to fit, and are summed


@dataclass(frozen=True)
class Covariation(Statistic):
    """MᵢMⱼ - ρᵢⱼ∫√(vᵢvⱼ) dt for each pair, or for each asset the sum over its pairs."""

    allows_single_precision = True
    scheme: Joint

    @property
    def rows(self) -> int:
        count = len(self.scheme.parts)
        return count * (count - 1) // 2 if count <= _MOST_APART else count

    @property
    def work(self) -> float:
        count = len(self.scheme.parts)
        return count * (1.5 + 0.3 * count)

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _CovariationTracker(self.scheme, times, start)


class _CovariationTracker:
    def __init__(self, scheme: Joint, times: Floats, start: State) -> None:
        self._x, count = start.x, len(scheme.parts)
        self._drifts = np.array([[part.carry * times[-1]] for part in scheme.parts])
        self._correlation = np.array(scheme.correlation)
        # Row i has the integrals of √(vᵢvⱼ) for j from i on.
        self._integrals = [np.zeros_like(start.x[i:]) for i in range(count)]
        # By the trapezoid rule. The steps' own variances would share the error that is to be seen.
        self._weights = np.convolve(np.diff(times), [0.5, 0.5]).tolist()
        self._add(0, start)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._add(point, state)

    def _add(self, point: int, state: State) -> None:
        self._x, roots = state.x, np.sqrt(state.factor * self._weights[point])
        for i, integrals in enumerate(self._integrals):
            integrals += roots[i] * roots[i:]

    def value(self) -> Floats:
        count = len(self._x)
        m = self._x - self._drifts + 0.5 * np.array([each[0] for each in self._integrals])
        gaps = {
            (i, j): m[i] * m[j] - self._correlation[i, j] * self._integrals[i][j - i]
            for i in range(count)
            for j in range(i + 1, count)
        }
        if count <= _MOST_APART:
            return np.array(list(gaps.values()))
        return np.array([sum(g for pair, g in gaps.items() if i in pair) for i in range(count)])
