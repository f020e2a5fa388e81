"""Options under a local volatility, by Dupire's forward equation. One solution serves every strike.

With k = log strike, the call c(t, k) = E max(X(t) - exp(k), 0) follows c_t = ½σ²(t, k)(c_kk - c_k).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.kernels.compiler import DoubleRow, DoubleTable, kernel
from engine.market.surface import Surface

_NODES, _STEPS = 128, 24  # of the coarsest solution. Two more each have twice as many.
_DEVIATIONS = 6.5
_LEAST_VARIANCE = 1e-8


@lru_cache(maxsize=16)
def _solutions(surface: Surface, horizon: float) -> list[tuple[Floats, Floats]]:
    """On each of three grids: the log strikes, and the options out of the money there."""
    deviation = math.sqrt(max(surface.mean_square(horizon) * horizon, _LEAST_VARIANCE))
    ends = [_far_strike(surface, horizon, side * deviation) for side in (-1, 1)]
    scale, (spans,) = deviation / 2, surface.spans(np.array([0.0, horizon]))
    low, high = np.arcsinh(np.array(ends) / scale)
    below = min(max(round(_NODES * low / (low - high)), 8), _NODES - 8)
    spacing = max(-low / below, high / (_NODES - below))
    rows = np.flatnonzero(spans)
    # Steps are equal in √t, since the payoff's kink spreads as that.
    roots = np.sqrt(np.append(0.0, np.cumsum(spans[rows])))
    counts = np.ceil(_STEPS * np.diff(roots) / roots[-1]).astype(int)

    solutions = []
    for finer in (1, 2, 4):
        k = scale * np.sinh(
            np.arange(-below * finer, (_NODES - below) * finer + 1) * spacing / finer
        )
        values, scratch = np.zeros(len(k)), np.empty((6, len(k)))
        for row, start, end, count in zip(rows.tolist(), roots, roots[1:], counts, strict=False):
            checkpoint()
            steps = np.diff(np.linspace(start, end, count * finer + 1) ** 2)
            variances = _cell_variances(surface, row, k)
            _advance(np.exp(k), below * finer, variances, steps, scratch, values)
        solutions.append((k, values))
    return solutions


def _far_strike(surface: Surface, horizon: float, move: float) -> float:
    """Many standard deviations away, each as large as the volatility on the way makes it."""
    k = 0.0
    for _ in range(round(2 * _DEVIATIONS)):
        local = math.sqrt(surface.mean_square(horizon, k) * horizon)
        k += math.copysign(max(local, abs(move)), move) / 2
    return min(max(k, -30.0), 30.0)


def _cell_variances(surface: Surface, row: int, k: Floats) -> Floats:
    """The harmonic mean of σ² under each node's hat function, which is exact for a rough σ too."""
    fractions = (np.arange(8) + 0.5) / 8
    slowness = 1 / np.maximum(
        surface.at(row, k[:-1, None] + np.diff(k)[:, None] * fractions) ** 2, _LEAST_VARIANCE
    )
    rising, falling = (np.diff(k) * (slowness @ each) for each in (fractions, 1 - fractions))
    return np.asarray(np.pad(4 * (k[2:] - k[:-2]) / (rising[:-1] + falling[1:]), 1))


@kernel
def _advance(
    strikes: DoubleRow,
    money: int,
    variances: DoubleRow,
    steps: DoubleRow,
    scratch: DoubleTable,
    values: DoubleRow,
) -> None:
    """c_t = ½σ²K²c_KK for the time value, whose source is the payoff's kink at the node `money`.

    Each step is two implicit stages with one matrix (Alexander 1977): of second order, and damping.
    """
    down, up, ratio, pivot, stage, count = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
        len(strikes),
    )
    gamma = 1.0 - math.sqrt(np.float64(0.5))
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
            stage[money] += h * source
            for j in range(1, count - 1):
                stage[j] = (stage[j] + h * down[j] * stage[j - 1]) * pivot[j]
            for j in range(count - 2, 0, -1):
                stage[j] += ratio[j] * stage[j + 1]
            for j in range(count):
                if is_second:
                    values[j] = stage[j]
                else:
                    stage[j] = values[j] + (stage[j] - values[j]) * (1.0 / gamma - 1.0)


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
            _interpolated(*each, log_strikes, slopes)
            for each in _solutions(self.surface, self.horizon)
        )
        rough, best = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
        return best, np.abs(best - rough) / 4 + np.abs(fine - middle) / 100 + 1e-11


def _interpolated(k: Floats, values: Floats, at: Floats, slopes: bool) -> Floats:
    """By a quintic in the strike through the nearest nodes. It takes out the kink at the money."""
    strikes, wanted = np.exp(k), np.exp(at.clip(k[0], k[-1]))[:, None]
    near = (np.searchsorted(k, at) - 3).clip(0, len(k) - 6)[:, None] + np.arange(6)
    side = np.where(wanted > 1, 1.0, -1.0)
    smooth = values[near] + np.maximum(side * (1 - strikes[near]), 0)
    width = strikes[near[:, -1:]] - strikes[near[:, :1]]
    powers = ((strikes[near] - wanted) / width)[:, :, None] ** np.arange(6)
    series = np.linalg.solve(powers, smooth[:, :, None])[:, :, 0]
    return np.asarray(series[:, 1] / width[:, 0] if slopes else series[:, 0])
