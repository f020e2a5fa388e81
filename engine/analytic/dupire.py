"""Options under a local volatility, by Dupire's forward equation. One solution serves every strike.

With k = log strike, the call c(t, k) = E max(X(t) - exp(k), 0) follows c_t = ½σ²(t, k)(c_kk - c_k).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.kernels.compiler import DoubleCube, DoubleRow, DoubleTable, kernel
from engine.market.surface import Surface

_NODES, _STEPS = 128, 24  # of the coarsest solution. Two more each have twice as many.
_DEVIATIONS = 6.5
_LEAST_VARIANCE = 1e-8


class Solution(NamedTuple):
    """The options out of the money, at log strikes of which one is 0."""

    k: Floats
    values: Floats

    @classmethod
    def today(cls, scale: float, below: int, above: int, spacing: float, finer: int) -> "Solution":
        """So many nodes on each side, times `finer`. They crowd within `scale` of the money."""
        k = scale * np.sinh(np.arange(-below * finer, above * finer + 1) * spacing / finer)
        return cls(k, np.zeros(len(k)))

    def advanced(self, row: tuple[Floats, Floats], steps: Floats) -> "Solution":
        """Under one row of a surface."""
        return self.with_slopes(row, steps, np.empty((len(self.k), 0)))[0]

    def with_slopes(
        self, row: tuple[Floats, Floats], steps: Floats, loadings: Floats
    ) -> tuple["Solution", Floats]:
        """Also its derivatives by parameters. `loadings` are log σ²'s, by node and parameter."""
        checkpoint()
        k, values, slopes = self.k, self.values.copy(), np.zeros((2, *loadings.shape))
        money, scratch = int(np.searchsorted(k, 0.0)), np.empty((6, len(k)))
        variances = cell_variances(row, k)
        _advance(np.exp(k), money, variances, steps, loadings, scratch, values, slopes)
        return Solution(k, values), slopes[0]


def time_steps(start: float, end: float, count: int) -> Floats:
    """Equal in √t, since the payoff's kink spreads as that."""
    return np.diff(np.linspace(math.sqrt(start), math.sqrt(end), count + 1) ** 2)


def extrapolated(coarse: Floats, fine: Floats) -> Floats:
    """Richardson's, from a solution and one with twice the nodes and steps."""
    return fine + (fine - coarse) / 3


@lru_cache(maxsize=16)
def _solutions(surface: Surface, horizon: float) -> list[Solution]:
    """On each of three grids."""
    deviation = math.sqrt(max(surface.mean_square(horizon) * horizon, _LEAST_VARIANCE))
    ends = [_far_strike(surface, horizon, side * deviation) for side in (-1, 1)]
    scale, (spans,) = deviation / 2, surface.spans(np.array([0.0, horizon]))
    low, high = np.arcsinh(np.array(ends) / scale)
    below = min(max(round(_NODES * low / (low - high)), 8), _NODES - 8)
    spacing = max(-low / below, high / (_NODES - below))
    rows = np.flatnonzero(spans)
    times = np.append(0.0, np.cumsum(spans[rows]))
    counts = np.ceil(_STEPS * np.diff(np.sqrt(times / times[-1]))).astype(int)

    solutions = []
    for finer in (1, 2, 4):
        solution = Solution.today(scale, below, _NODES - below, spacing, finer)
        for row, start, end, count in zip(rows.tolist(), times, times[1:], counts, strict=False):
            solution = solution.advanced(surface.rows[row], time_steps(start, end, count * finer))
        solutions.append(solution)
    return solutions


def _far_strike(surface: Surface, horizon: float, move: float) -> float:
    """Many standard deviations away, each as large as the volatility on the way makes it."""
    k = 0.0
    for _ in range(round(2 * _DEVIATIONS)):
        local = math.sqrt(surface.mean_square(horizon, k) * horizon)
        k += math.copysign(max(local, abs(move)), move) / 2
    return min(max(k, -30.0), 30.0)


def cell_variances(row: tuple[Floats, Floats], k: Floats) -> Floats:
    """The harmonic mean of σ² under each node's hat function, which is exact for a rough σ too."""
    fractions = (np.arange(8) + 0.5) / 8
    slowness = 1 / np.maximum(
        np.interp(k[:-1, None] + np.diff(k)[:, None] * fractions, *row) ** 2, _LEAST_VARIANCE
    )
    rising, falling = (np.diff(k) * (slowness @ each) for each in (fractions, 1 - fractions))
    return np.asarray(np.pad(4 * (k[2:] - k[:-2]) / (rising[:-1] + falling[1:]), 1))


