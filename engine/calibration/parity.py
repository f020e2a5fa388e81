"""What put-call parity, call - put = discount·(forward - strike), says of one expiry."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.calibration.quotes import Quotes, by_expiry
from engine.core.arrays import Floats

_TIGHTEST = 2e-5  # of a strike: no pair is taken to be better than this
_NEAREST = 10  # strikes about the money, which give the forward
_SAMPLED = 41  # pairs, which give the first line
_OUTLYING = 4.5  # median absolute residuals, or three standard deviations


class Discount(NamedTuple):
    factor: float
    error: float  # its standard error


class Pairs(NamedTuple):
    """One expiry's strikes that have both a call and a put, in order."""

    years: float
    strikes: Floats
    gaps: Floats  # call less put, at the middles
    widths: Floats  # how far the gap can be from that, within the spreads

    def take(self, pairs: np.ndarray | slice) -> "Pairs":
        return Pairs(self.years, self.strikes[pairs], self.gaps[pairs], self.widths[pairs])

    def discount(self) -> Discount | None:
        """The slope of a weighted line, from which stale pairs are trimmed."""
        if len(self.strikes) < 2:
            return None
        x, y, weights = self.strikes, self.gaps, self.widths**-2
        slope = self.take(slice(None, None, 1 + len(x) // _SAMPLED))._repeated_median()
        residuals = y - slope * x - np.median(y - slope * x)
        for _ in range(2):
            fresh = _fresh(residuals, self.widths)
            if (count := np.count_nonzero(fresh)) < 2:
                return None
            used = weights * fresh
            dx, dy = x - used @ x / used.sum(), y - used @ y / used.sum()
            slope = float(used @ (dx * dy) / (used @ dx**2))
            residuals = dy - slope * dx
        # One more residual, of a third of a spread, so that a few pairs cannot look exact by luck.
        scatter = (used @ residuals**2 + 0.1) / (count - 1)
        return Discount(-slope, float(np.sqrt(scatter / (used @ dx**2))))

    def _repeated_median(self) -> float:
        """Siegel's slope, which stands until half of the pairs are wrong."""
        others = ~np.eye(count := len(self.strikes), dtype=bool)
        rise, run = (np.subtract.outer(z, z)[others] for z in (self.gaps, self.strikes))
        return float(np.median(np.median((rise / run).reshape(count, -1), axis=1)))

    def forward(self, discount: float) -> float:
        """From near the money, where quotes are freshest and early exercise is worth little."""
        each = self.strikes + self.gaps / discount
        forward = float(np.median(each))
        for _ in range(2):
            near = np.argsort(np.abs(self.strikes - forward))[:_NEAREST]
            forward = float(np.median(each[near]))
        fresh = near[_fresh(each[near] - forward, self.widths[near])]
        return float(np.average(each[fresh], weights=self.widths[fresh] ** -2))

    def sides(self, forward: float) -> tuple["Pairs", "Pairs"]:
        """Those whose put is out of the money, and the rest."""
        return self.take(self.strikes < forward), self.take(self.strikes >= forward)


def _fresh(residuals: Floats, widths: Floats) -> np.ndarray:
    misses = np.abs(residuals) / widths
    return np.asarray(misses <= max(1.0, _OUTLYING * float(np.median(misses))))


def pairs_of(quotes: Quotes) -> Iterator[Pairs]:
    """Two series that expire on one day, as SPX and SPXW do, are averaged."""
    usable = (quotes.years > 0) & (quotes.prices > 0) & (quotes.two_sided | ~quotes.has_spread)
    halves = np.nan_to_num(quotes.asks - quotes.bids) / 2
    for rows in by_expiry(quotes, usable, least=2):
        strikes, places = np.unique(quotes.strikes[rows], return_inverse=True)
        cells = 2 * places + quotes.calls[rows]
        counts, prices, widths = (
            np.bincount(cells, column, 2 * len(strikes)).reshape(-1, 2)
            for column in (None, quotes.prices[rows], halves[rows])
        )
        if (both := counts.all(axis=1)).any():
            puts, calls = (prices[both] / counts[both]).T
            width = (widths[both] / counts[both]).sum(axis=1) + _TIGHTEST * strikes[both]
            yield Pairs(float(quotes.years[rows[0]]), strikes[both], calls - puts, width)
