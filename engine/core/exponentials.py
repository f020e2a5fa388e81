"""Exponential variables from normal ones, by table. `ndtr` and `log` take ten times as long."""

from functools import cache

import numpy as np
from scipy.special import log_ndtr

from engine.core.arrays import Floats

_CELLS = 1024  # for a unit of the normal. Taking each cell's middle moves the mean by 3e-8.
_RANGE = 9


def exponential(normal: Floats, scale: float) -> Floats:
    """-log Φ(-scale·normal), which rises with it."""
    cells = normal * (scale * _CELLS)
    cells += _RANGE * _CELLS
    return _table(normal.dtype).take(cells.astype(np.intp), mode="clip")


@cache
def _table(dtype: np.dtype[np.float64]) -> Floats:
    middles = (np.arange(2 * _RANGE * _CELLS) + 0.5) / _CELLS - _RANGE
    return np.asarray(-log_ndtr(-middles), dtype)
