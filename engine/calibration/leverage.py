"""The leverage that gives Heston's model a local volatility's prices: L = σ(t, X) / √E[v | X].

That is Gyöngy's theorem. E[v | X] depends on L, so each row starts from a pass of the forward
equation under the last row's E[v | X]. A row is constant in time, which E[v | X] is not, so it
is then corrected towards the local volatility's prices at its end. The law moves on under the row
as it is returned, and the next row makes up for what this one missed.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from engine.analytic.dupire import cell_variances
from engine.analytic.fokker_planck import Extent, Mesh, Variance, solutions
from engine.calibration.bands import Bands
from engine.calibration.sweep import Front, Smile
from engine.core.arrays import Floats
from engine.market.surface import MAX_ROWS, Surface

_FINER = 3
_MOST_CHANGE = 0.1  # of L², by the correction
_LOG_ROWS, _ROOT_ROWS = 3.0, 6.0  # for a unit of log t, and of √t
_LEAST_HORIZON = 5.0  # years. Beyond the last expiry, rows go on to this or to twice that expiry.
_POINTS, _MOST_A_ROW = 9000, 80  # at up to 15 bytes a point
_TAIL = 1e-5  # of probability, on each side, beyond which the leverage is flat
_LEAST_FRACTION = 0.005  # of E v, that E[v | X] is taken to be
_LOWEST, _HIGHEST = 1e-3, 100.0


def fit_leverage(local: Surface, variance: Variance) -> Surface:
    times = _row_times(local)
    rows = list((_solved_rows if variance.sigma else _scaled_rows)(local, variance, times))
    return Surface(
        times=times,
        moneyness=[row.moneyness.tolist() for row in rows],
        values=[row.values.tolist() for row in rows],
    )


def leveraged_deviations(
    variance: Variance, leverage: Surface, bands: Bands
) -> tuple[Floats, Floats]:
    """And their errors, at the bands' strikes and expiries, on other meshes than the fit's."""
    expiries, found = np.unique(bands.years).tolist(), np.empty((2, len(bands.k)))
    coarse, fine = (solutions(variance, leverage, expiries, finer) for finer in (2, 4))
    for rows, front in zip(bands.by_expiry(), map(Front, expiries, coarse, fine), strict=True):
        found[:, rows] = Smile(front, bands.take(rows)).deviations(front)
    return found[0], found[1]


class _Row(NamedTuple):
    moneyness: Floats
    values: Floats

    def squares(self, k: Floats) -> Floats:
        return _squares((np.log(self.moneyness), self.values), k)


def _squares(row: tuple[Floats, Floats], k: Floats) -> Floats:
    return np.pad(cell_variances(row, k)[1:-1], 1, "edge")


def _spans(
    local: Surface, times: list[float]
) -> Iterator[tuple[float, float, tuple[Floats, Floats]]]:
    """Each row's start and end, and the local volatility's row for that time."""
    for start, end in pairwise([0.0, *times]):
        yield start, end, local.rows[np.searchsorted(local.times[:-1], (start + end) / 2)]


def _scaled_rows(local: Surface, variance: Variance, times: list[float]) -> Iterator[_Row]:
    """With no σ, v only changes the clock, and this is exact at the end of each row."""
    for start, end, (k, volatilities) in _spans(local, times):
        values = volatilities / math.sqrt(variance.mean(start, end))
        yield _Row(_rounded(np.exp(k), 12), _rounded(np.minimum(values, _HIGHEST), 5))


def _solved_rows(local: Surface, variance: Variance, times: list[float]) -> Iterator[_Row]:
    first = local.times[0]
    extent = Extent(first, math.sqrt(local.mean_square(first) * first), times[-1])
    mesh, points = Mesh(variance, extent, _FINER), min(_POINTS // len(times), _MOST_A_ROW)
    k, law, fractions = mesh.k, mesh.start(), np.ones(len(mesh.k))  # E[v | X] over E v
    wanted = mesh.options(law)  # on the same nodes, so that their errors cancel
    for start, end, volatilities in _spans(local, times):
        wanted = wanted.advanced(volatilities, np.diff(mesh.times(start, end)))
        mean = variance.mean(start, end)
        unshared = _squares(volatilities, k) / mean
        masses, variances = mesh.advance(law.copy(), unshared / fractions, start, end)
        reached = _reached(masses, variances)
        found = np.maximum(variances[reached] / masses[reached] / mean, _LEAST_FRACTION)
        fractions = np.interp(k, k[reached], found)

        tried, squares = law.copy(), unshared / fractions
        masses, _ = mesh.advance(tried, squares, start, end)
        before, after = (mesh.options(each).values[reached] for each in (law, tried))
        # An option gains from L² as it does from time, at the pace that it has at the row's end.
        pace = (
            tried[1:-1].sum(axis=1)[reached] * (end - start) / np.maximum(masses[reached], 1e-300)
        )
        gains = np.maximum((after - before) * np.maximum(pace, 1), 1e-300)
        change = (wanted.values[reached] - after).clip(-_MOST_CHANGE * gains, _MOST_CHANGE * gains)
        leverage = np.sqrt(squares[reached] * (1 + change / gains))
        yield (row := _broken_line(k[reached], leverage, masses[reached], points))
        mesh.advance(law, row.squares(k), start, end)


def _row_times(local: Surface) -> list[float]:
    """The local volatility's own, and as many between as let E[v | X] change little in a row."""
    own, last = list(local.times), local.times[-1]
    horizon = max(2 * last, _LEAST_HORIZON)
    beyond = _between(last, horizon, min(math.ceil(2.5 * math.log(horizon / last)), 12))
    ends, times = [own[0] / 16, *own], list[float]()
    for start, end in pairwise(ends):
        count = _LOG_ROWS * math.log(end / start) + _ROOT_ROWS * (end**0.5 - start**0.5)
        times += [*_between(start, end, math.ceil(count)), end]
    times = sorted({ends[0], *times, *beyond, horizon})
    return times if len(times) <= MAX_ROWS else own


