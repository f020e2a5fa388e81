"""The step under a local volatility or a leverage L: dX = L(t, X) X dM.

M is a Brownian motion, or the martingale ∫√v dw of Heston's model. On M's own clock the two are the
same equation. With I the variance of a step's ΔM,

    log X' = log X + A·I + B·ΔM + C·(ΔM² - I)

In the limit B = L, C = LL'/2 and A = -L²/2, which is Milstein's scheme. Here they are averages over
the step's time and over where it typically goes. That gives weak order 2 under a smooth local
volatility, and it keeps a rough one from being sampled at its spikes.

Under Heston's model ΔM is skewed, which would make X drift by BC·ρσh·I. That is taken off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.kernels.compiler import Cube, Indices, Real, Table, kernel
from engine.kernels.instructions import like
from engine.market.surface import Surface
from engine.schemes.base import Excursions, Roughness, Stepper
from engine.schemes.heston import HestonScheme
from engine.schemes.stock import StockScheme
from engine.schemes.tiles import Grid

_NODES_A_MOVE = 3  # of a table, in a typical step's standard deviation
_MOST_NODES, _MOST_ENTRIES = 4096, 2**19
_DEVIATIONS = 10.0  # beyond so many of the path's, a table is flat
_LEAST_VALUE = 1e-4  # of L, in a harmonic mean
_MOST_SKEW = 0.35  # of C·√I over B: beyond it the step would not rise with its noise
_SIMILAR = 0.02  # steps this near in length have the same table
_EARLY = 0.125  # of the horizon
_NORMALS = ndtri((np.arange(48) + 0.5) / 48)


class StepTables(NamedTuple):
    """`coefficients` are by table and node: B, its rise to the next node, C and A."""

    of_step: Indices
    first_node: float
    spacing: float
    coefficients: Floats


@lru_cache(maxsize=24)
def step_tables(surface: Surface, variance: float, grid: bytes) -> StepTables:
    """`variance` is M's usual one a year."""
    times = np.frombuffer(grid)
    steps, spans = np.diff(times), surface.spans(times)
    sizes = np.rint(np.log(steps / steps.mean()) / _SIMILAR)
    inside = np.count_nonzero(spans > 1e-9 * steps[:, None], axis=1) == 1
    kinds = np.where(inside, spans.argmax(axis=1), -1 - np.arange(len(steps)))
    _, firsts, of_step = np.unique(kinds + 1j * sizes, return_index=True, return_inverse=True)

    used = [surface.rows[row] for row in np.flatnonzero(spans.any(axis=0))]
    move = math.sqrt(max(surface.mean_square(times[-1]) * variance, 1e-8) * steps.mean())
    widest = _DEVIATIONS * max(
        max(row.max() for _, row in used) * math.sqrt(variance * times[-1]), move
    )
    margin = 4 * move  # the averages reach beyond the surface's own points
    low = max(min(min(x[0] for x, _ in used), 0) - margin, -widest)
    high = min(max(max(x[-1] for x, _ in used), 0) + margin, widest)
    count = min(_NODES_A_MOVE * (high - low) / move, _MOST_NODES, _MOST_ENTRIES / len(firsts))
    nodes = np.linspace(low, high, max(int(count), 64))

    tables = np.empty((len(firsts), len(nodes), 4))
    for table, step in zip(tables, firsts.tolist(), strict=True):
        rows, typical = np.flatnonzero(spans[step]), variance * steps[step]
        averages = [_averages(_clock(surface, row), nodes, typical) for row in rows.tolist()]
        square, c = np.tensordot(spans[step, rows] / steps[step], averages, 1)
        limit = np.minimum(_MOST_SKEW * np.sqrt(square), 0.15 / math.sqrt(typical)) / math.sqrt(
            typical
        )
        c = c.clip(-limit, limit)
        # B gives the step its variance to second order, and A keeps X a martingale.
        b, bent = np.sqrt(square * (1 - 2 * c * typical) + 6 * c * c * typical), 2 * c * typical
        a = c + np.log1p(-bent) / (2 * typical) - b * b / (2 * (1 - bent))
        table[:] = np.transpose((b, np.diff(b, append=b[-1]), c, a))
    return StepTables(of_step, low, nodes[1] - nodes[0], tables)


