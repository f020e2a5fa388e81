"""How much of a surface's shape a grid's steps are too long to follow."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.market.surface import Surface
from engine.schemes.base import Roughness
from engine.schemes.step_tables import LEAST_VALUE

_EARLY = 0.125  # of the horizon
_NORMALS = ndtri((np.arange(48) + 0.5) / 48)


def _curvature(surface: Surface, row: int, spread: float, moves: Floats) -> Floats:
    """The mean square of log L's second difference over each move, where the paths go."""
    points = spread * _NORMALS + np.multiply.outer([-1, 0, 1], moves)[:, :, None]
    below, at, above = np.log(np.maximum(surface.at(row, points), LEAST_VALUE))
    return np.asarray(np.mean(((below + above) / 2 - at) ** 2, axis=1) / 1.5)


@lru_cache(maxsize=64)
def roughness_of(surface: Surface, variance: float, schedule: Schedule) -> Roughness:
    horizon = schedule.horizon
    deviation = math.sqrt(surface.mean_square(horizon) * variance * horizon)
    (spans,) = surface.spans(np.array([0.0, horizon])) / horizon
    steps = np.array([schedule.steps(level) for level in range(schedule.max_level + 1)])
    unresolved = np.zeros(len(steps))
    for row in np.flatnonzero(spans).tolist():
        root = math.sqrt(spans[:row].sum() + spans[row] / 2)  # of the time, over the horizon
        step = 2 * root / steps + 1 / steps**2 if schedule.graded else 1 / steps
        moves = deviation * np.sqrt(step)
        unresolved += spans[row] * _curvature(surface, row, deviation * root, moves)
    return Roughness(deviation, unresolved)


@lru_cache(maxsize=64)
def bend_of(surface: Surface, variance: float, horizon: float) -> float:
    """∫L² dI · ∫3(t/T)² L'² dI, with the slope L' taken over a typical move, where the paths go.

    Early slopes count for little, as a chord's two ends have then hardly parted.
    """
    total = max(surface.mean_square(horizon) * variance * horizon, 1e-12)
    (spans,), steepness = surface.spans(np.array([0.0, horizon])), 0.0
    for row in np.flatnonzero(spans).tolist():
        start, end = spans[:row].sum() / horizon, spans[: row + 1].sum() / horizon
        move = math.sqrt(total * (start + end) / 2)
        below, above = (
            surface.at(row, move * (_NORMALS + side - move / 2)) for side in (-0.5, 0.5)
        )
        steepness += (end**3 - start**3) * float(np.mean(((above - below) / move) ** 2))
    return total * steepness * variance * horizon


@lru_cache(maxsize=64)
def starts_steep(surface: Surface, variance: float, horizon: float) -> bool:
    move = math.sqrt(surface.mean_square(horizon) * variance * horizon / 64)
    early, late = (
        sum(
            spans[row] * _curvature(surface, row, move, np.array([move])).item()
            for row in np.flatnonzero(spans).tolist()
        )
        for spans in surface.spans(horizon * np.array([0.0, _EARLY, 1.0]))
    )
    return bool(early > late)
