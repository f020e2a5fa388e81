"""Andersen's (2008) quadratic-exponential scheme, driven by one normal a step."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from engine.core.arrays import Floats
from engine.core.decay import decayed
from engine.schemes.base import Move
from engine.schemes.heston import HestonScheme
from engine.schemes.quick_qe import Constants, quick_move

_SWITCH = 1.5  # Andersen's critical value of ψ = Var v' / (E v')²
_QUICK_SIGMA = 0.1
_TINY = 1e-100  # keeps E v' positive where the variance is absorbed at zero


@dataclass(frozen=True, kw_only=True)
class QuadraticExponential(HestonScheme):
    """The step v → v' matches the exact mean m and variance. Then, with τ = tanh(κh/2):

        I  = θ(h - 2τ/κ) + (v + v')τ/κ                    the integrated variance
        M  = (1 + τ)(v' - m)/σ                            ∫√v dw2
        x' = x + (r - q)h - I/2 + ρM + √((1 - 2ρ²τ/(κh)) I) Z⊥

    The last factor stands for 1 - ρ², and puts back the variance that M misses within the step.
    Nothing is divided by a small σ or κ.
    """

    def order(self, horizon: float) -> float:
        # Nearly second order while the variance stays off zero, but only once the grid is fine.
        # First order where it sticks at zero.
        return min(1.5, 1 + self.feller)

    @property
    def work(self) -> float:
        return 15.0 + 15.0 * max(0.0, 1 - 1.5 * self.feller)

    def resolution(self, horizon: float) -> float:
        return max(12, super().resolution(horizon))

    def allows_single_precision(self, horizon: float) -> bool:
        supply = self.factor0 + self.kappa * self.theta * horizon
        lowest = min(self.theta, self.kappa * self.theta, self.kappa * horizon, horizon)
        moderate = lowest > 1e-3 and self.factor0 < 4 and self.theta * horizon < 4
        return moderate and abs(self.carry) * horizon < 1 and self.sigma**2 * horizon < 100 * supply

    @property
    def is_quick(self) -> bool:
        """Whether σ is large enough to divide by, in single precision."""
        return self.sigma >= _QUICK_SIGMA

    def move(self, factor: Floats, dw: Floats, h: float) -> Move:
        if factor.itemsize == 4 and self.is_quick:
            return quick_move(_constants((self,), h), factor, dw, conditional=self.conditional)
        decay, span = math.exp(-self.kappa * h), decayed(self.kappa, h)
        inflow = self.kappa * self.theta * span + _TINY
        mean = factor * decay
        mean += inflow
        spread = mean * (span / 2)
        spread -= inflow * span / 4  # Var v' / (2σ²)
        z = dw * (1 / math.sqrt(h))

        v, shock = self._quadratic(mean, spread, z)
        if bound := _exponential_below(self.sigma**2 * span, inflow):
            low = (mean < bound).nonzero()[0]
            low_mean = mean.take(low)
            v[low] = low_v = self._exponential(low_mean, spread.take(low), z.take(low))
            shock[low] = (low_v - low_mean) / self.sigma

        weight = span / (1 + decay)  # τ/κ
        integral = factor + v
        integral *= weight
        integral += self.theta * max(0.0, h - 2 * weight)
        shock *= self.rho * (1 + self.kappa * weight)
        shock -= 0.5 * integral
        shock += self.carry * h
        share = max(0.0, 1 - 2 * self.rho**2 * weight / h)
        rest = integral * share if self.conditional else np.sqrt(integral * (share / h))
        return Move(v, shock, rest, integral)

    def _quadratic(self, mean: Floats, spread: Floats, z: Floats) -> tuple[Floats, Floats]:
        """v' = (√b + σ√a Z)² with b = m√(1 - ψ/2) and σ²a = m - b; and (v' - m)/σ."""
        b = mean * mean
        b -= self.sigma**2 * spread
        np.sqrt(np.abs(b, out=b), out=b)  # negative only on paths that take the other branch
        a = spread / (mean + b)
        b *= a
        shock = np.sqrt(b, out=b)
        shock *= 2
        a *= self.sigma
        shock += a * z
        shock *= z
        shock -= a
        v = self.sigma * shock
        v += mean
        return np.abs(v, out=v), shock

    def _exponential(self, mean: Floats, spread: Floats, z: Floats) -> Floats:
        """v' is zero, or with probability 2/(ψ + 1) exponential; inverted at U = Φ(Z)."""
        scale = spread / mean
        scale *= self.sigma**2
        scale += 0.5 * mean
        chance = mean / scale
        # Φ is slow, so skip paths that are sure to get zero. The line is below -Φ⁻¹ up to 0.8.
        live = (z + 2.62 * chance > 1.25).nonzero()[0]
        ratio = np.maximum(chance.take(live) / ndtr(-z.take(live)), 1.0)
        v = np.zeros_like(mean)
        v[live] = np.log(ratio, out=ratio)
        v *= scale
        return v


def _exponential_below(diffused: float, inflow: float) -> float:
    """ψ falls as the mean rises, so the exponential branch is the means below this."""
    if diffused <= 2 * _SWITCH * inflow:
        return 0.0
    return (diffused + math.sqrt(diffused * (diffused - 2 * _SWITCH * inflow))) / (2 * _SWITCH)


def move_together(
    parts: tuple[QuadraticExponential, ...], factor: Floats, dw: Floats, h: float
) -> Move:
    """Of several quick schemes, a row each, in single precision."""
    return quick_move(_constants(parts, h), factor, dw, conditional=False)


@lru_cache(maxsize=1024)
def _constants(schemes: tuple[QuadraticExponential, ...], h: float) -> Constants:
    rows = []
    for scheme in schemes:
        kappa, sigma = scheme.kappa, scheme.sigma
        decay, span = math.exp(-kappa * h), decayed(kappa, h)
        inflow, diffused, weight = kappa * scheme.theta * span, sigma**2 * span, span / (1 + decay)
        share = max(0.0, 1 - 2 * scheme.rho**2 * weight / h)
        rows.append(
            {
                "decay": decay,
                "inflow": inflow,
                "spread_slope": diffused / 2,
                "spread_level": inflow * diffused / 4,
                "per_root_step": 1 / math.sqrt(h),
                "bound": _exponential_below(diffused, inflow),
                "weight": weight,
                "least_integral": scheme.theta * max(0.0, h - 2 * weight),
                "leverage": scheme.rho * (1 + kappa * weight) / sigma,
                "drift": scheme.carry * h,
                "share": share if scheme.conditional else share / h,
            }
        )
    shape = (len(rows), 1) if len(rows) > 1 else ()
    table = np.array([[row[name] for row in rows] for name in Constants._fields], np.float32)
    arrays: list[Any] = [column.reshape(shape) for column in table]
    return Constants(*arrays)
