"""Brownian increments in time order, built by bisection down a schedule's grids."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Grids


class Interval(NamedTuple):
    """One coarse step. Its first fine step has the increment share·increment + deviation."""

    increment: Floats
    share: float
    deviation: Floats | None  # None if the fine grid leaves the step whole


class Bridge:
    """Goes depth first, so that it holds one array for each level and not one for each step."""

    def __init__(self, schedule: Grids, level: int) -> None:
        self._root_scale = float(np.sqrt(schedule.horizon))
        self._splits: list[list[tuple[float, float]]] = []
        starts = [np.array([-1])]
        for depth in range(level):
            times = schedule.times(depth + 1)
            steps = times[1:] - times[:-1]
            first, second = steps[:-1:2], steps[1::2]
            share = first / (first + second)
            share[np.abs(share - 0.5) < 1e-10] = 0.5  # equal but for rounding
            scale = np.sqrt(share * second)
            self._splits.append(list(zip(share.tolist(), scale.tolist(), strict=True)))
            starts.append(np.arange(len(share)) << (level - depth))
        # Points rank by level, coarsest first, and are needed in the order that their steps start.
        self.ranks = np.argsort(np.concatenate(starts), kind="stable")

    def intervals(self, normals: Iterator[Floats]) -> Iterator[Interval]:
        """The steps of the level below, given one array of normals for each of `ranks`."""
        pending = [(0, 0, next(normals) * self._root_scale)]
        if not self._splits:
            yield Interval(pending.pop()[2], 1.0, None)
        while pending:
            depth, index, increment = pending.pop()
            share, deviation = 1.0, None
            if index < len(self._splits[depth]):
                share, scale = self._splits[depth][index]
                deviation = next(normals)
                deviation *= scale
            if depth == len(self._splits) - 1:
                yield Interval(increment, share, deviation)
            elif deviation is None:
                pending.append((depth + 1, 2 * index, increment))
            else:
                deviation += share * increment
                increment -= deviation
                pending += [
                    (depth + 1, 2 * index + 1, increment),
                    (depth + 1, 2 * index, deviation),
                ]


bridge_of = lru_cache(maxsize=8)(Bridge)
