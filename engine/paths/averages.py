"""Running sums along a path."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.analytic.options import Gaussian
from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Averaging
from engine.models.readers import Reader
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State


@lru_cache(maxsize=32)
def _weights(averaging: Averaging, grid: bytes) -> tuple[list[float], list[float]]:
    """Of each grid point's value, and of each step's variance."""
    weights = averaging.node_weights(np.frombuffer(grid))
    return weights.tolist(), (np.cumsum(weights[:0:-1])[::-1] ** 2).tolist()


@dataclass(frozen=True)
class Average(Statistic):
    """The weighted sum of what `reader` reads or, if `geometric`, the weighted product."""

    allows_single_precision = True
    reader: Reader
    averaging: Averaging
    geometric: bool = False

    @property
    def work(self) -> float:
        return 0.0 if self.averaging.is_single_date else 1.0 if self.geometric else self.reader.work

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _AverageTracker(self, times, start)


class _AverageTracker:
    def __init__(self, average: Average, times: Floats, start: State) -> None:
        self._geometric = average.geometric
        self._readers = average.reader.at_nodes(average.averaging, times)
        self._weights = _weights(average.averaging, times.tobytes())[0]
        self._sum = self._weights[0] * self._read(0, start.x)

    def _read(self, point: int, x: Floats) -> Floats:
        return self._readers[point].log(x) if self._geometric else self._readers[point](x)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        if weight := self._weights[point]:
            self._sum += weight * self._read(point, state.x)

    def value(self) -> Floats:
        return capped_exp(self._sum) if self._geometric else self._sum


@dataclass(frozen=True)
class ConditionalSum(Statistic):
    """The mean and variance of a weighted sum of x, given the path of the volatility."""

    allows_single_precision = True
    averaging: Averaging

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _ConditionalTracker(*_weights(self.averaging, times.tobytes()), start)


class _ConditionalTracker:
    def __init__(self, weights: list[float], squared_exposures: list[float], start: State) -> None:
        self._weights, self._squared_exposures = weights, squared_exposures
        self._mean, self._variance = np.zeros_like(start.x), np.zeros_like(start.x)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        if weight := self._weights[point]:
            self._mean += weight * state.x
        self._variance += self._squared_exposures[point - 1] * state.hidden_variance

    def value(self) -> Gaussian:
        return self._mean, self._variance


@dataclass(frozen=True)
class FinalState(Statistic):
    """The mean and variance of the final x, given the noise that was drawn."""

    allows_single_precision = True

    @property
    def work(self) -> float:
        return 0.0

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _FinalTracker(start)


class _FinalTracker:
    def __init__(self, start: State) -> None:
        self._x, self._variance = start.x, np.zeros(start.x.shape[-1], start.x.dtype)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._x = state.x
        if isinstance(state.hidden_variance, np.ndarray):
            self._variance += state.hidden_variance

    def value(self) -> Gaussian:
        return self._x, self._variance
