"""Brownian increments in time order, built by bisection down a schedule's grids."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Grids


class CoarseStep(NamedTuple):
    """One coarse step. Its first fine step has the increment share·increment + deviation."""

    increment: Floats
    share: float
    deviation: Floats | None  # None if the fine grid leaves the step whole


_Split = tuple[int, float, float]  # the place of a step's first part, its share, the bridge's scale


@lru_cache(maxsize=32)
def _bisection(schedule: Grids, depth: int) -> tuple[np.ndarray, np.ndarray, list[_Split]]:
    """Cached, since the bridges of all the finer levels go through it."""
    times, split = schedule.times(depth + 1), schedule.splits(depth)
    child = np.arange(len(split)) + np.cumsum(split) - split
    first = times[child + 1] - times[child]
    second = (times[child + 1 + split] - times[child + 1]) * split
    share = first / (first + second)
    share[np.abs(share - 0.5) < 1e-10] = 0.5  # equal but for rounding
    scale = np.where(split, np.sqrt(share * second), -1.0)
    return child, split, list(zip(child.tolist(), share.tolist(), scale.tolist(), strict=True))


class Bridge:
    """Goes depth first, so that it holds one array for each level and not one for each step."""

    def __init__(self, schedule: Grids, level: int) -> None:
        self._root_scale = float(np.sqrt(schedule.horizon))
        self._splits: list[list[_Split]] = []  # by depth and step
        # Of the steps that each point splits, as places on the finest grid.
        starts = [np.array([0])]
        for depth in range(level):
            child, split, splits = _bisection(schedule, depth)
            self._splits.append(splits)
            starts = [*(child[each] for each in starts), child[split]]
        # Points rank by level, coarsest first, and are needed in the order that their steps start.
        self.ranks = np.argsort(np.concatenate(starts), kind="stable")

    def intervals(self, normals: Iterator[Floats]) -> Iterator[CoarseStep]:
        """The steps of the level below, given one array of normals for each of `ranks`."""
        pending = [(0, 0, next(normals) * self._root_scale)]
        if not self._splits:
            yield CoarseStep(pending.pop()[2], 1.0, None)
        while pending:
            depth, index, increment = pending.pop()
            (child, share, scale), deviation = self._splits[depth][index], None
            if scale >= 0:  # or else the step stays whole
                deviation = next(normals)
                deviation *= scale
            if depth == len(self._splits) - 1:
                yield CoarseStep(increment, share, deviation)
            elif deviation is None:
                pending.append((depth + 1, child, increment))
            else:
                deviation += share * increment
                increment -= deviation
                pending += [
                    (depth + 1, child + 1, increment),
                    (depth + 1, child, deviation),
                ]


bridge_of = lru_cache(maxsize=8)(Bridge)
