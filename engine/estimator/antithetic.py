"""Giles and Szpruch's antithetic multilevel estimator.

    E[P_L] = E[P_0] + Σ_l E[(P_l(fine) + P_l(twin))/2 - P_(l-1)(coarse)]

The three paths of a correction follow one Brownian motion. The coarse path takes each pair of fine
increments as one, and the twin takes them in the other order. Twin and fine path have the same law,
so the sum telescopes, and their mean cancels the leading error of leaving out the Lévy areas.
"""

from dataclasses import replace
from enum import Enum

import numpy as np

from engine.core.arrays import Floats
from engine.kernels.compiler import Cube, DoubleRow, Indices, kernel
from engine.kernels.instructions import like
from engine.schemes.tiles import Grid, Increments


class Path(Enum):
    FINE = "fine"
    TWIN = "twin"
    COARSE = "coarse"


def coupled_paths(*, correction: bool, antithetic: bool) -> tuple[Path, ...]:
    if not correction:
        return (Path.FINE,)
    return (Path.FINE, Path.TWIN, Path.COARSE) if antithetic else (Path.FINE, Path.COARSE)


def correction(values: Floats) -> Floats:
    """One sample from a payoff's values on coupled paths: the paper's (P_f + P_a)/2 - P_c."""
    if len(values) == 3:
        return np.asarray(0.5 * (values[0] + values[1]) - values[2])
    return np.asarray(values[0] - values[1] if len(values) == 2 else values[0])


def coupled_increments(
    coarse: Increments, fine_grid: Grid, normals: Cube, *, antithetic: bool
) -> list[Increments]:
    """Those of the fine path, any twin, and the coarse path. The last normals split the steps."""
    assert coarse.grid.halving is not None
    halves = []
    for sign in (1.0, -1.0)[: 1 + antithetic]:
        dw = np.empty_like(normals)
        _halve(*coarse.grid.halving, sign, coarse.dw, normals, dw)
        twin = (coarse.grid, sign) if antithetic else None
        halves.append(Increments(fine_grid, dw, coarse.total, twin=twin))
    return [*halves, replace(coarse, halves=halves)]


@kernel
def _halve(
    firsts: Indices,
    fractions: DoubleRow,
    deviations: DoubleRow,
    sign: float,
    coarse: Cube,
    normals: Cube,
    fine: Cube,
) -> None:
    """The twin negates the Brownian bridge's deviation. For equal halves, that swaps them."""
    factors, steps, paths = coarse.shape
    for factor in range(factors):
        point = steps  # the normals before this one made the coarse increments
        for n in range(steps):
            whole, first = coarse[factor, n], fine[factor, firsts[n]]
            if firsts[n + 1] == firsts[n] + 1:  # the fine grid leaves this step whole
                for p in range(paths):
                    first[p] = whole[p]
                continue
            second, z = fine[factor, firsts[n] + 1], normals[factor, point]
            fraction, deviation = like(z[0], fractions[n]), like(z[0], sign * deviations[n])
            for p in range(paths):
                first[p] = fraction * whole[p] + deviation * z[p]
                second[p] = whole[p] - first[p]
            point += 1
