"""Array types. Paths always run along the last axis."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def capped_exp(x: Floats) -> Floats:
    """exp(x), kept finite on a path that a very coarse step has blown up."""
    capped = np.minimum(x, 500.0)
    return np.exp(capped, out=capped)
