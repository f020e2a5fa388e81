"""One stock's log-price on a grid, where curves or dividends set it apart from a scheme's x."""

import numpy as np

from engine.kernels.compiler import Row, Table, kernel
from engine.kernels.elementary import exp, log
from engine.models.prices import Prices
from engine.schemes.tiles import Grid, Paths


def ex_dividend_steps(prices: Prices, grid: Grid) -> np.ndarray:
    """Those at whose end a dividend goes ex."""
    if prices.is_plain:
        return np.empty(0, np.intp)
    ex, cum = (prices.along(grid.times, cum=cum)[1][1:] for cum in (False, True))
    return np.flatnonzero((ex != cum).any(axis=1))


class LogPrice:
    """Of the price over today's. If `cum`, it is just before any dividend of that time."""

    def __init__(self, prices: Prices, grid: Grid, *, cum: bool = False) -> None:
        self._lines = None
        if not prices.is_plain:
            lines = prices.over(prices.amounts).along(grid.times, cum=cum)
            self._lines = [grid.real(each[:, 0]) for each in lines]

    def __call__(self, paths: Paths) -> tuple[Table, Table]:
        """At each grid point, and its variance over each step."""
        x, variance = paths.x[0], paths.step_variance[0]
        if self._lines is None:
            return x, variance
        logs, scaled = np.empty_like(x), np.empty_like(variance)
        logs[0] = 0.0
        _shaped(self._lines[0], self._lines[1], x, variance, logs, scaled)
        return logs, scaled


@kernel
def _shaped(
    scales: Row, cushions: Row, x: Table, variance: Table, logs: Table, scaled: Table
) -> None:
    """The price is scale·exp(x) + cushion, and only the first part moves."""
    for n in range(len(variance)):
        scale, cushion = scales[n + 1], cushions[n + 1]
        if cushion == 0.0:
            for p in range(x.shape[1]):
                logs[n + 1, p], scaled[n, p] = x[n + 1, p] + log(scale), variance[n, p]
            continue
        for p in range(x.shape[1]):
            moving = scale * exp(x[n + 1, p])
            elasticity = moving / (moving + cushion)
            logs[n + 1, p] = log(moving + cushion)
            scaled[n, p] = elasticity * elasticity * variance[n, p]
