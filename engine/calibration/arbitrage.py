"""Which quotes no model can meet together.

A call on X is convex and falling in its strike, and rises with its expiry. So the dearest calls
that respect every ask are the lower convex hull of the asks of that expiry and of all later ones,
and the quotes are free of arbitrage exactly if no bid is above that hull.
"""

import numpy as np

from engine.analytic.black import black
from engine.calibration.bands import Bands
from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint

_ROUNDING = 1e-12


def in_arbitrage(bands: Bands) -> np.ndarray:
    """Marks each bid that is too high, and the asks with which it would be hedged."""
    count, strikes = len(bands.k), np.exp(bands.k)
    sides = bands.middles + np.array([[-1], [1]]) * bands.half_widths
    bids, asks = black(sides.clip(1e-12), bands.k) * np.sqrt(strikes) + np.maximum(1 - strikes, 0)
    strikes, asks = np.append(strikes, 0.0), np.append(asks, 1.0)  # X is the call struck at 0
    marked, hull = np.zeros(count + 1, bool), np.array([count])
    for rows in reversed(bands.by_expiry()):
        checkpoint()
        hull = _lower_hull(np.append(hull, rows), strikes, asks)
        dear = rows[bids[rows] > np.interp(strikes[rows], strikes[hull], asks[hull]) + _ROUNDING]
        above = np.searchsorted(strikes[hull], strikes[dear])
        marked[dear] = marked[hull[above - 1]] = marked[hull[above.clip(max=len(hull) - 1)]] = True
    return marked[:count]


def _lower_hull(points: np.ndarray, strikes: Floats, prices: Floats) -> np.ndarray:
    """Those of the points that are its corners, as far as it falls. By Andrew's monotone chain."""
    points = points[np.lexsort((prices[points], strikes[points]))]
    x, y, corners = strikes[points].tolist(), prices[points].tolist(), [0]
    for c in range(1, len(points)):
        if y[c] >= y[corners[-1]]:
            continue
        while len(corners) > 1:
            a, b = corners[-2:]
            if (y[b] - y[a]) * (x[c] - x[a]) < (y[c] - y[a]) * (x[b] - x[a]):
                break
            corners.pop()
        corners.append(c)
    return np.asarray(points[corners])
