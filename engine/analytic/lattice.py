"""Backward induction on one lognormal stock. Each step is a convolution with the exact Gaussian."""

import math

import numpy as np

from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.market.forward import Forward

_NODES, _DEVIATIONS = 4096, 7.0


class Lattice:
    """Its nodes are fixed values of σw. Arrays of values have them along the last axis."""

    def __init__(self, forward: Forward, volatility: float, horizon: float) -> None:
        self._forward, self._volatility = forward, volatility
        deviation = volatility * math.sqrt(horizon)
        spacing = 2 * deviation * (_DEVIATIONS + deviation) / _NODES
        self._growth = np.exp(spacing * (np.arange(_NODES) - _NODES // 2))
        self._decay_rates = (2 * math.pi * volatility * np.fft.rfftfreq(_NODES, spacing)) ** 2 / 2

    @staticmethod
    def serves(volatility: float, horizon: float) -> bool:
        return 1e-3 < volatility * math.sqrt(horizon) < 2

    def prices(self, time: float, *, cum: bool = False) -> Floats:
        (scale,), (cushion,) = self._forward.along(np.array([time]), cum=cum)
        drift = (self._forward.carry - self._volatility**2 / 2) * time
        return np.asarray(self._forward.s0 * (scale * math.exp(drift) * self._growth + cushion))

    def fraction_above(self, level: float, time: float) -> Floats:
        """Of each node's cell, so that a jump at the level costs no accuracy."""
        prices = self.prices(time)
        return np.asarray(((prices - level) / (np.gradient(prices) + 1e-300) + 0.5).clip(0, 1))

    def back(self, values: Floats, years: float) -> Floats:
        """The mean of these values, as it is so many years before."""
        checkpoint()
        decay = np.exp(-np.minimum(self._decay_rates * years, 100))
        return np.asarray(np.fft.irfft(np.fft.rfft(values) * decay))

    @staticmethod
    def today(values: Floats) -> float:
        return float(values[_NODES // 2])
