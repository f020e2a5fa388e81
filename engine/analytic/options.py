"""The functions that options pay, of a known value or averaged over a Gaussian one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.core.arrays import Floats, capped_exp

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
    sign, deviation = option.sign, _deviation(variance)
    d2 = (mean - option.log_strike) / (sign * deviation)
    if option.is_digital:
        return ndtr(d2)
    forward = option.scale * capped_exp(mean + 0.5 * variance)
    if option.kind == "forward":
        return forward - option.strike
    return sign * (forward * ndtr(d2 + sign * deviation) - option.strike * ndtr(d2))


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
