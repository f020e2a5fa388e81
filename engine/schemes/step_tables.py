"""The coefficients A, B and C of the step under a surface, on a grid of log X. See `local`."""

import math
import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.kernels.compiler import DoubleRow, DoubleTable, Indices, formula, kernel
from engine.market.surface import Surface

_NODES_A_MOVE = 3  # of a table, in a typical step's standard deviation
_MOST_NODES, _MOST_ENTRIES = 4096, 2**19
_MOST_BYTES, _MOST_KEPT = 2**26, 200
_DEVIATIONS = 10.0  # beyond so many of the path's, a table is flat
LEAST_VALUE = 1e-4  # of L, in a harmonic mean
_MOST_SKEW = 0.35  # of C·√I over B: beyond it the step would not rise with its noise
_SIMILAR = 0.02  # steps this near in length have the same table


class StepTables(NamedTuple):
    """`coefficients` are by table and node: B, its rise to the next node, C and A + B²/2."""

    of_step: Indices
    first_node: float
    spacing: float
    coefficients: Floats


_KEPT: dict[Hashable, StepTables] = {}  # the oldest first
_LOCK = threading.Lock()


def step_tables(surface: Surface, variance: float, grid: bytes) -> StepTables:
    """`variance` is M's usual one a year. A book's scenarios keep many small tables in use."""
    key = surface, variance, grid
    with _LOCK:
        tables = _KEPT[key] = _KEPT.pop(key) if key in _KEPT else _step_tables(*key)
        size = sum(each.coefficients.nbytes for each in _KEPT.values())
        while size > _MOST_BYTES or len(_KEPT) > _MOST_KEPT:
            size -= _KEPT.pop(next(iter(_KEPT))).coefficients.nbytes
    return tables


def _step_tables(surface: Surface, variance: float, grid: bytes) -> StepTables:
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

    typical, parts = variance * steps[firsts], spans[firsts] / steps[firsts, None]
    square, c = np.zeros((2, len(firsts), len(nodes)))
    for row in np.flatnonzero(parts.any(axis=0)).tolist():
        _add_averages(_clock(surface, row), nodes, typical, parts[:, row].copy(), square, c)
    typical, root = typical[:, None], np.sqrt(typical[:, None])
    limit = np.minimum(_MOST_SKEW * np.sqrt(square), 0.15 / root) / root
    c = c.clip(-limit, limit)
    # B gives the step its variance to second order, and A keeps X a martingale.
    b, bent = np.sqrt(square * (1 - 2 * c * typical) + 6 * c * c * typical), 2 * c * typical
    a = c + np.log1p(-bent) / (2 * typical) - b * b / (2 * (1 - bent))
    # Only B is interpolated. Taken at a cell's edge, the others would make X drift by O(√h).
    middles = [each + np.diff(each, append=each[:, -1:]) / 2 for each in (c, a + b * b / 2)]
    tables = np.stack((b, np.diff(b, append=b[:, -1:]), *middles), axis=-1)
    return StepTables(of_step, low, nodes[1] - nodes[0], tables)


def _clock(surface: Surface, row: int) -> Floats:
    """One row's points, L, and ∫dx/L² up to each. A path lingers where L is low."""
    x, values = surface.rows[row][0], np.maximum(surface.rows[row][1], LEAST_VALUE)
    integrals = np.append(0.0, np.cumsum(np.diff(x) / (values[:-1] * values[1:])))
    return np.array([x, values, integrals])


@formula
def _read(clock: DoubleTable, x: float, j: int) -> tuple[float, float, int]:
    """L and ∫dx/L² at x, and the point before x, which is sought from the point j."""
    last = clock.shape[1] - 1
    while j > 0 and clock[0, j] > x:
        j -= 1
    while j < last and clock[0, j + 1] <= x:
        j += 1
    beyond, value = x - clock[0, j], clock[1, j]
    if beyond > 0.0 and j < last:
        value += beyond * (clock[1, j + 1] - value) / (clock[0, j + 1] - clock[0, j])
    return value, clock[2, j] + beyond / (clock[1, j] * value), j


@kernel
def _add_averages(
    clock: DoubleTable,
    nodes: DoubleRow,
    variances: DoubleRow,
    weights: DoubleRow,
    square: DoubleTable,
    c: DoubleTable,
) -> None:
    """The harmonic mean of L², and LL'/2, over where a step is when it is half done."""
    at = low = middle = high = 0
    for table, variance in enumerate(variances):
        for n in range(len(nodes) if weights[table] else 0):
            own, _, at = _read(clock, nodes[n], at)
            width = below = above = own
            for _ in range(2):  # that width depends on the mean itself
                width, centre = own * math.sqrt(1.5 * variance), nodes[n] - own * own * variance / 4
                _, start, low = _read(clock, centre - width, low)
                _, halfway, middle = _read(clock, centre, middle)
                _, end, high = _read(clock, centre + width, high)
                below, above = max(halfway - start, 1e-30), max(end - halfway, 1e-30)
                own = math.sqrt(2.0 * width / (below + above))
            slope = (math.sqrt(width / above) - math.sqrt(width / below)) / width
            square[table, n] += weights[table] * own * own
            c[table, n] += weights[table] * own * slope / 2.0
