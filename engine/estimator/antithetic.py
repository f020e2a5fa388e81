"""Giles and Szpruch's antithetic multilevel estimator.

    E[P_L] = E[P_0] + Σ_l E[(P_l(fine) + P_l(twin))/2 - P_(l-1)(coarse)]

The three paths of a correction follow one Brownian motion. The coarse path takes each pair of fine
increments as one, and the twin takes them in the other order. Twin and fine path have the same law,
so the sum telescopes, and their mean cancels the leading error of leaving out the Lévy areas.
"""

from collections.abc import Iterable, Sequence
from enum import Enum
from typing import Any

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.core.grid import Grids
from engine.core.interrupt import checkpoint
from engine.paths.bridge import CoarseStep
from engine.paths.walker import Noise, Walker, Watchlist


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


def simulate(
    watchlist: Watchlist,
    schedule: Grids,
    level: int,
    intervals: Iterable[CoarseStep],
    *,
    coupled: Sequence[Path],
    paths: int,
    dtype: Precision = float,
) -> list[list[Any]]:
    """The statistics of a block, by scheme. Each has the `coupled` sets of paths end to end."""
    twinned = Path.TWIN in coupled
    # The twins are stepped in the same arrays as the fine paths, which saves NumPy's overhead.
    walkers = [Walker(watchlist, schedule.times(level), paths * (1 + twinned), dtype)]
    if Path.COARSE in coupled:
        walkers.append(Walker(watchlist, schedule.times(level - 1), paths, dtype))
    for interval in intervals:
        checkpoint()
        fine = _halves(interval, +1)
        halves, steps = [fine], fine
        if twinned:
            # The twin negates the bridge's deviation: for equal halves, the paper's swap.
            twin = fine[::-1] if interval.share == 0.5 else _halves(interval, -1)
            halves, steps = (
                [fine, twin],
                [np.concatenate(p, -1) for p in zip(fine, twin, strict=True)],
            )
        for dw in steps:
            walkers[0].advance(Noise(dw))
        if Path.COARSE in coupled:
            split = halves if len(fine) == 2 else []
            walkers[1].advance(Noise(interval.increment, interval.share, split))
    schemes = zip(*(walker.values() for walker in walkers), strict=True)
    return [[_joined(values) for values in zip(*each, strict=True)] for each in schemes]


def _joined(values: Sequence[Any]) -> Any:
    if isinstance(values[0], tuple):
        parts = [_joined(each) for each in zip(*values, strict=True)]
        return getattr(values[0], "_make", tuple)(parts)
    rows = np.broadcast_shapes(*(value.shape[:-1] for value in values))
    if any(value.shape[:-1] != rows for value in values):
        values = [np.broadcast_to(value, (*rows, value.shape[-1])) for value in values]
    return np.concatenate(values, axis=-1, dtype=float)


def _halves(interval: CoarseStep, sign: int) -> list[Floats]:
    increment, share, deviation = interval
    if deviation is None:
        return [increment]
    first = share * increment
    (np.add if sign > 0 else np.subtract)(first, deviation, out=first)
    return [first, increment - first]
