"""Correlation matrices: their checks, and the factor that turns independent noise into theirs."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number
from engine.kernels.compiler import Cube, Table, kernel
from engine.kernels.instructions import like

Matrix = tuple[tuple[float, ...], ...]

_EXACT = 1e-8
_ROUNDING = 5.1e-5  # of a figure given to four decimals, perhaps in single precision too
_PROJECTIONS = 2000


def checked_correlation(rows: Sequence[Sequence[float]], size: int, each: str) -> Matrix:
    """The matrix, or a valid one within its rounding. `each` names what one row stands for."""
    if len(rows) != size or any(np.shape(row) != (size,) for row in rows):
        raise InvalidInput("correlation", f"must be {size} rows of {size}: one for each {each}")
    for i, j in np.ndindex(size, size):
        check_number(f"correlation.{i}.{j}", rows[i][j], -1 - _ROUNDING, 1 + _ROUNDING)
    matrix = np.array(rows, float)
    for i, j in np.ndindex(size, size):
        if i == j and abs(matrix[i, i] - 1) > _ROUNDING:
            message = f"must have 1 on its diagonal, but [{i}][{i}] is {matrix[i, i]:.10g}"
            raise InvalidInput("correlation", message)
        if abs(matrix[i, j] - matrix[j, i]) > 2 * _ROUNDING:
            raise InvalidInput(
                "correlation",
                f"is not symmetric: [{i}][{j}] is {matrix[i, j]:.10g} but [{j}][{i}] is "
                f"{matrix[j, i]:.10g}",
            )
    least = np.linalg.eigvalsh(matrix)[0]
    flaws = -least, np.abs(matrix - matrix.T).max(), np.abs(np.diag(matrix) - 1).max()
    valid = matrix if max(flaws) <= _EXACT else _within_rounding((matrix + matrix.T) / 2)
    if valid is None:
        raise InvalidInput(
            "correlation",
            f"is not positive semi-definite: its smallest eigenvalue is {least:.3g}, so these "
            "correlations cannot all hold at once",
        )
    return tuple(map(tuple, valid.tolist()))


def _within_rounding(given: Floats) -> Floats | None:
    """By alternating projections on the semi-definite matrices and on the box of roundings."""
    matrix = given.copy()
    for _ in range(_PROJECTIONS):
        np.fill_diagonal(matrix, 1.0)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -len(given) * _ROUNDING:  # no rounding moves an eigenvalue so far
            break
        matrix = (vectors * np.maximum(values, 0.0)) @ vectors.T
        scales = np.sqrt(np.diag(matrix))
        valid = (matrix + matrix.T) / 2 / np.outer(scales, scales)
        if np.abs(valid - given).max() <= _ROUNDING:
            np.fill_diagonal(valid, 1.0)
            return np.asarray(valid.clip(-1, 1))
        matrix = matrix.clip(given - 0.98 * _ROUNDING, given + 0.98 * _ROUNDING)
    return None


def principal_factor(correlation: Matrix, axes: Matrix | None = None) -> Floats:
    """A with AAᵀ = correlation, singular or not. Sobol's best dimensions take the largest part.

    Given the `axes` of a nearby matrix, A is near that one's, even where eigenvalues are repeated.
    """
    values, vectors = np.linalg.eigh(np.array(correlation))
    if axes not in (None, correlation):
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        values, vectors = np.linalg.eigh(np.array(axes))
        return np.asarray(root @ vectors[:, np.argsort(-values, kind="stable")])
    order = np.argsort(-values, kind="stable")
    return np.asarray(vectors[:, order] * np.sqrt(np.maximum(values[order], 0.0)))


@kernel
def mix(matrix: Table, normals: Cube, mixed: Cube) -> None:
    """The matrix times the first rows of the normals. Any further rows stay as they are."""
    factors, points, paths = normals.shape
    for point in range(points):
        for i in range(factors):
            is_further = i >= len(matrix)
            own = like(matrix[0, 0], 1.0) if is_further else matrix[i, i]
            for p in range(paths):
                mixed[i, point, p] = own * normals[i, point, p]
            for j in range(0 if is_further else len(matrix)):
                weight = matrix[i, j]
                if j != i and weight != 0.0:
                    for p in range(paths):
                        mixed[i, point, p] += weight * normals[j, point, p]
