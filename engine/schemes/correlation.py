"""Correlation matrices: their checks, and the factor that turns independent noise into theirs."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number

Matrix = tuple[tuple[float, ...], ...]

_ROUNDING = 1e-8


def checked_correlation(rows: Sequence[Sequence[float]], size: int, each: str) -> Matrix:
    """`each` names what one row stands for."""
    if len(rows) != size or any(np.shape(row) != (size,) for row in rows):
        raise InvalidInput("correlation", f"must be {size} rows of {size}: one for each {each}")
    for i, j in np.ndindex(size, size):
        check_number(f"correlation.{i}.{j}", rows[i][j], -1 - _ROUNDING, 1 + _ROUNDING)
    matrix = np.array(rows, float)
    for i, j in np.ndindex(size, size):
        if i == j and abs(matrix[i, i] - 1) > _ROUNDING:
            message = f"must have 1 on its diagonal, but [{i}][{i}] is {matrix[i, i]:.10g}"
            raise InvalidInput("correlation", message)
        if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
            raise InvalidInput(
                "correlation",
                f"is not symmetric: [{i}][{j}] is {matrix[i, j]:.10g} but [{j}][{i}] is "
                f"{matrix[j, i]:.10g}",
            )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InvalidInput(
            "correlation",
            f"is not positive semi-definite: its smallest eigenvalue is {least:.3g}, so these "
            "correlations cannot all hold at once",
        )
    return tuple(map(tuple, matrix.tolist()))


def principal_factor(correlation: Sequence[Sequence[float]]) -> Floats:
    """A with AAᵀ = correlation, singular or not. Sobol's best dimensions take the largest part."""
    values, vectors = np.linalg.eigh(np.array(correlation))
    order = np.argsort(-values, kind="stable")
    return np.asarray(vectors[:, order] * np.sqrt(np.maximum(values[order], 0.0)))


def mix(factor: Floats, normals: Floats) -> Floats:
    # einsum and not BLAS, whose rounding can depend on its number of threads.
    return np.asarray(np.einsum("ij,jn->in", factor, normals))
