"""Fourier inversion with an error estimate, for any strike from one set of evaluations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import spherical_jn

from engine.core.arrays import Complexes, Floats

_ORDER = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
_TO_LEGENDRE = np.polynomial.legendre.legvander(_NODES, _ORDER - 1) * np.outer(
    _WEIGHTS, _DEGREES + 0.5
)
_MAX_PANELS = 128
_MAX_OCTAVES = 48


class Approximation(NamedTuple):
    value: float
    error: float


class Inversion:
    """(1/π) ∫ Re[f(u) exp(-iuk)] du over u > 0, given log f with a continuous imaginary part.

    Panels double in width until f has died away, so no range is fixed in advance. On each, f less
    its own oscillation is expanded in Legendre polynomials, whose products with exp(-iuk) have
    exact integrals (Filon's idea). Far strikes and slowly decaying f then cost nothing extra.
    """

    def __init__(
        self,
        log_f: Callable[[Floats], Complexes],
        first: float,
        cutoff: float,
        tolerance: float = 1e-11,
    ) -> None:
        """`first` is the scale of f's finest feature at zero, and `cutoff` a guess at its range.

        `tolerance` is for each panel, and relative to ∫|f|.
        """
        self._log_f = log_f
        octaves = int(np.clip(np.log2(cutoff / first), 1, _MAX_OCTAVES))
        edges = np.append(0.0, first * 2.0 ** np.arange(octaves + 1))
        panels = self._expand(edges[:-1], edges[1:])
        tolerance *= panels.mass.sum()
        while panels.rest[-1] > tolerance and len(panels.low) < _MAX_OCTAVES:
            edges = panels.high[-1] * 2.0 ** np.arange(4)
            panels = panels.join(self._expand(edges[:-1], edges[1:]))
        rest = panels.rest[-1]

        while (rough := panels.error > tolerance).any():
            if len(rough) + rough.sum() > _MAX_PANELS:
                break
            low, high = panels.low[rough], panels.high[rough]
            middle = (low + high) / 2
            halves = self._expand(np.append(low, middle), np.append(middle, high))
            panels = _Panels(*(column[~rough] for column in panels)).join(halves)
        self._panels = panels
        self._error = float(panels.error.sum() + rest + 1e-15 * panels.mass.sum()) / np.pi

    def __call__(self, k: float) -> Approximation:
        panels = self._panels
        middle, half = (panels.high + panels.low) / 2, (panels.high - panels.low) / 2
        # ∫ P_n(t) exp(iωt) dt over [-1, 1] is 2 iⁿ j_n(ω), and j_n has the parity of n.
        omega = (panels.frequency - k * half)[:, None]
        moments = (1j * np.where(omega < 0, -1, 1)) ** _DEGREES * spherical_jn(_DEGREES, abs(omega))
        parts = 2 * half * np.exp(-1j * k * middle) * np.sum(panels.series * moments, axis=1)
        return Approximation(float(parts.real.sum()) / np.pi, self._error)

    def _expand(self, low: Floats, high: Floats) -> "_Panels":
        width = high - low
        u = low[:, None] + width[:, None] * (_NODES + 1) / 2
        logs = self._log_f(u.ravel()).reshape(u.shape)
        frequency = (logs[:, -1] - logs[:, 0]).imag / (_NODES[-1] - _NODES[0])
        values = np.exp(logs - 1j * frequency[:, None] * _NODES)
        series = np.einsum("pn,nd->pd", values, _TO_LEGENDRE)
        size = np.abs(values)
        error = width * np.abs(series[:, -2:]).max(axis=1)
        mass = width * size.mean(axis=1)
        return _Panels(low, high, frequency, series, error, mass, high * size[:, -1])


class _Panels(NamedTuple):
    low: Floats
    high: Floats
    frequency: Floats
    series: np.ndarray
    error: Floats
    mass: Floats
    rest: Floats  # the integral of |f| beyond the panel, if f falls at least as 1/u²

    def join(self, other: "_Panels") -> "_Panels":
        return _Panels(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
