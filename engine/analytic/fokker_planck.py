"""The joint law of X and v under Heston's model with a leverage, by the forward equation.

The variance is carried as u = v / m(t), with m = E v. So u starts at 1 and keeps that mean, and one
grid serves any σ, even 0:

    dX = L √(m u) X dw1        du = (κθ / m)(1 - u) dt + σ √(u / m) dw2

Probabilities at the nodes move by the transpose of the backward equation's differences. No mass
then leaves at u = 0, X is a martingale, and the first two moments of u are right however much of
the law is piled up at 0.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.analytic.dupire import Solution, cell_variances
from engine.core.arrays import Floats
from engine.core.decay import decayed
from engine.core.interrupt import checkpoint
from engine.kernels.compiler import DoubleCube, DoubleTable, kernel
from engine.market.surface import Surface

# Of the coarsest mesh: spacings in asinh of log X and of √u, and steps for a unit of log t and √t.
_X_SPACING, _U_SPACING, _LOG_STEPS, _ROOT_STEPS = 0.07, 0.12, 4.0, 12.0
_FURTHEST = 12.0  # log X
_DEVIATIONS, _LEAST_U_NODES = 6.0, 16
_LEAST_VARIANCE = 1e-10
_TRACE = 1e-150  # of probability at every node: subnormal numbers in the tails would be slow


class Variance(NamedTuple):
    """Heston's parameters."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def mean(self, start: float, end: float) -> float:
        """E v, averaged between these times."""
        memory = math.exp(-self.kappa * start) * decayed(self.kappa, end - start) / (end - start)
        return max(self.theta + (self.v0 - self.theta) * memory, _LEAST_VARIANCE)


class Extent(NamedTuple):
    """What a mesh must cover. Log X has moved by about `deviation` at the `first` time of note."""

    first: float
    deviation: float
    horizon: float


