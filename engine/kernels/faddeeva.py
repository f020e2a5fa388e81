"""The scaled error function of a complex argument, by Weideman's (1994) rational series."""

import math

import numpy as np

from engine.kernels.compiler import formula
from engine.kernels.instructions import complex_polynomial, like

_TERMS = 22
_CENTRE = math.sqrt(_TERMS / math.sqrt(2))
_PER_ROOT_PI = 1 / math.sqrt(math.pi)


def _coefficients() -> tuple[float, ...]:
    """Twice the cosine coefficients of (L² + t²) exp(-t²) at t = L tan(θ/2), highest first."""
    angles = (np.arange(4 * _TERMS) + 0.5) * math.pi / (4 * _TERMS)
    squares = (_CENTRE * np.tan(angles / 2)) ** 2
    values = (_CENTRE**2 + squares) * np.exp(-squares)
    return tuple(2 * float(np.mean(values * np.cos(n * angles))) for n in range(_TERMS, 0, -1))


_series = complex_polynomial(_coefficients())


@formula
def product(a: tuple[float, float], b: tuple[float, float]) -> tuple[float, float]:
    """Complex numbers are pairs here, which LLVM vectorises."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@formula
def right_erfcx(x: float, y: float) -> tuple[float, float]:
    """Of x + iy with x ≥ 0, to 2e-9. With w = 1/(L + z), it is w·(1/√π + w·series(2Lw - 1))."""
    centre = like(x, _CENTRE)
    per_norm = 1.0 / ((centre + x) * (centre + x) + y * y)
    w = (centre + x) * per_norm, -y * per_norm
    series = product(_series(2.0 * centre * w[0] - 1.0, 2.0 * centre * w[1]), w)
    return product((series[0] + like(x, _PER_ROOT_PI), series[1]), w)