class _Clock(NamedTuple):
    """One row, with ∫dx/L² up to each of its points. A path lingers where L is low."""

    x: Floats
    values: Floats
    integrals: Floats

    def __call__(self, x: Floats) -> Floats:
        before = (np.searchsorted(self.x, x) - 1).clip(0)
        rest = (x - self.x[before]) / (self.values[before] * np.interp(x, self.x, self.values))
        return np.asarray(self.integrals[before] + rest)


def _clock(surface: Surface, row: int) -> _Clock:
    x, values = surface.rows[row][0], np.maximum(surface.rows[row][1], _LEAST_VALUE)
    return _Clock(x, values, np.append(0.0, np.cumsum(np.diff(x) / (values[:-1] * values[1:]))))


def _averages(clock: _Clock, nodes: Floats, variance: float) -> tuple[Floats, Floats]:
    """The harmonic mean of L², and LL'/2, over where a step is when it is half done."""
    own = np.interp(nodes, clock.x, clock.values)
    for _ in range(2):  # that width depends on the mean itself
        width, middle = own * math.sqrt(1.5 * variance), nodes - own * own * variance / 4
        below, above = np.maximum(np.diff(clock(middle + width * [[-1], [0], [1]]), axis=0), 1e-300)
        own = np.sqrt(2 * width / (below + above))
    return own * own, own * (np.sqrt(width / above) - np.sqrt(width / below)) / (2 * width)


def _curvature(surface: Surface, row: int, spread: float, moves: Floats) -> Floats:
    """The mean square of log L's second difference over each move, where the paths go."""
    points = spread * _NORMALS + np.multiply.outer([-1, 0, 1], moves)[:, :, None]
    below, at, above = np.log(np.maximum(surface.at(row, points), _LEAST_VALUE))
    return np.asarray(np.mean(((below + above) / 2 - at) ** 2, axis=1) / 1.5)


@lru_cache(maxsize=64)
def _roughness(surface: Surface, variance: float, schedule: Schedule) -> Roughness:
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
def _starts_steep(surface: Surface, variance: float, horizon: float) -> bool:
    move = math.sqrt(surface.mean_square(horizon) * variance * horizon / 64)
    early, late = (
        sum(
            spans[row] * _curvature(surface, row, move, np.array([move])).item()
            for row in np.flatnonzero(spans).tolist()
        )
        for spans in surface.spans(horizon * np.array([0.0, _EARLY, 1.0]))
    )
    return bool(early > late)


