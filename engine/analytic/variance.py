"""Closed forms for Heston's integrated variance I = ∫v dt, and for its squared log-returns."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from engine.analytic.inversion import Approximation, Inversion
from engine.analytic.riccati import Affine
from engine.core.arrays import Complexes, Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LONGEST = 25.0  # κ times a period, up to which those nodes are enough


def log_laplace(dynamics: Affine, s: Complexes, horizon: float) -> Complexes:
    """log E exp(-sI). Given v, a driftless x that is independent of it is normal with
    variance I."""
    independent = replace(dynamics, rho=0.0, carry=0.0, convexity=0.0)
    with np.errstate(all="ignore"):
        return independent.log_mgf(1j * np.sqrt(2 * s), np.array([horizon]), np.ones(1))


def mean_root(dynamics: Affine, horizon: float, known: float, mean: float) -> Approximation:
    """E √(known + I), which is ∫(1 - E exp(-s(known + I))) s^(-3/2) ds / (2√π). `mean` is E I."""

    def trapezoid(step: float) -> float:
        s = np.exp(np.arange(-56, 56, step)) / (known + mean)
        logs = log_laplace(dynamics, s.astype(complex), horizon).real - s * known
        return float(np.sum(-np.expm1(logs) / np.sqrt(s))) * step / (2 * math.sqrt(math.pi))

    value = trapezoid(0.25)
    return Approximation(value, abs(value - trapezoid(0.4)))


def put_on(dynamics: Affine, horizon: float, strike: float) -> Approximation:
    """E max(strike - I, 0), by inverting its Laplace transform in the strike."""
    if strike <= 0:
        return Approximation(0.0, 0.0)

    def log_f(u: Floats) -> Complexes:
        s = 1 / strike + 1j * u
        return np.asarray(log_laplace(dynamics, s, horizon) - 2 * np.log(s))

    value, error = Inversion(log_f, 0.25 / strike, 256 / strike)(-strike)
    return Approximation(math.e * value, math.e * error)


def mean_squared_returns(dynamics: Affine, times: Floats, drifts: Floats) -> float | None:
    """Σ E (drift - I/2 + M)² over the periods between these times, where M = ∫√v dw."""
    kappa, sigma, steps = dynamics.kappa, dynamics.sigma, np.diff(times)
    if kappa * steps.max() > _LONGEST:
        return None

    def decayed(t: Floats) -> Floats:
        return np.asarray(t * exprel(-kappa * t))

    starts, into = times[:-1], np.outer(steps, (_NODES + 1) / 2)
    at = starts[:, None] + into
    mass = (dynamics.v0 * np.exp(-kappa * at) + dynamics.inflow * decayed(at)) * np.outer(
        steps, _WEIGHTS / 2
    )
    left = decayed(steps[:, None] - into)  # what a shock to v still adds to the period's I
    mean, cross, within = (np.sum(mass * left**power, axis=1) for power in range(3))
    before = (
        dynamics.v0 * np.exp(-kappa * starts) * decayed(starts)
        + dynamics.inflow * decayed(starts) ** 2 / 2
    )
    variance = sigma**2 * (within + before * decayed(steps) ** 2)
    return float(
        np.sum((drifts - mean / 2) ** 2 + variance / 4 + mean - dynamics.rho * sigma * cross)
    )
