"""The two paths between which a chord is drawn, where x is not linear in the direction's normal z.

They are at z = centre ± s. The width s narrows from each grid to the next, so the centre, which is
normal with the variance 1 - s², must spread out. A fine path and its twin do that between them:
one moves up and the other down. Their mean is then nearly as smooth as the coarse path's value,
and a correction holds almost no noise from the change of width.
"""

import math

import numpy as np

from engine.kernels.compiler import Cube, DoubleRow, Real, Row, kernel
from engine.kernels.elementary import normal_cdf, normal_quantile
from engine.kernels.instructions import like, pick
from engine.schemes.tiles import LEAST_EXPOSURE

# For anything as smooth as a chord leaves it, z's later digits are as good as independent of z.
_COIN_DIGITS, _STAND_IN_DIGITS = 16, 256


def centres(z: Row, width: float, coarse_width: float, side: float) -> Row:
    """`side` is 1 for a fine path, -1 for its twin, and 0 for a path that has no twin."""
    moved = z.copy()
    if gap := side * math.sqrt((coarse_width**2 - width**2) / (1 - coarse_width**2)):
        _move_apart(gap, z, moved)
    moved *= math.sqrt(1 - width**2)
    return moved


@kernel
def _move_apart(gap: Real, z: Row, moved: Row) -> None:
    """Φ⁻¹(G(z ± gap)), where G is the distribution of z ± gap. So it is a standard normal again.

    A coin gives the sign, so that the fine path alone has that law too, and not only the pair.
    """
    for p in range(len(z)):
        digits = z[p] * like(gap, _COIN_DIGITS)
        beyond = z[p] + 2.0 * pick(digits - np.floor(digits) < 0.5, gap, -gap)
        sign = pick(z[p] + beyond < 0.0, like(gap, 1.0), -1.0)  # the nearer tail keeps its digits
        tail = 0.5 * (normal_cdf(sign * z[p]) + normal_cdf(sign * beyond))
        moved[p] = sign * normal_quantile(tail)


@kernel
def stand_in(z: DoubleRow, drawn: Row) -> None:
    """A normal along the chord, for where one must stand for all."""
    for p in range(len(z)):
        digits = z[p] * _STAND_IN_DIGITS
        drawn[p] = normal_quantile(like(drawn[0], digits - np.floor(digits)))


@kernel
def shift(rises: Row, steps: Row, shifts: Row, dw: Cube, shifted: Cube) -> None:
    """The noise, with each path's z raised by its shift."""
    for factor, rise in enumerate(rises):
        for n, step in enumerate(steps):
            for p in range(len(shifts)):
                shifted[factor, n, p] = dw[factor, n, p] + rise * step * shifts[p]


def chord(low: Cube, high: Cube, drawn: Row, steepest: float = 1e30) -> tuple[Cube, Cube]:
    """x at the normal that was drawn, and its exposure to that normal."""
    x, exposure = np.empty((2, *low.shape), low.dtype)
    _chord(LEAST_EXPOSURE[x.itemsize], steepest, drawn, low, high, x, exposure)
    return x, exposure


@kernel
def _chord(
    least: Real, most: Real, drawn: Row, low: Cube, high: Cube, x: Cube, exposure: Cube
) -> None:
    for i in range(len(x)):
        for n in range(x.shape[1]):
            for p in range(len(drawn)):
                slope = min(max(0.5 * (high[i, n, p] - low[i, n, p]), least), most)
                exposure[i, n, p] = slope
                x[i, n, p] = 0.5 * (high[i, n, p] + low[i, n, p]) + slope * drawn[p]
