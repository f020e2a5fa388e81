"""Fits a local volatility's rows, one expiry after another, by Gauss-Newton on Dupire's equation.

The unknowns are the logarithms of the row's own values, so the grid that comes out is the model,
and is free of arbitrage whatever the quotes are. A row minimises its misses plus its roughness.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.analytic.black import log_vega
from engine.calibration.bands import Bands
from engine.calibration.sweep import Front, Row, Smile
from engine.core.arrays import Floats
from engine.market.surface import Surface

# Knots are evenly spaced in u = asinh(k/deviation), with the expiry's deviation at the money.
_SPACING, _MOST_KNOTS = 0.2, 36
_LEAST_REACH, _WING = 1.6, 0.3  # in u: from the money, and beyond the last quote
_VOLATILITIES = 0.002, 10.0
_DIGITS = 5

# Weights in the loss. Those of roughness are on integrals over u, of the log volatility's...
_CURVATURE = 1.0  # second derivative
_WING_SLOPE = 10.0  # first, beyond the quotes
_TILT, _SHIFT = 1.0, 1.0  # change from the row before: its slope, and itself
_CENTRE = 10.0  # an expiry's mean squared distance from the middles, in half-widths
_EDGE = 10.0  # each quote's squared distance beyond `_INSIDE`
_INSIDE = 0.7  # of a half-width
_OUTLIER = 0.5  # half-widths, beyond which a quote pulls less and less
_LEAST_PRICE = 1e-8  # of the forward: a band is at least so wide

_ITERATIONS, _REWEIGHTINGS = 12, 8
_LONGEST_STEP, _SETTLED = 1.0, 0.003  # in log volatility


class FittedRow(NamedTuple):
    moneyness: list[float]
    values: list[float]
    time: float
    deviation: float

    @property
    def row(self) -> Row:
        return np.log(self.moneyness), np.array(self.values)


@dataclass(frozen=True)
class Bootstrap:
    """A task: the rows for these expiries, which follow the `front` and the row `before` it."""

    front: Front
    before: FittedRow | None
    expiries: list[Bands]

    @property
    def work(self) -> float:
        return sum(1e7 + 2e4 * len(bands.k) for bands in self.expiries)

    def __call__(self) -> tuple[Front, list[FittedRow]]:
        front, before, rows = self.front, self.before, []
        for bands in self.expiries:
            rows.append(before := _RowFit(front, before, bands).best())
            front = front.advanced(before.row, before.time)
        return front, rows


def surface_of(rows: list[FittedRow]) -> Surface:
    return Surface(
        times=[row.time for row in rows],
        moneyness=[row.moneyness for row in rows],
        values=[row.values for row in rows],
    )


class _Trial(NamedTuple):
    logs: Floats
    misses: Floats  # from the middles, in half-widths
    jacobian: Floats


class _RowFit:
    def __init__(self, front: Front, before: FittedRow | None, bands: Bands) -> None:
        self._front, self._bands, self._smile = front, bands, Smile(front, bands)
        self._time = time = float(bands.years[0])
        nearest = np.argsort(np.abs(bands.k), kind="stable")[:3]
        self._deviation = deviation = float(np.median(bands.middles[nearest]))
        quoted = np.arcsinh(bands.k / deviation)
        self._moneyness = _knots(quoted, deviation)
        self._knots = np.log(self._moneyness)
        u = np.arcsinh(self._knots / deviation)
        self._hats = np.stack(
            [np.interp(front.coarse.k, self._knots, e) for e in np.eye(len(u))], 1
        )

        vegas = np.exp(log_vega(bands.middles, bands.k).clip(-200) + bands.k / 2)
        self._widths = np.hypot(bands.half_widths, _LEAST_PRICE / vegas)
        self._weights = bands.weights / bands.weights.mean()

        if before:
            knots, values = before.row
            self._prior = np.interp(u, np.arcsinh(knots / before.deviation), np.log(values))
        else:
            self._prior = np.full(len(u), math.log(deviation / math.sqrt(time)))
        self._bending, self._change = _roughness(u, quoted, trust=1.0 if before else 0.01)

    def best(self) -> FittedRow:
        trial = self._trial(self._prior)
        for iteration in range(_ITERATIONS):
            # Nothing is an outlier until the row is near the quotes.
            outlier = max(_OUTLIER, float(np.median(np.abs(trial.misses))) * (iteration < 4) * 2)
            step, loss = self._step(trial, outlier), self._loss(trial, outlier)
            for fraction in (1.0, 0.4, 0.1):
                if self._loss(tried := self._trial(trial.logs + fraction * step), outlier) < loss:
                    trial = tried
                    break
            if outlier == _OUTLIER and (tried is not trial or np.abs(step).max() < _SETTLED):
                break
        values = _rounded(np.exp(trial.logs), _DIGITS)
        return FittedRow(self._moneyness, values, self._time, self._deviation)

    def _trial(self, logs: Floats) -> _Trial:
        logs = logs.clip(*np.log(_VOLATILITIES))
        start, end, row = self._front, self._time, (self._knots, np.exp(logs))
        fractions = self._hats * row[1]
        loadings = 2 * fractions / fractions.sum(axis=1, keepdims=True)
        coarse, slopes = start.coarse.with_slopes(row, start.steps(end, 1), loadings)
        front = Front(end, coarse, start.fine.advanced(row, start.steps(end, 2)))
        deviations, _ = self._smile.deviations(front)
        jacobian = self._smile.jacobian(front, slopes, deviations) / self._widths[:, None]
        return _Trial(logs, (deviations - self._bands.middles) / self._widths, jacobian)

    def _loss(self, trial: _Trial, outlier: float) -> float:
        """Cauchy's, of each miss and of what it has beyond the band's inside."""
        logs, change, misses = trial.logs, trial.logs - self._prior, trial.misses
        centre = _CENTRE / len(misses) * _cauchy(misses, 4 * outlier)
        edge = _EDGE * _cauchy(_beyond(misses), outlier)
        roughness = logs @ self._bending @ logs + change @ self._change @ change
        return float(self._weights @ (centre + edge) + roughness)

    def _step(self, trial: _Trial, outlier: float) -> Floats:
        """Minimises that loss with the misses taken as linear, by reweighted least squares."""
        logs, jacobian, step = trial.logs, trial.jacobian, np.zeros(len(trial.logs))
        stiffness = self._bending + self._change
        pull = self._bending @ logs + self._change @ (logs - self._prior)
        for _ in range(_REWEIGHTINGS):
            misses = trial.misses + jacobian @ step
            beyond = _beyond(misses)
            centre = self._weights * _CENTRE / len(misses) / (1 + (misses / (4 * outlier)) ** 2)
            edge = self._weights * _EDGE / (1 + (beyond / outlier) ** 2)
            gradient = jacobian.T @ (centre * misses + edge * beyond) + pull + stiffness @ step
            # A quote that is about to leave the inside already stiffens the step.
            near = np.minimum(np.abs(misses) / _INSIDE, 1) ** 4
            hessian = (jacobian.T * (centre + edge * near)) @ jacobian + stiffness
            step -= np.linalg.solve(hessian, gradient)
        return np.asarray(step / max(np.abs(step).max() / _LONGEST_STEP, 1))


def _knots(quoted: Floats, deviation: float) -> list[float]:
    """As moneyness, rounded as the model has it."""
    furthest = math.asinh(10 / deviation)
    low = max(min(quoted.min() - _WING, -_LEAST_REACH), -furthest)
    high = min(max(quoted.max() + _WING, _LEAST_REACH), furthest)
    spacing = max(_SPACING, (high - low) / _MOST_KNOTS)
    u = spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1)
    digits = max(_DIGITS, 3 - math.floor(math.log10(deviation * spacing)))
    return sorted(set(_rounded(np.exp((deviation * np.sinh(u)).clip(-13, 13)), digits)))


def _roughness(u: Floats, quoted: Floats, trust: float) -> tuple[Floats, Floats]:
    """Quadratic forms: of a row's log volatilities, and of their change from the row before."""
    gaps, middles, identity = np.diff(u), (u[1:] + u[:-1]) / 2, np.eye(len(u))
    slopes = np.diff(identity, axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt(np.diff(middles))[:, None]
    in_wing = (middles < quoted.min() - _WING) | (middles > quoted.max() + _WING)
    bending = _CURVATURE * bends.T @ bends + _WING_SLOPE * (slopes.T * gaps * in_wing) @ slopes
    change = _TILT * (slopes.T * gaps) @ slopes + _SHIFT * gaps.mean() * identity
    return bending, trust * change


def _beyond(misses: Floats) -> Floats:
    return np.asarray(misses - misses.clip(-_INSIDE, _INSIDE))


def _cauchy(x: Floats, scale: float) -> Floats:
    return np.asarray(scale**2 * np.log1p((x / scale) ** 2))


def _rounded(numbers: Floats, digits: int) -> list[float]:
    return [float(f"{each:.{digits}g}") for each in numbers.tolist()]