def _between(start: float, end: float, parts: int) -> Iterator[float]:
    return map(float, _rounded(np.geomspace(start, end, parts + 1)[1:-1], 4))


def _reached(masses: Floats, variances: Floats) -> slice:
    """The nodes around the median that have enough probability for E[v | X] to be trusted."""
    below = np.cumsum(masses) / masses.sum()
    middle = int(np.argmax(below >= 0.5))
    is_thin = (below < _TAIL) | (below > 1 - _TAIL) | (masses <= 0) | (variances <= 0)
    is_thin[[0, -1]], is_thin[middle - 1 : middle + 2] = True, False
    thin = np.flatnonzero(is_thin)
    return slice(thin[thin < middle].max() + 1, thin[thin > middle].min())


def _broken_line(k: Floats, leverage: Floats, masses: Floats, points: int) -> _Row:
    """The broken line on so many points that is nearest to the leverage, in relative terms."""
    leverage = leverage.clip(_LOWEST, _HIGHEST)
    moneyness = np.unique(_rounded(np.exp(k[_knots(k, leverage, masses, points)]), 5))
    knots = np.log(moneyness)
    values = np.interp(knots, k, leverage)
    if (count := len(knots)) > 1:
        left = (np.searchsorted(knots, k) - 1).clip(0, count - 2)
        b = ((k - knots[left]) / np.diff(knots)[left]).clip(0, 1)
        a, weights = 1 - b, leverage**-2

        def gathered(on_left: Floats, on_right: Floats) -> Floats:
            both = np.append(weights * on_left, weights * on_right)
            return np.asarray(np.bincount(np.append(left, left + 1), both, count))

        misses = leverage - np.interp(k, knots, values)
        bands = gathered(0 * a, a * b), gathered(a * a, b * b) + 1e-3 / values**2
        change = solveh_banded(np.array(bands), gathered(a * misses, b * misses))
        values = (values + change).clip(values / 2, _HIGHEST)
    return _Row(moneyness, _rounded(values, 4))


def _knots(k: Floats, leverage: Floats, masses: Floats, points: int) -> np.ndarray:
    """Nodes that share out a chord's error, which goes as the curvature, where paths go."""
    gaps = np.diff(k)
    bends = np.abs(np.diff(np.diff(leverage) / gaps)) / leverage[1:-1] * (gaps[:-1] + gaps[1:])
    need = np.pad(np.sqrt(bends) + 1e-6, 1, "edge") * np.abs(masses) ** 0.15
    need = need[:-1] + need[1:]
    need += need.mean() / 4
    for _ in range(3):  # no gap between nodes can take more than one
        need = np.minimum(need, need.sum() / points)
    total = np.append(0.0, np.cumsum(need))
    places = np.interp(np.linspace(0, total[-1], points), total, np.arange(len(k)))
    return np.unique(np.rint(places).astype(int))


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()])
