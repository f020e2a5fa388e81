"""Barriers and extremes of a Brownian motion with drift: the closed forms under Black-Scholes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from engine.analytic.inversion import Approximation
from engine.core.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 64


@dataclass(frozen=True)
class Brownian:
    """x from 0, which is stopped at `lower` and at `upper`."""

    drift: float
    volatility: float
    lower: float = -math.inf
    upper: float = math.inf

    def mass(
        self, times: Floats, low: float = -math.inf, high: float = math.inf, power: int = 0
    ) -> Floats:
        """E exp(power·x) on the paths that are not stopped and end between `low` and `high`."""
        low, high = max(low, self.lower), min(high, self.upper)
        if low >= high:
            return np.zeros_like(times)
        starts, signs = (each[:, None] for each in self._images(float(times.max())))
        variance = self.volatility**2 * times
        centre = starts + self.drift * times + power * variance
        a, b = ((edge - centre) / np.sqrt(variance) for edge in (low, high))
        a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
        logs = self.drift * starts / self.volatility**2 + power * (centre - power * variance / 2)
        terms = np.exp(logs + log_ndtr(b)) - np.exp(logs + log_ndtr(a))
        return np.asarray(np.sum(signs * terms, axis=0))

    def _images(self, horizon: float) -> tuple[Floats, Floats]:
        width = self.upper - self.lower
        nearer = self.upper if math.isfinite(self.upper) else self.lower
        shifts: Floats = np.zeros(1)
        if math.isfinite(width):
            images = 5 * self.volatility * math.sqrt(horizon) / width
            if images > 100:  # survival is below exp(-2000), but the series would be long
                raise OverflowError
            shifts = 2 * width * np.arange(-int(images) - 2, int(images) + 3, dtype=float)
        return np.append(shifts, 2 * nearer + shifts), np.repeat([1.0, -1.0], len(shifts))

    def paid_at_touch(self, rate: float, horizon: float) -> Approximation:
        """E exp(-rate·τ) on the paths that are stopped in time, by parts."""

        def integrand(u: Floats) -> Floats:
            times = horizon * u**4
            return np.asarray(
                4 * horizon * u**3 * rate * np.exp(-rate * times) * (1 - self.mass(times))
            )

        value, error = _integral(integrand, 0.0, 1.0)
        stopped = 1 - self.mass(np.array([horizon])).item()
        return Approximation(math.exp(-rate * horizon) * stopped + value, error)

    def excess(self, side: int, level: float, horizon: float) -> Approximation:
        """The mean distance by which exp(x)'s highest (side 1) or lowest goes beyond exp(level)."""
        drift, deviation = side * self.drift * horizon, self.volatility * math.sqrt(horizon)

        def integrand(b: Floats) -> Floats:
            mirrored = 2 * drift * b / deviation**2 + log_ndtr((-b - drift) / deviation)
            return np.asarray(np.exp(side * b) * (ndtr((drift - b) / deviation) + np.exp(mirrored)))

        start = side * level
        return _integral(integrand, start, max(start, drift, 0) + deviation * (10 + deviation))


def _integral(function: Callable[[Floats], Floats], low: float, high: float) -> Approximation:
    def rule(panels: int) -> float:
        width = (high - low) / panels
        points = low + width * (np.arange(panels)[:, None] + (_NODES + 1) / 2)
        return float(np.sum(function(points.ravel()).reshape(points.shape) * _WEIGHTS)) * width / 2

    value = rule(_PANELS)
    return Approximation(value, abs(value - rule(_PANELS // 3)))
