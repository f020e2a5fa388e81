"""Black's formula and its inverse, for the option that is out of the money.

A price is undiscounted and over √(forward·strike), k is log(strike/forward), and the deviation is
volatility·√maturity. In these terms a call and a put differ only in the sign of k.
"""

import math

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from engine.core.arrays import Floats

_ITERATIONS = 60


def log_vega(deviation: Floats, k: Floats) -> Floats:
    """Of the price's derivative by the deviation."""
    return np.asarray(-0.5 * (k / deviation) ** 2 - deviation**2 / 8 - math.log(2 * math.pi) / 2)


def price_over_vega(deviation: Floats, k: Floats) -> Floats:
    """By scaled error functions, so that a tiny price keeps its digits."""
    far, half = np.abs(k) / deviation * math.sqrt(0.5), deviation * math.sqrt(0.125)
    return np.asarray((erfcx(far - half) - erfcx(far + half)) * math.sqrt(math.pi / 2))


def black(deviation: Floats, k: Floats) -> Floats:
    d, half = deviation / 2 - np.abs(k) / deviation, np.abs(k) / 2
    return np.asarray(np.exp(-half) * ndtr(d) - np.exp(half) * ndtr(d - deviation))


def implied_deviation(price: Floats, k: Floats) -> Floats:
    """0 for a price of 0, and NaN for one that allows arbitrage."""
    with np.errstate(all="ignore"):
        return np.where(price == 0, 0.0, deviation_of_log(np.log(price), k))


@np.errstate(all="ignore")
def deviation_of_log(log_price: Floats, k: Floats, guess: Floats | None = None) -> Floats:
    """Newton's method on the logarithm, which is concave: after one step it climbs to the root."""
    log_most = -np.abs(k) / 2
    valid = (log_price > -np.inf) & (log_price < log_most)
    target = np.where(valid, log_price, log_most - 1)
    # Both are below the root.
    least = np.maximum(
        -2 * ndtri(-np.expm1(target - log_most) / 2), np.abs(k) / np.sqrt(-2 * target)
    )
    least = np.maximum(least, 1e-300)
    deviation = least if guess is None else np.fmax(guess, least)
    for _ in range(_ITERATIONS):
        ratio = price_over_vega(deviation, k)
        step = (target - log_vega(deviation, k) - np.log(ratio)) * ratio
        deviation = np.maximum(deviation + step, least)
        if not (np.abs(step) > 1e-6 * deviation).any():
            break
    return np.where(valid, deviation, np.nan)
