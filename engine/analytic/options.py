"""The functions that options pay, of a known value or averaged over a Gaussian one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.core.arrays import Floats, Precision, capped_exp
from engine.kernels.compiler import DoubleRow, Real, Row, Table, kernel
from engine.kernels.elementary import cos_sin, exp, normal_cdf

Gaussian = tuple[Floats, Floats]  # each path's conditional mean and variance

# Of the gain, which for a put or `below` is the strike less the underlying.
_PAYS: dict[str, Callable[[Floats], Floats]] = {
    "call": lambda gain: np.maximum(gain, 0.0, out=gain),
    "put": lambda gain: np.maximum(gain, 0.0, out=gain),
    "forward": lambda gain: gain,
    "cosine": np.cos,
    "above": lambda gain: np.heaviside(gain, 0.5),
    "below": lambda gain: np.heaviside(gain, 0.5),
}


class Option(NamedTuple):
    """A function of scale·y - strike. The kinds `above` and `below` pay 1."""

    kind: str
    scale: float
    strike: float

    @property
    def sign(self) -> int:
        return -1 if self.kind in ("put", "below") else 1

    @property
    def is_digital(self) -> bool:
        return self.kind in ("above", "below")

    @property
    def is_linear_in_tail(self) -> bool:
        return self.kind in ("call", "put", "forward")

    @property
    def log_strike(self) -> float:
        return math.log(self.strike) - math.log(self.scale) if self.strike > 0 else -math.inf


def payout(y: Floats, option: Option) -> Floats:
    gain = (option.sign * option.scale) * y
    gain -= option.sign * option.strike
    return _PAYS[option.kind](gain)


def lognormal_payout(x: Gaussian, option: Option) -> Floats:
    """The mean payout for y = exp(x): Black's formula. The cosine has none."""
    mean, variance = x
    if option.kind == "forward":
        return option.scale * capped_exp(mean + 0.5 * variance) - option.strike
    value, terms = (
        np.empty(len(mean)),
        (option.sign, option.scale, option.strike, option.log_strike),
    )
    _black(option.is_digital, *terms, mean, variance, value)
    return value


@kernel
def _black(
    is_digital: bool,
    sign: Real,
    scale: float,
    strike: float,
    log_strike: Real,
    mean: Row,
    variance: Row,
    value: DoubleRow,
) -> None:
    for p in range(len(value)):
        value[p] = normal_cdf(sign * (mean[p] - log_strike) / math.sqrt(variance[p] + 1e-37))
    for p in range(0 if is_digital else len(value)):
        d1 = sign * (mean[p] + variance[p] - log_strike) / math.sqrt(variance[p] + 1e-37)
        asset = exp(mean[p] + 0.5 * variance[p]) * normal_cdf(d1)
        value[p] = sign * (scale * asset - strike * value[p])


def normal_payout(x: Gaussian, option: Option) -> Floats:
    """The mean payout for y = x: Bachelier's formula."""
    gain = option.sign * (option.scale * x[0] - option.strike)
    deviation = option.scale * _deviation(x[1])
    if option.kind == "forward":
        return gain
    if option.kind == "cosine":
        return np.cos(gain) * np.exp(-0.5 * deviation**2)
    d = np.clip(gain / deviation, -40, 40)
    if option.is_digital:
        return ndtr(d)
    return gain * ndtr(d) + deviation * np.exp(-0.5 * d * d) / math.sqrt(2 * math.pi)


def _deviation(variance: Floats) -> Floats:
    return np.sqrt(variance + 1e-200)


def normal_powers(x: Gaussian, powers: Sequence[complex], dtype: Precision) -> Floats:
    """E exp(zX) for each power z: the real parts, then the imaginary parts of the complex powers.

    Those must come first.
    """
    z, (mean, variance) = np.array(powers, complex), (np.asarray(each, dtype) for each in x)
    values = np.empty((len(z) + np.count_nonzero(z.imag), len(mean)), dtype)
    _normal_powers(z.real.astype(dtype), z.imag.astype(dtype), mean, variance, values)
    return values


@kernel
def _normal_powers(reals: Row, imaginaries: Row, mean: Row, variance: Row, values: Table) -> None:
    """E exp(zX) = exp(z·mean + z²·variance/2), for z = a + ib."""
    for k in range(len(reals)):
        a, b = reals[k], imaginaries[k]
        for p in range(len(mean)):
            values[k, p] = exp(a * mean[p] + 0.5 * (a * a - b * b) * variance[p])
        for p in range(len(mean) if b != 0.0 else 0):
            size, (cosine, sine) = values[k, p], cos_sin(b * (mean[p] + a * variance[p]))
            values[k, p], values[len(reals) + k, p] = size * cosine, size * sine
