"""Andersen's (2008) quadratic-exponential scheme, driven by one normal a step."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from engine.core.arrays import Floats
from engine.schemes.base import Move
from engine.schemes.heston import HestonScheme, decayed

_SWITCH = 1.5  # Andersen's critical value of ψ = Var v' / (E v')²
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

    def move(self, factor: Floats, dw: Floats, h: float) -> Move:
        decay, span = math.exp(-self.kappa * h), decayed(self.kappa, h)
        inflow = self.kappa * self.theta * span + _TINY
        mean = factor * decay
        mean += inflow
        spread = mean * (span / 2)
        spread -= inflow * span / 4  # Var v' / (2σ²)
        z = dw * (1 / math.sqrt(h))

        v, shock = self._quadratic(mean, spread, z)
        # ψ falls as the mean rises, so the exponential branch is a range of means.
        reach = self.sigma**2 * span
        if reach > 2 * _SWITCH * inflow:
            bound = (reach + math.sqrt(reach * (reach - 2 * _SWITCH * inflow))) / (2 * _SWITCH)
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
