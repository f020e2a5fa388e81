"""Sums over the returns between a contract's dates."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Monitoring
from engine.models.prices import Prices
from engine.paths.log_price import LogPrice
from engine.paths.monitored_steps import monitored_steps
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import State


@dataclass(frozen=True)
class ClippedReturns(Statistic):
    """The sum of each period's return, clipped. The grid must hold every date.

    `start` is the logarithm of the price, over today's, from which the first period runs.
    """

    allows_single_precision = True
    prices: Prices
    resets: Monitoring
    start: float
    floor: float
    cap: float

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _ClippedTracker(self, times, start)


class _ClippedTracker:
    def __init__(self, returns: ClippedReturns, times: Floats, start: State) -> None:
        self._bounds, self._seen = (
            (returns.floor, returns.cap),
            monitored_steps(returns.resets, times).seen,
        )
        self._price = LogPrice(returns.prices, times)
        self._last, self._sum = start.x + returns.start, np.zeros_like(start.x)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        if self._seen[point - 1]:
            log_price = self._price.at(point, state).x
            self._sum += (capped_exp(log_price - self._last) - 1).clip(*self._bounds)
            self._last = log_price

    def value(self) -> Floats:
        return self._sum


@dataclass(frozen=True)
class SquaredReturns(Statistic):
    """The sum of squared log-returns. Continuously, that is ∫v dt and the dividends' drops.

    A grid that lacks some of the dates takes the continuous sum in its place.
    """

    allows_single_precision = True
    prices: Prices
    observations: Monitoring

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _SquaredTracker(self, times, start)


class _SquaredTracker:
    def __init__(self, returns: SquaredReturns, times: Floats, start: State) -> None:
        watch = monitored_steps(returns.observations, times)
        self._seen = None if any(watch.inside) else watch.seen
        self._price = LogPrice(returns.prices, times)
        self._last, self._sum = start.x, np.zeros_like(start.x)

    def observe(self, point: int, state: State, noise: Noise) -> None:
        if self._seen is None:
            before = self._price.at(point, state, cum=True)
            self._sum += before.step_variance
            if self._price.drops(point):
                self._sum += (self._price.at(point, state).x - before.x) ** 2
        elif self._seen[point - 1]:
            log_price = self._price.at(point, state).x
            self._sum += (log_price - self._last) ** 2
            self._last = log_price

    def value(self) -> Floats:
        return self._sum
