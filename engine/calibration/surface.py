"""Heston's implied volatilities for a whole surface at once, and their Jacobian.

In the terms of `engine.analytic.black`, the price of the option that is out of the money is

    black(√w, k) + 1/(2πi) ∫ (M(z) - exp(w·z(z - 1)/2)) exp((½ - z)k) / (z(z - 1)) dz

where M is the moment generating function. Black's part takes the poles out, so the contour may
cross the real axis wherever M is finite. Prices are kept as logarithms, which do not underflow.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.analytic.black import deviation_of_log, log_vega, price_over_vega
from engine.calibration.contours import Contours, saddle_contours, shared_contours
from engine.calibration.cumulant import Cumulant, Parameters
from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint

# A price in doubt goes on to the next: the step in y, how far to go over a contour's cutoff, and
# whether on the shared contour.
_ATTEMPTS = ((0.15, 1.0, True), (0.07, 4.0, True), (0.05, 8.0, False), (0.01, 1000.0, False))
_BLOCK = 3000  # strikes at a time, over the step: bounds the memory
_LEAST = Parameters(v0=1e-12, kappa=1e-8, theta=0.0, sigma=1e-8, rho=-1 + 1e-9)
TOLERANCE = 1e-7


class Smiles(NamedTuple):
    volatilities: Floats
    jacobian: Floats  # a row for each quote, and a column for each of the `Parameters`
    errors: Floats  # relative, of the volatilities


class Surface:
    """Options by their maturities and log-strikes.

    With cash dividends, the model's `k` is of the price less their value, and `quoted_k` of the
    price itself. `log_units` takes an option's value from the one's terms to the other's.
    """

    def __init__(self, years: Floats, k: Floats, quoted_k: Floats, log_units: Floats) -> None:
        self.years, self.k, self._quoted_k, self._log_units = years, k, quoted_k, log_units
        self._maturities, self._rows = np.unique(years, return_inverse=True)
        self._roots = np.sqrt(years)

    def take(self, quotes: np.ndarray) -> "Surface":
        columns = self.years, self.k, self._quoted_k, self._log_units
        return Surface(*(column[quotes] for column in columns))

    @np.errstate(all="ignore")
    def smiles(
        self, p: Parameters, guess: Floats | None = None, tolerance: float = TOLERANCE
    ) -> Smiles:
        """`guess` is at the volatilities, and only saves time. `tolerance` is relative, of them."""
        p = Parameters._make(map(max, p._replace(rho=min(p.rho, -_LEAST.rho)), _LEAST))
        contours, taken = shared_contours(p, self._maturities, self._rows, self.k)
        table = np.empty((len(taken), 7))
        doubtful = taken.argsort()
        for step, further, shared in _ATTEMPTS:
            for part in _blocks(doubtful, step):
                k = self.k[part]
                if shared:
                    used, rows = np.unique(taken[part], return_inverse=True)
                    along = contours.take(used)
                else:
                    along, rows = saddle_contours(p, self.years[part], k), np.arange(len(k))
                table[part] = _invert(p, along, rows, k, step, further)
            if not len(doubtful := doubtful[~(table[doubtful, 1] < tolerance)]):
                break
        log_prices = table[:, 0] + self._log_units
        start_from = None if guess is None else guess * self._roots
        deviations = deviation_of_log(log_prices, self._quoted_k, start_from)
        per_log = price_over_vega(deviations, self._quoted_k) / self._roots
        return Smiles(deviations / self._roots, table[:, 2:] * per_log[:, None], table[:, 1])


def _blocks(quotes: np.ndarray, step: float) -> Iterator[np.ndarray]:
    size = round(_BLOCK * step)
    for start in range(0, len(quotes), size):
        checkpoint()
        yield quotes[start : start + size]


def _invert(
    p: Parameters, contours: Contours, taken: np.ndarray, k: Floats, step: float, further: float
) -> Floats:
    """Columns: the log-price, the volatility's error, and the log-price's gradient."""
    offsets, weights = contours.nodes(step, further)
    count = offsets.shape[1]
    cumulant, variance = Cumulant(p, contours.alpha + offsets, contours.years), contours.variance
    weights /= math.pi * cumulant.c
    # A turned contour's M can be far from 1 while its product with the strike's kernel is not.
    shift = np.zeros(len(weights))
    shift[taken] = k
    common = offsets * -shift[:, None] - contours.cumulant
    heston = np.exp(cumulant.value + common) * weights
    rows = np.zeros((len(weights), 8, count), complex)
    # Far from the poles Black's part is not needed, and would only oscillate.
    near = np.abs(contours.alpha - 0.5) < 1 + 4 / np.sqrt(variance)
    normal = np.exp(cumulant.c * (variance / 2) + common, where=near, out=np.zeros_like(heston))
    rows[:, 0] = heston - normal * weights
    rows[:, 1, ::2] = 2 * rows[:, 0, ::2]
    rows[:, 2, -1] = rows[:, 0, -1]
    for row, derivative in enumerate(cumulant.gradient(), 3):
        np.multiply(heston, derivative, out=rows[:, row])
    exponents = offsets[taken] * (shift[taken] - k)[:, None]
    np.minimum(exponents.real, 600.0, out=exponents.real)
    sums = (rows[taken] @ np.exp(exponents)[:, :, None])[:, :, 0]

    log_size = contours.cumulant[taken, 0] + (0.5 - contours.alpha[taken, 0]) * k
    deviation = np.sqrt(variance[taken, 0])
    control = np.exp(log_vega(deviation, k) - log_size) * price_over_vega(deviation, k)
    control *= near[taken, 0]
    prices = control + sums[:, 0].real
    table: Floats = sums[:, 1:].real / prices[:, None]
    table[:, 0] = np.log(prices) + log_size
    # Halving the step squares the rule's error, but for a factor that is allowed for here.
    errors = np.abs((sums[:, 1] - sums[:, 0]).real) / prices
    rounding = 1e-15 * (control + np.abs(heston[taken, 0]) * count) * (1 + np.abs(log_size))
    errors = np.minimum(errors, 30 * errors**2) + (10 * np.abs(sums[:, 2]) + rounding) / prices
    # Both rules err alike if the integrand turns full circle from one node to the next.
    resolved = np.abs(cumulant.value[taken, 1].imag - offsets[taken, 1].imag * k) < 1.5
    table[:, 1] = np.where(resolved & (prices > 0), errors / np.maximum(1, -table[:, 0]), np.inf)
    return table
