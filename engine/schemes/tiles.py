"""A tile: a few paths, whole from today to the end, and small enough to stay in the cache."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.core.arrays import Floats, Precision
from engine.kernels.compiler import Cube, Indices, Row, Table

LEAST_EXPOSURE = {8: 1e-24, 4: 1e-12}  # by precision: keeps thresholds finite where nothing varies


class Halving(NamedTuple):
    """How each step of a grid is one or two steps of the next finer grid."""

    firsts: Indices  # its first fine step; then, last, the number of fine steps
    fractions: Floats  # the first's part of it, which is 1 if it stays whole
    deviations: Floats  # the standard deviation of the Brownian bridge between the two


@dataclass(frozen=True, eq=False)
class Grid:
    """One level's times, and the precision of its paths. A coarse grid has a `halving`."""

    times: Floats
    dtype: Precision = float
    halving: Halving | None = None

    @property
    def steps(self) -> Floats:
        return self.times[1:] - self.times[:-1]

    def real(self, values: ArrayLike) -> NDArray[Any]:
        """As a kernel takes them."""
        return np.array(values, self.dtype, order="C")


@dataclass(eq=False)
class Increments:
    """Brownian increments by factor, step and path."""

    grid: Grid
    dw: Cube
    total: Table  # their sum over the steps
    halves: Sequence["Increments"] = ()  # for a coarse path: those of each fine path
    twin: tuple[Grid, float] | None = None  # for one of two twins: the coarse grid, and 1 or -1
    memo: dict[Hashable, Any] = field(default_factory=dict)  # for what statistics derive from them


class GaussianDirection(NamedTuple):
    """The path x + λ·exposure is as likely as x, where z = drawn + λ·root is standard normal.

    See `engine.schemes.preintegration`.
    """

    exposure: Cube
    drawn: Row
    root: Row


class DriverPath(NamedTuple):
    """The log X and the variance that the same noise would give, were a surface 1 everywhere."""

    x: Table
    variance: Table


@dataclass(eq=False)
class Paths:
    """By asset, then by grid point or by step, then by path.

    The next scheme overwrites the arrays, so a statistic copies what it keeps.
    """

    increments: Increments
    x: Cube  # what payoffs read; for a stock, the log of its price over today's
    factor: Cube  # what drives its volatility; for a stock, its variance
    step_variance: Cube  # of x over each step
    loading: Cube  # of x on the part of the noise that leaves the factor alone
    stepped: list[Hashable]  # the scheme that filled each asset's rows
    conditional: bool = False  # whether that part was left undrawn, so that x is a mean
    direction: GaussianDirection | None = None
    drivers: dict[int, DriverPath | None] = field(default_factory=dict)  # by asset
    ends: Sequence["Paths"] = ()  # of the chord, if the direction follows one
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def empty(cls, increments: Increments, assets: int) -> "Paths":
        (_, steps, paths), dtype = increments.dw.shape, increments.dw.dtype
        x, factor = np.empty((2, assets, steps + 1, paths), dtype)
        step_variance, loading = np.empty((2, assets, steps, paths), dtype)
        return cls(increments, x, factor, step_variance, loading, [None] * assets)

    @classmethod
    def of(cls, increments: Increments, x: Cube) -> "Paths":
        """For a scheme that has no factor."""
        nothing = np.empty((0, 0, 0))
        return cls(increments, x, nothing, nothing, nothing, [])
