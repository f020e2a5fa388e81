"""The random part of a step's peak, for a Brownian bridge between two grid points.

The bridge touches a level if the product of its ends' distances to it is below draw·variance, where
the draw is half an exponential variable.

A coarse step is bridged in two halves, through a midpoint that follows the fine path's noise
(Giles 2008). That midpoint has the bridge's own law, so the coarse mean is unchanged and the levels
telescope, while the correction varies far less.
"""

import math

import numpy as np

from engine.kernels.compiler import Cube, DoubleRow, Indices, Real, Row, Table, formula, kernel
from engine.kernels.elementary import log, normal_cdf
from engine.kernels.instructions import like, pick
from engine.schemes.tiles import Increments

_LARGEST_DRAW = 22.0  # only rounding gives more, where the variance is nil


def own_draws(increments: Increments, side: int) -> Table:
    """From the last Brownian motion. The two sides' are opposite, so a step seldom touches both."""
    if ("draws", side) not in increments.memo:
        dw, grid = increments.dw[-1], increments.grid
        increments.memo["draws", side] = draws = np.empty_like(dw)
        _draw(grid.real(side / np.sqrt(grid.steps)), dw, draws)
    known: Table = increments.memo["draws", side]
    return known


@kernel
def _draw(scales: Row, dw: Table, draws: Table) -> None:
    for n, scale in enumerate(scales):
        for p in range(dw.shape[1]):
            draws[n, p] = normal_cdf(-scale * dw[n, p])
        for p in range(dw.shape[1]):
            draws[n, p] = -0.5 * log(max(draws[n, p], 1e-30))


def swings(coarse: Increments, fine: Increments, rho: float) -> Table:
    """For each coarse step of unit variance, the fine path's midpoint less the chord."""
    assert coarse.grid.halving is not None
    firsts, fractions, _ = coarse.grid.halving
    out: Table = np.empty_like(coarse.dw[0])
    _swings(firsts, fractions, coarse.grid.steps, rho, coarse.dw, fine.dw, out)
    return out


@kernel
def _swings(
    firsts: Indices,
    fractions: DoubleRow,
    steps: DoubleRow,
    rho: Real,
    coarse: Cube,
    fine: Cube,
    out: Table,
) -> None:
    apart, rest = math.sqrt(1.0 - rho * rho), min(1, len(coarse) - 1)  # one factor has no rest
    for n, first in enumerate(firsts[:-1]):
        fraction, scale = like(rho, fractions[n]), like(rho, 1.0 / math.sqrt(steps[n]))
        for p in range(out.shape[1]):
            whole = rho * coarse[0, n, p] + apart * coarse[rest, n, p]
            half = rho * fine[0, first, p] + apart * fine[rest, first, p]
            out[n, p] = scale * (half - fraction * whole)


@formula
def first_touch(start: float, end: float, excess: float) -> float:
    """The lower root λ of (start - λ)(end - λ) = excess.

    This form does not cancel when one end has no exposure, which makes its threshold huge.
    """
    half_gap = 0.5 * abs(start - end)
    return min(start, end) - excess / (math.sqrt(excess + half_gap * half_gap) + half_gap + 1e-30)


def implied_draws(
    coarse: Increments,
    fine: Increments,
    rho: float,
    side: int,
    starts: Table,
    ends: Table,
    exposure: Table,
    variance: Table,
) -> Table:
    """The draws with which each coarse step touches a level just when one of its halves does.

    `starts` and `ends` are, at each grid point, the distance that x must go to the level.
    """
    assert coarse.grid.halving is not None
    (firsts, fractions, _), draws = coarse.grid.halving, swings(coarse, fine, rho)
    _imply(firsts, fractions, side, own_draws(fine, side), starts, ends, exposure, variance, draws)
    return draws


@kernel
def _imply(
    firsts: Indices,
    fractions: DoubleRow,
    side: Real,
    halves: Table,
    starts: Table,
    ends: Table,
    exposure: Table,
    variance: Table,
    draws: Table,
) -> None:
    """`draws` comes in as the swings."""
    for n, first in enumerate(firsts[:-1]):
        fraction, is_whole = like(side, fractions[n]), firsts[n + 1] == first + 1
        early, late, largest = halves[first], halves[firsts[n + 1] - 1], like(side, _LARGEST_DRAW)
        for p in range(draws.shape[1]):
            a, b, step = starts[n, p], ends[n + 1, p], variance[n, p]
            slope_a, slope_b = exposure[n, p], exposure[n + 1, p]
            middle = a + fraction * (b - a) - side * math.sqrt(step) * draws[n, p]
            per_a, per_b = 1.0 / slope_a, 1.0 / slope_b
            per_middle = 1.0 / (slope_a + fraction * (slope_b - slope_a))
            scaled, between = step * per_middle, middle * per_middle
            at = min(
                first_touch(a * per_a, between, early[p] * fraction * scaled * per_a),
                first_touch(between, b * per_b, late[p] * (1.0 - fraction) * scaled * per_b),
            )
            implied = (a - at * slope_a) * (b - at * slope_b) / (step + 1e-30)
            draws[n, p] = pick(is_whole, early[p], min(max(implied, 0.0), largest))
