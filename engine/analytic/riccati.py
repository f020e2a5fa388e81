"""The moment generating function of a weighted sum of increments under square-root variance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expm1, log1p

from engine.core.arrays import Complexes, Floats
from engine.core.interrupt import checkpoint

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
    carry: float
    inflow: float = 0.0
    kappa: float = 0.0
    sigma: float = 0.0
    rho: float = 0.0
    convexity: float = 0.5

    @property
    def is_gaussian(self) -> bool:
        return self.sigma == 0

    def coefficients(self, zeta: Complexes) -> tuple[float, Complexes, Complexes]:
        b = self.rho * self.sigma * zeta - self.kappa
        return self.sigma**2 / 2, b, zeta * (zeta / 2 - self.convexity)

    def log_mgf(
        self, z: Complexes, steps: Floats, exposures: Floats, held: Floats | None = None
    ) -> Complexes:
        """Paths are weighted by the growth of the martingale over the intervals that are `held`."""
        held = np.zeros(len(steps)) if held is None else held
        total = self.carry * float(np.sum(steps * exposures)) * z
        slope = np.zeros_like(z)
        size = max(1, _CHUNK // len(z))
        for stop in range(len(steps), 0, -size):
            part = slice(max(0, stop - size), stop)
            flow = _Flow(self, steps[part], exposures[part, None] * z + held[part, None])
            slopes = flow.slopes(slope)
            slope = slopes[0]
            total += self.inflow * flow.integrals(slopes[1:]).sum(axis=0)
        return total + self.v0 * slope

    def exponents(self, z: Complexes, horizons: Floats) -> tuple[Complexes, Complexes]:
        """A and B in log E exp(zx) = A + B·v0, by horizon (rows) and z."""
        flow = _Flow(self, horizons, z * np.ones((len(horizons), 1)))
        integrals = flow.integrals(np.zeros_like(flow.q))
        return self.inflow * integrals + self.carry * horizons[:, None] * z, flow.q / flow.r

    def tilted_mean(self, z: Complexes, steps: Floats, exposures: Floats) -> Complexes:
        """E[Y exp(zX)] / E exp(zX), where X = Σ w x and Y = Σ w exp(x), and the w sum to 1."""
        parts = np.array_split(z, math.ceil(len(z) * len(steps) / (4 * _CHUNK)))
        return np.concatenate([self._tilted_mean(p, steps, exposures) for p in parts if len(p)])

    def _tilted_mean(self, z: Complexes, steps: Floats, exposures: Floats) -> Complexes:
        # A factor exp(x_j) adds 1 to ζ before date j. Over those intervals together, B at date j
        # maps to α + βB/(1 - aγB) today, and ∫B = δ - log(1 - aγB)/a. The four coefficients
        # compose forwards, so all the dates cost one pass and not one each.
        zeta = exposures[:, None] * z
        plain, raised = _Flow(self, steps, zeta), _Flow(self, steps, zeta + 1)
        slopes = plain.slopes(np.zeros_like(z))
        a, p, q, r = raised.a, raised.p, raised.q, raised.r
        alphas, gammas = q / r, 2 * raised.span / r
        betas = p / r + a * alphas * gammas
        alpha, beta, gamma = (np.zeros_like(slopes) for _ in range(3))
        beta[0] = 1
        for j in range(len(steps)):
            divisor = 1 - a * gamma[j] * alphas[j]
            shrunk = beta[j] / divisor
            alpha[j + 1] = alpha[j] + shrunk * alphas[j]
            beta[j + 1] = shrunk * betas[j] / divisor
            gamma[j + 1] = gammas[j] + gamma[j] * betas[j] / divisor
        gained = raised.integrals(np.zeros_like(zeta)) + _bent(gamma[:-1] * alphas, a)
        gained -= plain.integrals(slopes[1:])
        ahead = gamma[1:] * slopes[1:]
        logs = self.inflow * (np.cumsum(gained, axis=0) + _bent(ahead, a))
        logs += self.v0 * (alpha[1:] + beta[1:] * slopes[1:] / (1 - a * ahead) - slopes[0])
        logs += self.carry * np.cumsum(steps)[:, None]
        weights = -np.diff(exposures, append=0.0)
        return np.asarray(1 - exposures[0] + np.sum(weights[:, None] * np.exp(logs), axis=0))

    def has_moment(self, power: float, steps: Floats, exposures: Floats) -> bool:
        """Whether E exp(power·X) is finite, that is, whether B stays finite."""
        a, bs, cs = self.coefficients(power * exposures.astype(complex))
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


class _Flow:
    """The Riccati equation on consecutive intervals (rows). Each maps B to (pB + q) / (r - sB)."""

    def __init__(self, dynamics: Affine, steps: Floats, zeta: Complexes) -> None:
        checkpoint()
        self.t = steps[:, None]
        self.a, b, c = dynamics.coefficients(zeta)
        d = np.sqrt(b * b - 4 * self.a * c) + 1e-120  # d = 0 is a removable singularity
        shed = -expm1(-d * self.t)
        self.span = span = shed / d
        self.p, self.r = 2 - shed + b * span, 2 - shed - b * span
        self.q, self.s = 2 * c * span, 2 * self.a * span
        # The attracting root of the quadratic, in whichever form does not cancel.
        self.root = np.where(b.real > 0, -(b + d) / (2 * self.a + 1e-300), 2 * c / (d - b + 1e-300))

    def slopes(self, final: Complexes) -> Complexes:
        """B at the start of each interval, and then at the end of the last."""
        slopes = [final]
        for p, q, r, s in zip(*(x[::-1] for x in (self.p, self.q, self.r, self.s)), strict=True):
            slopes.append((p * slopes[-1] + q) / (r - s * slopes[-1]))
        return np.array(slopes[::-1])

    def integrals(self, ends: Complexes) -> Complexes:
        """∫B over each interval, given B at its end."""
        return np.asarray(self.root * self.t + _bent((ends - self.root) * self.span, self.a))


def _bent(x: Complexes, a: float) -> Complexes:
    """-log(1 - ax)/a, with its limit at a = 0."""
    return x if a < 1e-100 else np.asarray(log1p(-a * x) / -a)
