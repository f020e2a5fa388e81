"""Brownian increments, built by bisection down a schedule's grids."""

import math
from functools import lru_cache

import numpy as np

from engine.core.grid import Grids
from engine.kernels.compiler import Cube, DoubleRow, Indices, kernel
from engine.kernels.instructions import like
from engine.schemes.tiles import Grid, Halving, Increments


@lru_cache(maxsize=64)
def halving(schedule: Grids, level: int) -> Halving:
    """From this level to the next."""
    times, split = schedule.times(level + 1), schedule.splits(level)
    firsts = np.append(0, np.cumsum(1 + split))
    first = times[firsts[:-1] + 1] - times[firsts[:-1]]
    second = times[firsts[1:]] - times[firsts[:-1] + 1]
    fractions = first / (first + second)
    fractions[np.abs(fractions - 0.5) < 1e-10] = 0.5  # equal but for rounding
    return Halving(firsts, fractions, np.sqrt(fractions * second))


class Bridge:
    """The first normal ends the path. Each later one splits a step, the coarsest level's first."""

    def __init__(self, schedule: Grids, level: int) -> None:
        self._root = math.sqrt(schedule.horizon)
        # For each split, where its two parts start on this level's grid.
        places, constants = np.empty((2, 0), np.intp), np.empty((2, 0))
        for depth in range(level):
            (firsts, *weights), split = halving(schedule, depth), schedule.splits(depth)
            starts = firsts[:-1][split]
            places = np.hstack((firsts[places], [starts, starts + 1]))
            constants = np.hstack((constants, np.array(weights)[:, split]))
        self._starts, self._middles = np.ascontiguousarray(places)
        self._fractions, self._deviations = np.ascontiguousarray(constants)

    def increments(self, grid: Grid, normals: Cube) -> Increments:
        """It leaves any normals beyond its own for the next level."""
        dw = np.empty((len(normals), len(grid.times) - 1, normals.shape[2]), normals.dtype)
        dw[:, 0] = total = self._root * normals[:, 0]
        _bisect(self._starts, self._middles, self._fractions, self._deviations, normals, dw)
        return Increments(grid, dw, total)


@kernel
def _bisect(
    starts: Indices,
    middles: Indices,
    fractions: DoubleRow,
    deviations: DoubleRow,
    normals: Cube,
    dw: Cube,
) -> None:
    for factor in range(len(dw)):
        for k in range(len(starts)):
            whole, second, z = dw[factor, starts[k]], dw[factor, middles[k]], normals[factor, k + 1]
            fraction, deviation = like(z[0], fractions[k]), like(z[0], deviations[k])
            for p in range(len(z)):
                first = fraction * whole[p] + deviation * z[p]
                whole[p], second[p] = first, whole[p] - first


bridge_of = lru_cache(maxsize=32)(Bridge)