class Mesh:
    """Nodes in log X and u, and the steps in time. `finer` divides every spacing.

    A law on it is a table of probabilities, by X and then u, inside a border of zeros.
    """

    def __init__(self, variance: Variance, extent: Extent, finer: int) -> None:
        self._variance, self._finer = variance, finer
        scale = 1.5 * max(extent.deviation, 1e-4)
        half = finer * math.ceil(math.asinh(_FURTHEST / scale) / _X_SPACING)
        self.k: Floats = scale * np.sinh(np.arange(-half, half + 1) * _X_SPACING / finer)
        self.u = _variance_nodes(variance, extent.horizon, finer)
        self._onset = extent.first / 100  # about when the law has spread over the nearest nodes
        self._scratch = np.zeros((4, len(self.k) + 2, len(self.u) + 2))
        self._powers = np.pad(np.transpose([np.ones_like(self.u), self.u]), ((1, 1), (0, 0)))

    def start(self) -> Floats:
        law = np.pad(np.full((len(self.k), len(self.u)), _TRACE), 1)
        law[1 + len(self.k) // 2, 1 + np.abs(self.u - 1).argmin()] = 1.0
        return law

    def advance(self, law: Floats, squares: Floats, start: float, end: float) -> Floats:
        """Move the law in place, under a leverage with these squares at the nodes.

        Returns, for each X, the time integrals of its probability and of that times E[v | X].
        """
        along_x, integrals = self._rates_in_x(squares), np.zeros((len(law), 2))
        before = law @ self._powers
        for early, late in pairwise(self.times(start, end)):
            checkpoint()
            mean = self._variance.mean(early, late)
            _step(late - early, along_x, self._rates_in_u(mean), self._scratch, law)
            after = law @ self._powers
            integrals += (before + after) * ((late - early) / 2 * np.array([1.0, mean]))
            before = after
        return integrals[1:-1].T

    def options(self, law: Floats) -> Solution:
        """Each side is summed from its own tail, to keep its digits."""
        masses, gaps = law[1:-1].sum(axis=1), np.diff(np.exp(self.k))
        puts = np.append(0.0, np.cumsum(np.cumsum(masses)[:-1] * gaps))
        calls = np.append(np.cumsum(np.cumsum(masses[::-1])[:-1] * gaps[::-1])[::-1], 0.0)
        return Solution(self.k, np.where(self.k < 0, puts, calls))

    def times(self, start: float, end: float) -> list[float]:
        """Steps grow from very short ones, which damp the spike that the law starts as."""
        early, late = start + self._onset, end + self._onset
        count = _LOG_STEPS * math.log(late / early) + _ROOT_STEPS * (late**0.5 - early**0.5)
        count = self._finer * math.ceil(count)
        return sorted(
            {
                start,
                *(start + early * ((late / early) ** (n / count) - 1) for n in range(1, count)),
                end,
            }
        )

    def _rates_in_x(self, squares: Floats) -> Floats:
        """Of a move down and up, for a unit of v; and the mixed derivative's weight."""
        x, inner = np.exp(self.k), squares[1:-1]
        gaps, width = np.diff(x), x[2:] - x[:-2]
        weight, rates = inner * x[1:-1] ** 2 / width, np.zeros((3, len(x) + 2))
        mixed = self._variance.rho * self._variance.sigma * np.sqrt(inner) * x[1:-1] / width
        rates[:, 2:-2] = weight / gaps[:-1], weight / gaps[1:], mixed
        return rates

    def _rates_in_u(self, mean: float) -> Floats:
        """v; the rates of a move down and up; and the weights of u·∂/∂u below and above."""
        u, p, rates = self.u, self._variance, np.zeros((5, len(self.u) + 2))
        gaps, drift = u[1:] - u[:-1], p.kappa * p.theta / mean * (1 - u)
        below, above, inner = gaps[:-1], gaps[1:], drift[1:-1]
        # Where the drift outweighs the noise, the least noise that keeps both rates positive.
        noise = np.maximum(p.sigma**2 / mean * u[1:-1], np.maximum(inner * above, -inner * below))
        down, up = 1 / (below * (below + above)), 1 / (above * (below + above))
        rates[0, 1:-1] = mean * u
        rates[1:3, 2:-2] = (noise - inner * above) * down, (noise + inner * below) * up
        rates[1, -2], rates[2, 1] = -drift[-1] / gaps[-1], drift[0] / gaps[0]
        rates[3:, 2:-2] = -u[1:-1] * above * down, u[1:-1] * below * up
        return rates


def _variance_nodes(p: Variance, horizon: float, finer: int) -> Floats:
    """Equal in asinh √u, with one at 1. √v is roughly normal, with variance σ²·decayed(κ, t)/4."""
    spread = max(
        p.sigma * math.sqrt(decayed(p.kappa, t) / (4 * p.mean(0.99 * t, t)))
        for t in (horizon * 0.5 ** np.arange(12)).tolist()
    )
    reach = _DEVIATIONS * max(spread, 1e-3)
    low, one, high = np.arcsinh([max(1 - reach, 0.0), 1.0, 1 + reach])
    below = math.ceil((one - low) / min(_U_SPACING, (high - low) / _LEAST_U_NODES))
    spacing = (one - low) / below
    count = finer * (below + math.ceil((high - one) / spacing))
    return np.asarray(np.sinh(low + np.arange(count + 1) * spacing / finer) ** 2)


@kernel
def _step(
    h: float, along_x: DoubleTable, along_u: DoubleTable, scratch: DoubleCube, law: DoubleTable
) -> None:
    """The modified Craig-Sneyd scheme with θ = 1/3 (in 't Hout and Welfert 2009), for the change.

    With A = A0 + A1 + A2 the mixed, X and u parts, and S the inverse of (1 - θhA2)(1 - θhA1):

        D = S hA law        law' = law + S (hA law + h (A0/2 + (1/2 - θ)(A1 + A2)) D)
    """
    down, up, mixed = along_x[0], along_x[1], along_x[2]
    v, fall, rise, lower, upper = along_u[0], along_u[1], along_u[2], along_u[3], along_u[4]
    slopes, explicit, change, pivots = scratch[0], scratch[1], scratch[2], scratch[3]
    rows, columns, implicit = law.shape[0] - 1, law.shape[1] - 1, h / 3.0
    u_pivots = pivots[rows]  # on the border, where X needs none
    for j in range(1, columns):
        refill = implicit * rise[j - 1] * fall[j] * u_pivots[j - 1]
        u_pivots[j] = 1.0 / (1.0 + implicit * (fall[j] + rise[j] - refill))
    for i in range(1, rows):
        leaving, back = implicit * (down[i] + up[i]), implicit * implicit * up[i - 1] * down[i]
        for j in range(1, columns):
            pivots[i, j] = 1.0 / (1.0 + v[j] * (leaving - back * v[j] * pivots[i - 1, j]))

    for stage in range(2):
        p = change if stage else law
        across, along, kept = (h / 2.0, h / 6.0, 1.0) if stage else (h, h, 0.0)
        for i in range(1, rows):
            weight = across * mixed[i]
            for j in range(1, columns):
                own = (lower[j] + upper[j]) * p[i, j]
                slopes[i, j] = weight * (
                    upper[j - 1] * p[i, j - 1] + lower[j + 1] * p[i, j + 1] - own
                )
        for i in range(1, rows):
            left, right, leaving = up[i - 1], down[i + 1], down[i] + up[i]
            for j in range(1, columns):
                in_x = left * p[i - 1, j] + right * p[i + 1, j] - leaving * p[i, j]
                in_u = rise[j - 1] * p[i, j - 1] + fall[j + 1] * p[i, j + 1]
                apart = v[j] * in_x + in_u - (fall[j] + rise[j]) * p[i, j]
                together = slopes[i - 1, j] - slopes[i + 1, j]
                explicit[i, j] = kept * explicit[i, j] + along * apart + together

        # In the other order, ripples at u = 0, which nothing in X damps, would spread and grow.
        for first in range(1, rows, 16):  # a few rows at a time, which stay in the cache
            last = min(first + 16, rows)
            for j in range(1, columns):
                inflow, pivot = implicit * rise[j - 1], u_pivots[j]
                for i in range(first, last):
                    change[i, j] = (explicit[i, j] + inflow * change[i, j - 1]) * pivot
            for j in range(columns - 2, 0, -1):
                inflow = implicit * fall[j + 1] * u_pivots[j]
                for i in range(first, last):
                    change[i, j] += inflow * change[i, j + 1]
        for i in range(1, rows):
            left = implicit * up[i - 1]
            for j in range(1, columns):
                change[i, j] = (change[i, j] + left * v[j] * change[i - 1, j]) * pivots[i, j]
        for i in range(rows - 1, 0, -1):
            right = implicit * down[i + 1]
            for j in range(1, columns):
                change[i, j] += right * v[j] * pivots[i, j] * change[i + 1, j]
    for i in range(1, rows):
        for j in range(1, columns):
            law[i, j] += change[i, j]


def solutions(
    variance: Variance, leverage: Surface, expiries: list[float], finer: int
) -> Iterator[Solution]:
    """The options on X at each of these rising times."""
    first, changes = expiries[0], np.array(leverage.times[:-1])
    deviation = math.sqrt(leverage.mean_square(first) * variance.mean(0.0, first) * first)
    mesh = Mesh(variance, Extent(first, deviation, expiries[-1]), finer)
    law, ends = mesh.start(), np.union1d(expiries, changes[changes < expiries[-1]]).tolist()
    for start, end in pairwise([0.0, *ends]):
        row = leverage.rows[np.searchsorted(changes, (start + end) / 2)]
        mesh.advance(law, cell_variances(row, mesh.k), start, end)
        if end in expiries:
            yield mesh.options(law)
