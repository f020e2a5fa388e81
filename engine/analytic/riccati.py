"""The moment generating function of a weighted sum of increments under square-root variance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expm1, log1p

from engine.arrays import Complexes, Floats
from engine.interrupt import checkpoint

_CHUNK = 2**14  # intervals times arguments solved at a time


@dataclass(frozen=True, kw_only=True)
class Affine:
    """dx = (carry - convexity·v) dt + √v dw1 and dv = (inflow - κv) dt + σ√v dw2.

    For X = ∫ e(t) dx, log E exp(zX) = A + B·v0. With ζ = z·e, and backwards in time from zero,

        B' = aB² + bB + c,  a = σ²/2,  b = ρσζ - κ,  c = ζ²/2 - convexity·ζ
        A' = inflow·B + carry·ζ

    which has a closed form on each interval where the exposure e is constant.
    """

    v0: float
    inflow: float
    kappa: float
    sigma: float
    rho: float
    carry: float
    convexity: float

    def log_mgf(self, z: Complexes, steps: Floats, exposures: Floats) -> Complexes:
        total = self.carry * float(np.sum(steps * exposures)) * z
        slope = np.zeros_like(z)
        size = max(1, _CHUNK // len(z))
        for stop in range(len(steps), 0, -size):
            checkpoint()
            part = slice(max(0, stop - size), stop)
            slope, integral = self._solve(slope, steps[part, None], exposures[part, None] * z)
            total += self.inflow * integral
        return total + self.v0 * slope

    def _solve(self, slope: Complexes, t: Floats, zeta: Complexes) -> tuple[Complexes, Complexes]:
        """B at the start of these intervals given B at their end, and its integral over them."""
        a, b, c = self._coefficients(zeta)
        d = np.sqrt(b * b - 4 * a * c)
        d += 1e-120  # d = 0 is a removable singularity
        shed = -expm1(-d * t)
        span = shed / d
        # Over one interval, B → (pB + q) / (r - sB).
        p, q, r, s = 2 - shed + b * span, 2 * c * span, 2 - shed - b * span, 2 * a * span
        ends = np.empty_like(zeta)
        for j in reversed(range(len(t))):
            ends[j] = slope
            slope = (p[j] * slope + q[j]) / (r[j] - s[j] * slope)

        # The attracting root of the quadratic, in whichever form does not cancel.
        root = np.where(b.real > 0, -(b + d) / (2 * a + 1e-300), 2 * c / (d - b + 1e-300))
        gap = (ends - root) * span
        bend = -a * gap
        small = np.abs(bend) < 1e-100
        integral = root * t + gap * np.where(small, 1, log1p(bend) / np.where(small, 1, bend))
        return slope, integral.sum(axis=0)

    def _coefficients(self, zeta: Complexes) -> tuple[float, Complexes, Complexes]:
        b = self.rho * self.sigma * zeta - self.kappa
        return self.sigma**2 / 2, b, zeta * (zeta / 2 - self.convexity)

    def has_moment(self, power: float, steps: Floats, exposures: Floats) -> bool:
        """Whether E exp(power·X) is finite, that is, whether B stays finite."""
        a, bs, cs = self._coefficients(power * exposures.astype(complex))
        slope = 0.0
        for t, b, c in zip(*(row[::-1].real.tolist() for row in (steps, bs, cs)), strict=True):
            discriminant = b * b - 4 * a * c
            half = math.sqrt(abs(discriminant)) * t / 2
            if discriminant < 0 and half >= math.pi:
                return False
            if discriminant < 0:
                even, odd = math.cos(half), math.sin(half)
            else:
                even, odd = 1.0, math.tanh(half)
            span = t / 2 * (odd / half if half else 1.0)
            denominator = even - (b + 2 * a * slope) * span
            if denominator <= 0:
                return False
            slope = (slope * (even + b * span) + 2 * c * span) / denominator
        return True