@kernel
def _advance(
    strikes: DoubleRow,
    money: int,
    variances: DoubleRow,
    steps: DoubleRow,
    loadings: DoubleTable,
    scratch: DoubleTable,
    values: DoubleRow,
    slopes: DoubleCube,
) -> None:
    """c_t = ½σ²K²c_KK for the time value, whose source is the payoff's kink at the node `money`.

    Each step is two implicit stages with one matrix (Alexander 1977): of second order, and damping.
    `slopes[0]` follows the derivative of each stage, and `slopes[1]` is scratch.
    """
    down, up, ratio, pivot, stage, count = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
        len(strikes),
    )
    given, slope, stage_slope, parameters = scratch[5], slopes[0], slopes[1], loadings.shape[1]
    gamma = 1.0 - math.sqrt(np.float64(0.5))
    onward = 1.0 / gamma - 1.0
    for j in range(1, count - 1):
        weight = variances[j] * strikes[j] ** 2 / (strikes[j + 1] - strikes[j - 1])
        down[j], up[j] = (
            weight / (strikes[j] - strikes[j - 1]),
            weight / (strikes[j + 1] - strikes[j]),
        )
    source = up[money] * (strikes[money + 1] - strikes[money])
    for step in steps:
        h, ratio[0] = gamma * step, 0.0
        for j in range(1, count - 1):
            pivot[j] = 1.0 / (1.0 + h * (down[j] + up[j] - down[j] * ratio[j - 1]))
            ratio[j] = h * up[j] * pivot[j]
        for j in range(count):
            stage[j] = values[j]
        for is_second in (False, True):
            for j in range(count):
                given[j] = stage[j]
            stage[money] += h * source
            for j in range(1, count - 1):
                stage[j] = (stage[j] + h * down[j] * stage[j - 1]) * pivot[j]
            for j in range(count - 2, 0, -1):
                stage[j] += ratio[j] * stage[j + 1]
            if parameters:
                for j in range(1, count - 1):
                    change, below, inverse = stage[j] - given[j], h * down[j], pivot[j]
                    for p in range(parameters):
                        forced = stage_slope[j, p] + loadings[j, p] * change
                        stage_slope[j, p] = (forced + below * stage_slope[j - 1, p]) * inverse
                for j in range(count - 2, 0, -1):
                    for p in range(parameters):
                        stage_slope[j, p] += ratio[j] * stage_slope[j + 1, p]
                for j in range(count):
                    for p in range(parameters):
                        if is_second:
                            slope[j, p] = stage_slope[j, p]
                        else:
                            stage_slope[j, p] = (
                                slope[j, p] + (stage_slope[j, p] - slope[j, p]) * onward
                            )
            for j in range(count):
                if is_second:
                    values[j] = stage[j]
                else:
                    stage[j] = values[j] + (stage[j] - values[j]) * onward


@dataclass(frozen=True)
class DupireLaw:
    """The law of y = growth·X at the horizon."""

    surface: Surface
    horizon: float
    growth: float

    method = "PDE"

    def expect(self, option: Option) -> Approximation:
        """The mean payout. The error is infinite where there is no formula."""
        forward = option.scale * self.growth
        gain = option.sign * (forward - option.strike)
        if option.kind == "cosine":
            return Approximation(0.0, math.inf)
        if option.kind == "forward" or option.strike <= 0:
            return Approximation(
                float(gain > 0) if option.is_digital else gain if option.sign > 0 else 0.0, 0.0
            )
        value, error = self.time_values(
            np.array([math.log(option.strike / forward)]), slopes=option.is_digital
        )
        if option.is_digital:  # less the slope of the call
            above = float(forward >= option.strike) - value.item()
            return Approximation(above if option.sign > 0 else 1 - above, error.item())
        return Approximation(max(gain, 0.0) + forward * value.item(), forward * error.item())

    def time_values(self, log_strikes: Floats, *, slopes: bool = False) -> tuple[Floats, Floats]:
        """Of options on X, or their slopes in the strike; and their errors. Extrapolated."""
        coarse, middle, fine = (
            Stencil(k, log_strikes, slopes=slopes)(values)
            for k, values in _solutions(self.surface, self.horizon)
        )
        rough, best = extrapolated(coarse, middle), extrapolated(middle, fine)
        return best, np.abs(best - rough) / 4 + np.abs(fine - middle) / 100 + 1e-11


class Stencil:
    """Reads a solution, or its slope, at log strikes: by a quintic through the nearest nodes."""

    def __init__(self, k: Floats, at: Floats, *, slopes: bool = False) -> None:
        strikes, wanted = np.exp(k), np.exp(at.clip(k[0], k[-1]))[:, None]
        self._near = near = (np.searchsorted(k, at) - 3).clip(0, len(k) - 6)[:, None] + np.arange(6)
        width = strikes[near[:, -1:]] - strikes[near[:, :1]]
        powers = ((strikes[near] - wanted) / width)[:, None, :] ** np.arange(6)[:, None]
        self._weights = np.linalg.solve(powers, np.eye(6)[int(slopes)]) / width**slopes
        # Nodes across the money hold the other option, which parity turns into this one.
        side = np.where(wanted > 1, 1.0, -1.0)
        self._parity = np.sum(self._weights * np.maximum(side * (1 - strikes[near]), 0), axis=1)

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(self.of_changes(values) + self._parity)

    def of_changes(self, changes: Floats) -> Floats:
        """Of differences or derivatives of solutions, which have no kink."""
        return np.asarray(np.einsum("qn,qn...->q...", self._weights, changes[self._near]))
