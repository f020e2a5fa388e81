"""Array types. Paths always run along the last axis.

While a block of paths is being stepped, its `Floats` may be in single precision.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.kernels.compiler import Row, kernel
from engine.kernels.elementary import exp

Floats = NDArray[np.float64]
Precision = type[Any]  # float, or np.float32
Complexes = NDArray[np.complex128]


def capped_exp(x: Floats) -> Floats:
    """exp(x), kept finite on a path that a very coarse step has blown up."""
    values = np.array(x, order="C")
    _exponentiate(values.reshape(-1))
    return values


@kernel
def _exponentiate(values: Row) -> None:
    for p in range(len(values)):
        values[p] = exp(values[p])


def running_minimum(rows: Floats) -> Floats:
    """Down the first axis, where `np.minimum.accumulate` is ten times slower."""
    lowest = rows.copy()
    for row in range(1, len(rows)):
        np.minimum(lowest[row - 1], lowest[row], out=lowest[row])
    return lowest
