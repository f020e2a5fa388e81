"""Nothing is known of a user's equation or payoff, so a few paths are looked at first."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import NumericalError
from engine.core.grid import Schedule
from engine.driver.hierarchy import LevelTerm
from engine.estimator.expectation import Functional
from engine.estimator.sampler import Sampler
from engine.paths.normals import Draw

_KEY = (0, 0, 3)  # apart from every level's random numbers
_USUAL_LEVEL, _FINEST_LEVEL = 8, 12
_SIZING_LEVEL = 6
_STRETCH = 2.0


class Size(NamedTuple):
    unit: float
    spread: float


def lowest_level(schedule: Schedule, state: Functional, start: Floats, least: int) -> int:
    """The coarsest grid whose paths resemble those of all finer ones.

    Coarser grids blow up on a stiff equation, or step over a periodic one, and their corrections
    can then be small although they are wrong.
    """
    portfolios = [{state: weights} for weights in np.eye(len(start))]
    sampler = Sampler(schedule, portfolios, antithetic=False, quasi=False)

    def compare(level: int) -> tuple[Floats, Floats]:
        """How far each component ends from that on the grid below, and from its start."""
        with suppress(NumericalError), np.errstate(all="ignore"):
            paths = np.array(list(sampler.sample(LevelTerm(level, True), Draw(_KEY, 0, 64))))
            fine, coarse = paths[:, 0], paths[:, 1]
            if np.abs(paths).max() < 1e30:
                travel = np.abs(fine - start[:, None]).mean(axis=1)
                return np.abs(fine - coarse).mean(axis=1), travel + 0.01 * travel.max()
        return np.full(len(start), np.inf), np.zeros(len(start))

    level = max(_USUAL_LEVEL, least + 1)
    gap, travel = compare(level)
    while (gap > travel / 2).any() and level < _FINEST_LEVEL:
        level += 1
        gap, travel = compare(level)
    below = (n for n in range(level - 1, least, -1) if (compare(n)[0] > travel).any())
    return next(below, least)


def size(schedule: Schedule, paid: Functional, state: Functional, lowest: int) -> Size:
    """Widened paths show what a rare event might pay."""
    portfolios = [{paid: np.ones(1)}, {state._replace(function=_scatter): np.ones(1)}]
    sampler = Sampler(schedule, portfolios, antithetic=False, quasi=False)
    term = LevelTerm(max(_SIZING_LEVEL, lowest), False)
    with np.errstate(all="ignore"):
        (usual,), (scatter,) = sampler.sample(term, Draw(_KEY, 0, 512))
        wide = usual
        with suppress(NumericalError):
            (wide,) = next(sampler.sample(term, Draw(_KEY, 0, 512, _STRETCH)))
    # The fifth most extreme, since the very widest paths are far rarer than any epsilon.
    spread = max(np.ptp(usual), np.sort(np.abs(wide - np.median(usual)))[-5])
    # If they all pay the same, an unseen event may pay 1, like a digital, or like a call.
    guess = max(1.0, float(scatter.max())) if scatter.any() else 0.0
    return Size(float(np.abs(usual).mean()) or 1.0, float(spread or np.ptp(wide)) or guess)


def _scatter(x: Floats) -> Floats:
    return np.asarray(np.abs(x - x[:, :1]).max(axis=0))
