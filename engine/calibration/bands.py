"""What quotes ask of the martingale X: at each strike and expiry, a band of implied deviations."""

from typing import NamedTuple

import numpy as np

from engine.analytic.black import deviation_of_log, log_vega, price_over_vega
from engine.calibration.chain import Chain
from engine.core.arrays import Floats

_TOLERANCE = 0.0025  # relative, either side of a volatility that has no bid and ask
_NARROWEST = 0.0005  # relative: half a spread


class Bands(NamedTuple):
    """A deviation is Black's volatility times √maturity. `weights` are the quotes' own."""

    years: Floats
    k: Floats
    middles: Floats
    half_widths: Floats
    weights: Floats
    has_spread: np.ndarray

    @classmethod
    def of(cls, chain: Chain, rows: np.ndarray) -> "Bands":
        years, has_spread = chain.quotes.years[rows], chain.quotes.has_spread[rows]
        sides = np.stack((chain.bid_volatilities[rows], chain.ask_volatilities[rows]))
        quoted = np.where(has_spread, sides, chain.volatilities[rows]) * np.sqrt(years)
        k, units = chain.k[rows], chain.log_units[rows]
        # Beside large dividends, a quote can be worth more than any option on X.
        low, high = np.fmin(_restated(quoted, chain.quoted_k[rows], k, -units), 10.0)
        middles = (low + high) / 2
        half_widths = np.fmax(
            (high - low) / 2, np.where(has_spread, _NARROWEST, _TOLERANCE) * middles
        )
        return cls(years, k, middles, half_widths, chain.quotes.weights[rows], has_spread)

    def take(self, rows: np.ndarray) -> "Bands":
        return Bands(*(column[rows] for column in self))

    def by_expiry(self) -> list[np.ndarray]:
        """The rows of each, in order of time and then of strike."""
        order = np.lexsort((self.k, self.years))
        return np.split(order, np.flatnonzero(np.diff(self.years[order])) + 1)


def quoted_volatilities(chain: Chain, rows: np.ndarray, deviations: Floats) -> Floats:
    """From deviations of X to the volatilities that the market would quote for the stock."""
    quoted = _restated(deviations, chain.k[rows], chain.quoted_k[rows], chain.log_units[rows])
    return np.asarray(quoted / np.sqrt(chain.quotes.years[rows]))


@np.errstate(all="ignore")
def _restated(deviations: Floats, k: Floats, other_k: Floats, log_units: Floats) -> Floats:
    if not log_units.any():
        return deviations
    log_prices = log_vega(deviations, k) + np.log(price_over_vega(deviations, k))
    return deviation_of_log(log_prices + log_units, other_k)
