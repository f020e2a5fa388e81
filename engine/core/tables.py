"""Functions of a normal variable by table, where `ndtr` would take several times as long."""

from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr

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


def rough_ndtr(z: Floats) -> Floats:
    """Φ, to 3e-8, for z within ±1e6."""
    places = z * _CELLS
    places += _RANGE * _CELLS
    cells = places.astype(np.intp)
    places -= cells
    values, rises = _cdf_table()
    places *= rises.take(cells, mode="clip")
    places += values.take(cells, mode="clip")
    return places


@cache
def _cdf_table() -> tuple[Floats, Floats]:
    values = ndtr(np.arange(2 * _RANGE * _CELLS + 1) / _CELLS - _RANGE)
    values[:2] = 0.0
    return values, np.diff(values, append=1.0)
