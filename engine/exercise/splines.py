"""Least squares on features whose coefficients are piecewise linear in the underlying."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from engine.core.arrays import Floats
from engine.kernels.compiler import DoubleRow, DoubleTable, Indices, Row, Table, kernel

# In paths: how hard a feature's coefficient is drawn to 0, and to that of the next knot.
_RIDGE, _SMOOTHING = 0.3, 3.0
_LEVEL_RIDGE, _LEVEL_SMOOTHING = 1e-5, 0.01  # the same for the first feature, which is the level


class Place(NamedTuple):
    """Each path is this `fraction` of the way from one knot to the next."""

    knot: Indices
    fraction: Row


def locate(knots: Floats, underlying: Row, regime: np.ndarray) -> Place:
    """Each regime has coefficients of its own. Beyond the last knot they are flat."""
    place = Place(np.empty(len(underlying), np.intp), np.empty_like(underlying))
    _locate(knots.astype(underlying.dtype), underlying, *place)
    np.add(place.knot, len(knots), out=place.knot, where=regime)
    return place


@kernel
def _locate(knots: Row, underlying: Row, below: Indices, fraction: Row) -> None:
    for p in range(len(underlying)):
        fraction[p] = 0.0
    for knot in knots[1:-1]:
        for p in range(len(underlying)):
            fraction[p] += np.float32(underlying[p] > knot)
    for p in range(len(underlying)):
        below[p] = j = np.uint32(np.int32(fraction[p]))
        width = max(knots[j + 1] - knots[j], 1e-30)
        fraction[p] = min(max((underlying[p] - knots[j]) / width, 0.0), 1.0)


def evaluate(coefficients: Table, place: Place, features: Table) -> Row:
    """`coefficients` are by knot and feature."""
    values = np.empty_like(place.fraction)
    _evaluate(np.ascontiguousarray(coefficients, values.dtype), *place, features, values)
    return values


@kernel
def _evaluate(table: Table, below: Indices, fraction: Row, features: Table, values: Row) -> None:
    for p in range(len(values)):
        j, left, right = np.uintp(below[p]), 0.0, 0.0
        for i in range(table.shape[1]):
            left += table[j, i] * features[i, p]
            right += table[j + np.uintp(1), i] * features[i, p]
        values[p] = left + fraction[p] * (right - left)


def regress(knots: int, regimes: int, place: Place, features: Table, target: Row) -> Floats:
    """The coefficients. The normal equations are banded, since a path has only two knots."""
    count = len(features)
    band, products = (
        np.zeros((regimes * knots * count, 2 * count)),
        np.zeros(regimes * knots * count),
    )
    _accumulate(*place, features, target, np.empty(2 * count), band, products)

    one_path = band[::count, 0].sum() / len(target) + 1e-200
    ridge, smoothing = (
        one_path * np.array([level] + [others] * (count - 1))
        for level, others in ((_LEVEL_RIDGE, _RIDGE), (_LEVEL_SMOOTHING, _SMOOTHING))
    )
    by_knot = band.reshape(regimes, knots, count, -1)
    by_knot[..., 0] += ridge
    by_knot[:, 1:, :, 0] += smoothing
    by_knot[:, :-1, :, 0] += smoothing
    by_knot[:, :-1, :, count] -= smoothing
    return np.asarray(solveh_banded(band.T, products, lower=True)).reshape(-1, count)


@kernel
def _accumulate(
    below: Indices,
    fraction: Row,
    features: Table,
    target: Row,
    basis: DoubleRow,
    band: DoubleTable,
    products: DoubleRow,
) -> None:
    count = len(features)
    for p in range(len(target)):
        first = below[p] * count
        for i in range(count):
            basis[count + i] = right = np.float64(fraction[p]) * features[i, p]
            basis[i] = features[i, p] - right
        for i in range(2 * count):
            own, row, others = basis[i], band[first + i], basis[i:]
            products[first + i] += own * target[p]
            for j in range(len(others)):
                row[j] += own * others[j]