@dataclass(frozen=True, kw_only=True)
class LocalScheme(StockScheme):
    """Under a leverage, `driver` makes M. Without one, M is the last row of the noise."""

    surface: Surface
    driver: HestonScheme | None = None
    usual_variance: float = 1.0  # of M, a year
    keeps_factor: bool = False  # whether the factor stays M's variance, and is not the price's

    @property
    def factors(self) -> int:
        return 1 if self.rho == 1 and not self.driver else 2

    def among_others(self) -> "LocalScheme":
        return self if self.driver else replace(self, rho=0.0)

    def order(self, horizon: float) -> float:
        # A step leaves out how the variance and the leverage move together within it.
        return min(1.0, self.driver.order(horizon)) if self.driver else 1.0

    def covariance_order(self, horizon: float) -> float:
        return min(self.order(horizon), self.driver.covariance_order(horizon) if self.driver else 1)

    @property
    def work(self) -> float:
        return 3.0 + (self.driver.work if self.driver else 0.0)

    def resolution(self, horizon: float) -> float:
        return max(16, self.driver.resolution(horizon) if self.driver else 0)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return self.driver.excursions(horizon) if self.driver else ()

    def roughness(self, schedule: Schedule) -> Roughness:
        return _roughness(self.surface, self.usual_variance, schedule)

    def starts_steep(self, horizon: float) -> bool:
        return _starts_steep(self.surface, self.usual_variance, horizon)

    @property
    def variance_slope(self) -> float:
        return self.driver.variance_slope * float(self.surface.at(0, 0.0)) if self.driver else 0.0

    def allows_single_precision(self, horizon: float) -> bool:
        total = self.surface.mean_square(horizon) * self.usual_variance * horizon
        moderate = 1e-5 < total < 4 and abs(self.carry) * horizon < 1
        return moderate and (not self.driver or self.driver.allows_single_precision(horizon))

    @property
    def has_random_factor(self) -> bool:
        return self.driver is not None

    def restartable(self) -> "LocalScheme":
        return replace(self, keeps_factor=True)

    def stepper(self, grid: Grid) -> Stepper:
        tables = step_tables(self.surface, self.usual_variance, grid.times.tobytes())
        drive = self.driver.stepper(grid) if self.driver else None
        skew = self.driver.variance_slope if self.driver else 0.0
        first_nodes = tables.first_node + self.carry * grid.times[:-1]
        constants = grid.real([grid.steps, self.carry * grid.steps, first_nodes, skew * grid.steps])
        lookup = tables.of_step, 1 / tables.spacing, grid.real(tables.coefficients)
        driven: Cube = np.empty((0, 0, 0), grid.dtype)
        driven_by: Table = np.empty((0, 0))

        def step(own: Table, rest: Table, x: Table, v: Table, variance: Table, _: Table) -> None:
            nonlocal driven, driven_by
            # The two ends of a chord have one variance, so it is stepped once.
            if drive and (self.keeps_factor or not np.array_equal(own, driven_by)):
                driven, driven_by = np.empty((4, *x.shape), x.dtype), own
                driven[0, 0], driven[1, 0] = 0.0, v[0]
                drive(own, np.zeros_like(own), *driven[:2], *driven[2:, :-1])
            scratch, nodes = np.empty((5, x.shape[1]), x.dtype), np.empty(x.shape[1], np.intp)
            _steps(
                self.keeps_factor, constants, *lookup, scratch, nodes, driven, rest, x, v, variance
            )

        return step


@kernel
def _steps(
    keeps_factor: bool,
    constants: Table,
    of_step: Indices,
    per_spacing: Real,
    tables: Cube,
    scratch: Table,
    nodes: Indices,
    driven: Cube,
    dw: Table,
    x: Table,
    v: Table,
    variance: Table,
) -> None:
    """Under a leverage, `driven` has Heston's x without `dw`, its v, its I and its loading."""
    shock, place, b, c, a = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    paths, last = dw.shape[1], like(per_spacing, tables.shape[1] - 1)
    for n in range(len(dw)):
        (h, drift, first_node, skew), table = constants[:, n], tables[of_step[n]]
        if len(driven):
            for p in range(paths):
                variance[n, p] = integral = driven[2, n, p]
                own = driven[0, n + 1, p] - driven[0, n, p] + 0.5 * integral
                shock[p], v[n + 1, p] = own + driven[3, n, p] * dw[n, p], driven[1, n + 1, p]  # ΔM
        else:
            for p in range(paths):
                shock[p], variance[n, p], v[n + 1, p] = dw[n, p], h, 1.0
        for p in range(paths):
            position = min(max((x[n, p] - first_node) * per_spacing, 0.0), last)
            nodes[p], place[p] = np.int32(position), position - np.floor(position)
        for p in range(paths):
            node = np.uintp(nodes[p])
            b[p], c[p], a[p] = (
                table[node, 0] + place[p] * table[node, 1],
                table[node, 2],
                table[node, 3],
            )
        for p in range(paths):
            m, integral = shock[p], variance[n, p]
            halfway, convexity = b[p] + c[p] * m, a[p] - c[p] - skew * b[p] * c[p]
            x[n + 1, p] = x[n, p] + (drift + convexity * integral + halfway * m)
            variance[n, p] = halfway * halfway * integral
        for p in range(0 if keeps_factor else paths):
            v[n, p] *= b[p] * b[p]
    for p in range(0 if keeps_factor else paths):
        v[len(dw), p] *= b[p] * b[p]
