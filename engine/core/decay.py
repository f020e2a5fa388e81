"""The integral of an exponential decay."""

import math


def decayed(rate: float, time: float) -> float:
    """(1 - exp(-rate·time)) / rate, with its limit at rate 0."""
    exponent = rate * time
    return -math.expm1(-exponent) / rate if abs(exponent) > 1e-100 else time
