"""What every scheme provides: whole paths from given Brownian increments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.kernels.compiler import Table
from engine.schemes.correlation import Matrix
from engine.schemes.tiles import DriverPath, Grid, Increments, Paths

# Given the paths that another scheme made from the same increments, it may reuse their arrays.
Walker = Callable[[Increments, Paths | None], Paths]
# From the factor's noise and the rest, it fills one asset's x, factor, step variance and loading.
# Under a surface, it also gives the path of what drives that asset.
Stepper = Callable[[Table, Table, Table, Table, Table, Table], DriverPath | None]


class Excursions(NamedTuple):
    """A variance that sticks at zero moves the log-price only on its excursions from there.

    They come in all sizes from `least` to `most`. One of size d or more has a chance of about
    least/d, and lasts for d/most of the horizon. So each halving of the step reveals as much value
    as the one before, until the steps are as short as the excursions that matter.
    """

    least: float
    most: float


class Roughness(NamedTuple):
    """What each grid's steps are too long to follow. Corrections stay flat until they can."""

    deviation: float  # of the final log-price
    unresolved: Floats  # by grid, the variance of the log-volatility in a step, beyond its trend


class Scheme(ABC):
    """Subclasses are frozen dataclasses: equal schemes share their paths."""

    @property
    @abstractmethod
    def factors(self) -> int:
        """The number of Brownian motions."""

    def order(self, horizon: float) -> float:
        """The weak order, which caps the rate at which the bias is assumed to fall."""
        return 1.0

    @property
    def work(self) -> float:
        """Rough nanoseconds for one step of one path. Fixed, so that runs are reproducible."""
        return 3.0

    def resolution(self, horizon: float) -> float:
        """The fewest steps at which corrections say something about the remaining bias."""
        return 8

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        """For each variance that can stick at zero."""
        return ()

    def roughness(self, schedule: Schedule) -> Roughness | None:
        """For a volatility that may vary with the price within one step."""
        return None

    def starts_steep(self, horizon: float) -> bool:
        """Whether the volatility varies much more with the price at first than it does later."""
        return False

    def allows_single_precision(self, horizon: float) -> bool:
        """Whether a step in it neither underflows nor rounds by much of a typical move."""
        return False

    @property
    def mixing(self) -> Matrix | None:
        """What turns independent normals into its factors' noise, if they are not that already."""
        return None

    @property
    def is_compiled(self) -> bool:
        """One that is stepped in NumPy needs wider tiles."""
        return True

    @abstractmethod
    def walker(self, grid: Grid) -> Walker: ...


@dataclass(frozen=True, kw_only=True)
class FactorScheme(Scheme):
    """One x, from 0, whose volatility is driven by one factor.

    Row 0 of the noise drives the factor, and row 1 is the independent rest. A `conditional` scheme
    does not draw the rest: its x is the mean given the factor's path.
    """

    factor0: float
    conditional: bool = False

    @property
    def factors(self) -> int:
        return 1 if self.conditional else 2

    @abstractmethod
    def stepper(self, grid: Grid) -> Stepper: ...

    def walker(self, grid: Grid) -> Walker:
        return side_by_side([self], grid)


def side_by_side(parts: Sequence[FactorScheme], grid: Grid) -> Walker:
    """An asset that a Greek's bump leaves alone is not stepped again."""
    steppers, conditional = [part.stepper(grid) for part in parts], parts[0].conditional

    def walk(increments: Increments, earlier: Paths | None) -> Paths:
        fits = earlier and len(earlier.stepped) == len(parts)
        paths = earlier if earlier and fits else Paths.empty(increments, len(parts))
        for row, (part, step) in enumerate(zip(parts, steppers, strict=True)):
            if paths.stepped[row] != part:
                x, factor, own = paths.x[row], paths.factor[row], increments.dw[2 * row]
                x[0], factor[0], paths.stepped[row] = 0.0, part.factor0, part
                rest = (
                    np.zeros_like(own) if conditional else increments.dw[2 * row + part.factors - 1]
                )
                variance, loading = paths.step_variance[row], paths.loading[row]
                paths.drivers[row] = step(own, rest, x, factor, variance, loading)
        paths.conditional, paths.direction, paths.memo = conditional, None, {}
        return paths

    return walk


@dataclass(frozen=True)
class Still(Scheme):
    """Nothing moves: for a payoff that is already known."""

    @property
    def factors(self) -> int:
        return 0

    def resolution(self, horizon: float) -> float:
        return 1

    def walker(self, grid: Grid) -> Walker:
        def walk(increments: Increments, earlier: Paths | None) -> Paths:
            return Paths.of(increments, np.zeros((1, len(grid.times), increments.dw.shape[2])))

        return walk
