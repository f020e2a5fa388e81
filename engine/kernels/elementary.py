"""exp, log, the circular functions and the normal distribution, as formulas for kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, exprel, log_ndtr, ndtri

from engine.kernels.compiler import formula
from engine.kernels.instructions import like, polynomial, power_of_two, split_exponent

_LOG_2 = math.log(2)
_LOG_2_REST = -2.1219444005469058e-4  # beyond 0.693359375, whose nine bits multiply exactly
_PER_TURN = 1 / (2 * math.pi)
_LEAST_TAIL = 2.0**-32  # of both sides together: a normal of 6.3
_WIDEST = math.sqrt(-math.log(_LEAST_TAIL))
_BEYOND_SINGLE = 2.0**24


def _quantile_over_width(s: NDArray[Any]) -> NDArray[Any]:
    """Φ⁻¹((1 + a)/2)/a, where s² = -log(1 - a²). That is nearly straight in s."""
    width = np.sqrt(-np.expm1(-s * s))
    return np.asarray(-ndtri(np.exp(-s * s) / (1 + width) / 2) / width)


def _scaled_tail(t: NDArray[Any]) -> NDArray[Any]:
    """Φ(-z)·exp(z²/2)/t, where t = 1/(1 + z/4)."""
    return np.asarray(erfcx(4 * (1 / t - 1) / math.sqrt(2)) / (2 * t))


_exprel = polynomial(exprel, -0.35, 0.35, single=5, double=12)
_log_ratio = polynomial(lambda m: np.log1p(m) / m, 0.5**0.5 - 1, 2**0.5 - 1, single=8, double=20)
_cosine = polynomial(lambda u: np.cos(2 * np.pi * np.sqrt(u)), 0, 0.25, single=6, double=11)
_sinc = polynomial(lambda u: 2 * np.pi * np.sinc(2 * np.sqrt(u)), 0, 0.25, single=6, double=11)
_tail = polynomial(_scaled_tail, 0, 1, single=10, double=24)
_quantile = polynomial(_quantile_over_width, 0, _WIDEST, single=18, double=36)
_exponential = polynomial(lambda z: -log_ndtr(-z), -1, 8, single=13, double=30)


@formula
def exp(x: float) -> float:
    """0 far below. It is capped far above, where only a very coarse step can have thrown a path."""
    is_single = like(x, _BEYOND_SINGLE) + 1.0 == like(x, _BEYOND_SINGLE)
    lowest, highest = (-70.0, 70.0) if is_single else (-700.0, 500.0)
    capped = min(max(x, lowest), highest)
    twos = np.rint(capped * 1.442695)
    rest = capped - twos * 0.693359375 - twos * like(x, _LOG_2_REST)
    value = (1.0 + rest * _exprel(rest)) * power_of_two(twos)
    return value if x > lowest else 0.0


@formula
def log(x: float) -> float:
    """Of a positive number."""
    mantissa, twos = split_exponent(x)
    return (mantissa - 1.0) * _log_ratio(mantissa - 1.0) + twos * like(x, _LOG_2)


@formula
def cos_sin(angle: float) -> tuple[float, float]:
    turns = angle * like(angle, _PER_TURN)
    turns -= np.rint(turns)
    return _cosine(turns * turns), turns * _sinc(turns * turns)


@formula
def normal_cdf(z: float) -> float:
    """Φ. A small value keeps its digits."""
    t = 1.0 / (1.0 + 0.25 * abs(z))
    tail = exp(-0.5 * z * z) * t * _tail(t)
    return tail if z < 0.0 else 1.0 - tail


@formula
def normal_beyond(tails: float) -> float:
    """The z ≥ 0 that a normal's size exceeds with this chance, up to 6.3."""
    tails = max(tails, like(tails, _LEAST_TAIL))
    return (1.0 - tails) * _quantile(math.sqrt(abs(log(tails * (2.0 - tails)))))


@formula
def normal_quantile(u: float) -> float:
    """Φ⁻¹, from -6.3 to 6.3."""
    return math.copysign(normal_beyond(2.0 * min(u, 1.0 - u)), u - 0.5)


@formula
def upper_exponential(z: float) -> float:
    """-log Φ(-z), the exponential variable that rises with a normal one. Only from -1 to 8."""
    return _exponential(min(max(z, -1.0), 8.0))
