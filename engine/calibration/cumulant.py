"""log E exp(zx) under Heston's model, and its gradient. x is the log of a price over its forward.

With b = κ - ρσz, c = z(z - 1) and d² = b² - σ²c, it is v0·B + κθ·I, where

    B = cs / 2R,  I = mT - 2 log(R)/σ²,  s = (1 - exp(-dT))/d,  m = (b - d)/σ²,  R = 1 + σ²ms/2

The parameters enter B and I through b and σ² alone, so two derivatives give all five.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expm1

from engine.core.arrays import Complexes, Floats


class Parameters(NamedTuple):
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float


class Cumulant:
    def __init__(self, p: Parameters, z: Complexes, years: Floats) -> None:
        self._p, self._z, self._years = p, z, years
        self._g = g = p.sigma**2
        self.c = c = z * (z - 1)
        self._b = b = p.kappa - p.rho * p.sigma * z
        self._d = d = np.sqrt(b * b - g * c)
        self._shed = -expm1(d * -years)
        self._s = self._shed / d
        self._m = c / (b + d)
        if p.rho > 0:  # b + d can then cancel
            self._m = np.where(b.real < 0, (b - d) / g, self._m)
        self._y = self._m * self._s * 0.5
        self._per_r, self._log_r = 1 / (1 + g * self._y), _log1p(g * self._y)
        self._slope = c * self._s * self._per_r * 0.5
        self._integral = self._m * years - self._log_r * (2 / g)
        self.value: Complexes = p.v0 * self._slope + p.kappa * p.theta * self._integral

    def gradient(self) -> list[Complexes]:
        """In the order of `Parameters`."""
        p, g, c, m, s, y, per_r = self._p, self._g, self.c, self._m, self._s, self._y, self._per_r
        per_d, inflow = 1 / self._d, p.kappa * p.theta
        s_d = (self._years * (1 - self._shed) - s) * per_d * per_d
        # The value's derivatives by s and m, at a fixed R, and by R's y = ms/2.
        by_y = (p.v0 * g * self._slope + 2 * inflow) * per_r * -0.5
        by_s = c * per_r * (p.v0 / 2) + by_y * m
        by_m = (inflow * self._years + by_y * s) * m * per_d
        by_s *= s_d
        by_b = by_s * self._b - by_m
        by_g = (by_m * m - by_s * c) * 0.5 - p.v0 * self._slope * y * per_r
        by_g += (self._log_r - g * y * per_r) * (2 * inflow / g**2)
        leaning = by_b * self._z
        return [
            self._slope,
            by_b + p.theta * self._integral,
            p.kappa * self._integral,
            2 * p.sigma * by_g - p.rho * leaning,
            -p.sigma * leaning,
        ]


def explosion_time(p: Parameters, power: Floats) -> Floats:
    """When E exp(power·x) becomes infinite (Andersen and Piterbarg 2007, proposition 3.1)."""
    b, c = p.kappa - p.rho * p.sigma * power, power * (power - 1)
    square = b * b - p.sigma**2 * c
    d = np.sqrt(np.abs(square))
    growing = np.where((b < 0) & (c > 0), np.arctanh(d / -b), np.inf)
    return np.asarray(2 * np.where(square < 0, np.arctan2(d, -b), growing) / d)


def _log1p(w: Complexes) -> Complexes:
    """NumPy's loses a small w's digits, and SciPy's is slow."""
    x, y = w.real, w.imag
    logs = np.empty_like(w)
    logs.real, logs.imag = 0.5 * np.log1p(x * (2 + x) + y * y), np.arctan2(y, 1 + x)
    return logs
