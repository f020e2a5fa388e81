"""Sums over the returns between a contract's dates."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats, capped_exp
from engine.core.grid import Monitoring
from engine.kernels.sums import sum_of_rows
from engine.models.prices import Prices
from engine.paths.log_price import LogPrice, ex_dividend_steps
from engine.paths.monitored_steps import monitored_steps
from engine.paths.statistic import Measure, Statistic
from engine.schemes.tiles import Grid, Paths


@dataclass(frozen=True)
class ClippedReturns(Statistic):
    """The sum of each period's return, clipped. The grid must hold every date.

    `start` is the logarithm of the price, over today's, from which the first period runs.
    """

    prices: Prices
    resets: Monitoring
    start: float
    floor: float
    cap: float

    def on(self, grid: Grid) -> Measure:
        log_price = LogPrice(self.prices, grid)
        points = 1 + monitored_steps(self.resets, grid.times).watched

        def measure(paths: Paths) -> Floats:
            logs = np.diff(log_price(paths)[0][points], axis=0, prepend=grid.real(self.start))
            returns = (capped_exp(logs) - 1).clip(self.floor, self.cap)
            return sum_of_rows(np.ones(len(points)), returns)

        return measure


@dataclass(frozen=True)
class SquaredReturns(Statistic):
    """The sum of squared log-returns. Continuously, that is ∫v dt and the dividends' drops.

    A grid that lacks some of the dates takes the continuous sum in its place.
    """

    prices: Prices
    observations: Monitoring
    start: float = 0.0  # returns count from then. On dates, it is the first of them, or 0.

    def on(self, grid: Grid) -> Measure:
        watch, after = monitored_steps(self.observations, grid.times), LogPrice(self.prices, grid)
        before, drops = (
            LogPrice(self.prices, grid, cum=True),
            1 + ex_dividend_steps(self.prices, grid),
        )
        points = np.append(0, 1 + watch.watched)[int(self.start > 0) :]
        counted = ((grid.times[1:] - self.start) / grid.steps).clip(0, 1)
        drops = drops[counted[drops - 1] > 0.5]

        def continuously(paths: Paths) -> Floats:
            logs, variance = before(paths)
            total = sum_of_rows(counted, variance)
            if len(drops):
                total += np.square(after(paths)[0][drops] - logs[drops]).sum(axis=0)
            return total

        def on_dates(paths: Paths) -> Floats:
            returns = np.diff(after(paths)[0][points], axis=0)
            return sum_of_rows(np.ones(len(returns)), returns * returns)

        return continuously if self.observations.times is None or watch.inside.any() else on_dates
