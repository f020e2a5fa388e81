"""What bids and asks say of their own worth: which are stale, and how much each should weigh."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.core.arrays import Floats

_NEIGHBOURS = 2  # on each side
_ASTRAY = 0.05  # of the neighbours' volatility, beyond the spread
_FLOOR = 0.003  # a spread, in volatility, below which a quote gains little more weight
_FULL = 10  # quotes, which earn an expiry its full weight


def stale(strikes: Floats, calls: Floats, volatilities: Floats) -> np.ndarray:
    """Of one expiry: those that stand out from the smile, and make an arbitrage with neighbours.

    The strikes are in order. `calls`, which are prices, and `volatilities` have a row of bids and
    one of asks. A smile that is merely sharp has no arbitrage, and so loses nothing.
    """
    left, right = np.diff(strikes)[:-1], np.diff(strikes)[1:]
    fraction = np.divide(left, left + right, out=np.full(len(left), 0.5), where=left + right > 0)
    bids, asks = calls
    concave = bids[1:-1] > (1 - fraction) * asks[:-2] + fraction * asks[2:] + 1e-12 * strikes[1:-1]
    involved = np.convolve(concave, np.ones(3)) > 0
    middles = np.pad(volatilities.mean(axis=0), _NEIGHBOURS, mode="reflect")
    smile = np.median(sliding_window_view(middles, 2 * _NEIGHBOURS + 1), axis=1)
    misses = np.maximum(volatilities[0] - smile, smile - volatilities[1])
    return np.asarray(involved & (misses > _ASTRAY * smile))


def spread_weights(years: Floats, spreads: Floats) -> Floats:
    """Their mean is 1. The spreads are in volatility.

    An expiry's quotes share the stretch of √maturity that is nearest to it, so that twenty daily
    expiries count for no more than one monthly would in their place.
    """
    expiries, rows, counts = np.unique(years, return_inverse=True, return_counts=True)
    roots = np.sqrt(expiries)
    edges = np.concatenate(([roots[0] / 2], (roots[1:] + roots[:-1]) / 2, [roots[-1]]))
    weights = (np.diff(edges) / np.maximum(counts, _FULL))[rows] / (spreads**2 + _FLOOR**2)
    return np.asarray(weights / weights.mean())
