"""Dupire's equation from expiry to expiry, read as implied deviations. One grid serves them all."""

import math
from dataclasses import dataclass

import numpy as np

from engine.analytic.black import deviation_of_log, price_over_vega
from engine.analytic.dupire import Solution, Stencil, extrapolated, time_steps
from engine.calibration.bands import Bands
from engine.core.arrays import Floats
from engine.market.surface import Surface

Row = tuple[Floats, Floats]  # log X, and the volatilities there

_SPACING = 0.05  # of the coarse grid, in asinh(k/scale)
_MARGIN = 8.0  # deviations, beyond every quote
_STEPS, _LEAST_STEPS = 16, 3  # of the coarse grid: to an expiry from today, and from the last


@dataclass(frozen=True)
class Front:
    """The options at one time, on a grid and on one twice as fine."""

    time: float
    coarse: Solution
    fine: Solution

    @classmethod
    def today(cls, bands: Bands, finer: int = 1) -> "Front":
        scale = max(float(bands.middles.min()) / 2, 1e-6)
        margins = _MARGIN * bands.middles
        ends = np.array([np.max(side * bands.k + margins) for side in (-1, 1)])
        below, above = np.arcsinh(ends.clip(margins.max(), None).clip(0, 30) / scale) / _SPACING
        nodes = scale, math.ceil(below), math.ceil(above), _SPACING
        return cls(0.0, Solution.today(*nodes, finer), Solution.today(*nodes, 2 * finer))

    def steps(self, end: float, finer: int) -> Floats:
        count = _LEAST_STEPS + int(_STEPS * (1 - math.sqrt(self.time / end)))
        return time_steps(self.time, end, count * finer)

    def advanced(self, row: Row, end: float, finer: int = 1) -> "Front":
        coarse = self.coarse.advanced(row, self.steps(end, finer))
        return Front(end, coarse, self.fine.advanced(row, self.steps(end, 2 * finer)))


class Smile:
    """Reads fronts at the strikes of one expiry."""

    def __init__(self, front: Front, bands: Bands) -> None:
        self._k, self._guess = bands.k, bands.middles
        self._stencils = Stencil(front.coarse.k, bands.k), Stencil(front.fine.k, bands.k)

    def deviations(self, front: Front) -> tuple[Floats, Floats]:
        """And their errors. Far out, a deviation extrapolates better than a price does."""
        prices = np.stack(
            (self._stencils[0](front.coarse.values), self._stencils[1](front.fine.values))
        )
        most = -np.abs(self._k) / 2 - 1e-9
        log_prices = np.minimum(np.log(np.maximum(prices, 1e-300)) - self._k / 2, most)
        coarse, fine = deviation_of_log(log_prices, self._k, self._guess)
        return np.maximum(extrapolated(coarse, fine), fine / 2), np.abs(fine - coarse) / 3

    def jacobian(self, front: Front, slopes: Floats, deviations: Floats) -> Floats:
        """From the derivatives of the coarse solution."""
        stencil = self._stencils[0]
        prices = np.maximum(stencil(front.coarse.values), 1e-200)
        rates = (stencil.of_changes(slopes) / prices[:, None]).clip(-1e4, 1e4)
        return np.asarray(rates * price_over_vega(deviations, self._k)[:, None])


def implied_deviations(surface: Surface, bands: Bands) -> tuple[Floats, Floats]:
    """And their errors, at the bands' strikes and expiries, on grids twice as fine as a fit's."""
    front, found = Front.today(bands, finer=2), np.empty((2, len(bands.k)))
    for rows in bands.by_expiry():
        expiry = float(bands.years[rows[0]])
        while front.time < expiry:
            row = int(np.searchsorted(surface.times[:-1], front.time, side="right"))
            end = expiry if row == len(surface.times) - 1 else min(surface.times[row], expiry)
            front = front.advanced(surface.rows[row], end, finer=2)
        found[:, rows] = Smile(front, bands.take(rows)).deviations(front)
    return found[0], found[1]
