"""Andersen's (2008) quadratic-exponential scheme, driven by one normal a step."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from engine.core.arrays import Floats
from engine.kernels.compiler import Indices, Real, Table, formula, kernel
from engine.kernels.elementary import log, upper_exponential
from engine.schemes.base import Stepper
from engine.schemes.heston import HestonScheme
from engine.schemes.tiles import Grid

_SWITCH = 1.5  # Andersen's critical value of ψ = Var v' / (E v')²
_LEAST_MEAN = {4: 1e-18, 8: 1e-100}  # by precision: E v' where the variance is absorbed at zero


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
        return 3.0 + 3.0 * max(0.0, 1 - _SWITCH * self.feller)

    def resolution(self, horizon: float) -> float:
        return max(12, super().resolution(horizon))

    def allows_single_precision(self, horizon: float) -> bool:
        supply = self.factor0 + self.kappa * self.theta * horizon
        lowest = min(self.theta, self.kappa * self.theta, self.kappa * horizon, horizon)
        moderate = lowest > 1e-3 and self.factor0 < 4 and self.theta * horizon < 4
        return moderate and abs(self.carry) * horizon < 1 and self.sigma**2 * horizon < 100 * supply

    def stepper(self, grid: Grid) -> Stepper:
        h, kappa, rho = grid.steps, self.kappa, self.rho
        decay, span = np.exp(-kappa * h), h * exprel(-kappa * h)
        inflow = kappa * self.theta * span + _LEAST_MEAN[np.dtype(grid.dtype).itemsize]
        weight = span / (1 + decay)  # τ/κ
        constants = (
            decay,
            inflow,
            span / 2,
            1 / np.sqrt(h),
            _exponential_below(self.sigma**2 * span, inflow),
            weight,
            self.theta * np.maximum(h - 2 * weight, 0),
            rho * (1 + kappa * weight),
            self.carry * h,
            np.maximum(1 - 2 * rho**2 * weight / h, 0) / h,
        )
        table = grid.real(constants)

        def step(dw: Table, *others: Table) -> None:
            low, scratch = np.empty(dw.shape[1], np.intp), np.empty((2, dw.shape[1]), dw.dtype)
            _steps(self.sigma, table, low, scratch, dw, *others)

        return step


def _exponential_below(diffused: Floats, inflow: Floats) -> Floats:
    """ψ = diffused·(m - inflow/2)/m² falls as the mean rises. It is critical at this m, if any."""
    discriminant = diffused * (diffused - 2 * _SWITCH * inflow)
    return (discriminant > 0) * (diffused + np.sqrt(np.abs(discriminant))) / (2 * _SWITCH)


@formula
def _quadratic(mean: float, spread: float, sigma: float, z: float) -> float:
    """(v' - m)/σ, for v' = (√b + σ√a Z)² with b = m√(1 - ψ/2) and σ²a = m - b."""
    b = math.sqrt(abs(mean * mean - sigma * sigma * spread))
    a = spread / (mean + b)
    return (2.0 * math.sqrt(a * b) + sigma * a * z) * z - sigma * a


@formula
def _exponential(mean: float, spread: float, sigma: float, z: float) -> float:
    """v' is zero, or with the chance 2/(ψ + 1) exponential. It is inverted at U = Φ(Z)."""
    scale = sigma * sigma * spread / mean + 0.5 * mean
    return scale * max(upper_exponential(z) + log(mean / scale), 0.0)


@kernel
def _steps(
    sigma: Real,
    constants: Table,
    low: Indices,
    scratch: Table,
    dw: Table,
    rest: Table,
    x: Table,
    v: Table,
    integral: Table,
    loading: Table,
) -> None:
    """Few paths take the exponential branch, so they are gathered and then stepped together."""
    means, normals, paths = scratch[0], scratch[1], dw.shape[1]
    for n in range(len(dw)):
        decay, inflow, half_span, per_root_step, bound = constants[:5, n]
        weight, least_integral, correlation, drift, unexplained = constants[5:, n]
        shock, count = loading[n], np.uintp(0)  # the shock is (v' - m)/σ
        for p in range(paths):
            means[p] = mean = decay * v[n, p] + inflow
            spread = (mean - 0.5 * inflow) * half_span  # Var v' / (2σ²)
            shock[p] = _quadratic(mean, spread, sigma, dw[n, p] * per_root_step)
            v[n + 1, p] = abs(mean + sigma * shock[p])

        for p in range(paths if bound else 0):
            low[count] = p
            count += np.uintp(means[p] < bound)
        for k in range(count):
            means[k], normals[k] = means[np.uintp(low[k])], dw[n, np.uintp(low[k])]
        for k in range(count):
            mean = means[k]
            drawn = _exponential(
                mean, (mean - 0.5 * inflow) * half_span, sigma, normals[k] * per_root_step
            )
            means[k], normals[k] = drawn, (drawn - mean) * (1.0 / sigma)
        for k in range(count):
            v[n + 1, np.uintp(low[k])], shock[np.uintp(low[k])] = means[k], normals[k]

        for p in range(paths):
            variance = least_integral + weight * (v[n, p] + v[n + 1, p])  # I
            volatility = math.sqrt(unexplained * variance)
            move = drift - 0.5 * variance + correlation * shock[p] + volatility * rest[n, p]
            x[n + 1, p], integral[n, p], shock[p] = x[n, p] + move, variance, volatility
