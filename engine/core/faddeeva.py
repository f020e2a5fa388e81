"""The scaled error function of a complex argument, in a tenth of SciPy's time."""

import math
from functools import cache

import numpy as np

from engine.core.arrays import Complexes

_TERMS = 22
_CENTRE = math.sqrt(_TERMS / math.sqrt(2))


def right_erfcx(z: Complexes) -> Complexes:
    """To 2e-9, where the real part is not negative. Weideman's (1994) rational series."""
    per_sum = 1 / (_CENTRE + z)
    ratio = per_sum * (2 * _CENTRE) - 1
    first, *rest = _coefficients()
    series = np.full_like(ratio, first)
    for coefficient in rest:
        series *= ratio
        series += coefficient
    return np.asarray((series * per_sum + 1 / math.sqrt(math.pi)) * per_sum)


@cache
def _coefficients() -> list[float]:
    """Twice the cosine coefficients of (L² + t²) exp(-t²) at t = L tan(θ/2), highest first."""
    angles = (np.arange(4 * _TERMS) + 0.5) * math.pi / (4 * _TERMS)
    squares = (_CENTRE * np.tan(angles / 2)) ** 2
    values = (_CENTRE**2 + squares) * np.exp(-squares)
    return [2 * float(np.mean(values * np.cos(n * angles))) for n in range(_TERMS, 0, -1)]
