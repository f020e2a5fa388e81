"""Where barriers and call levels cut the direction that a `Preintegrating` scheme integrates.

While a path is followed, a threshold is a value of λ. It is reported as a value of the standard
normal z that λ stands for.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.analytic.options import Gaussian
from engine.core.arrays import Floats, capped_exp
from engine.models.prices import TOUCHING, Prices
from engine.paths.walker import Noise, Statistic, Tracker
from engine.schemes.base import GaussianDirection, State
from engine.schemes.preintegration import Preintegrating

FAR = 38.0  # Φ is 0 or 1 beyond this
_FALL_SPARED = 0.2  # of the fall of a variance on the way to a barrier, since 0 stops it. Measured.
_NEWTON_STEPS = 3


def standardised(threshold: Floats, direction: GaussianDirection | None) -> Floats:
    assert direction is not None
    root = np.sqrt(np.asarray(direction.information, float))
    return np.asarray(np.clip(threshold * root + direction.score / root, -FAR, FAR))


class LogPriceGivenZ(NamedTuple):
    """The final x is centre + slope·z. `drawn` is the z of the path as it was simulated."""

    centre: Floats
    slope: Floats
    drawn: Floats


@dataclass(frozen=True)
class FinalLogPrice(Statistic):
    allows_single_precision = True

    @property
    def work(self) -> float:
        return 0.0

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _FinalLogPriceTracker()


class _FinalLogPriceTracker:
    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._state = state

    def value(self) -> LogPriceGivenZ:
        x, direction = self._state.x, self._state.direction
        assert direction is not None
        root = np.sqrt(np.asarray(direction.information, float))
        slope, drawn = direction.exposure / root, direction.score / root
        return LogPriceGivenZ(x - slope * drawn, slope, drawn)


@dataclass(frozen=True)
class FinalLaw(FinalLogPrice):
    """The mean and variance, over z, of the final x or of one of its rows."""

    row: int | None

    def tracker(self, times: Floats, start: State) -> Tracker:
        return _FinalLawTracker(self.row)


class _FinalLawTracker:
    def __init__(self, row: int | None) -> None:
        self._line, self._row = _FinalLogPriceTracker(), slice(None) if row is None else row

    def observe(self, point: int, state: State, noise: Noise) -> None:
        self._line.observe(point, state, noise)

    def value(self) -> Gaussian:
        centre, slope, _ = self._line.value()
        return centre[self._row], slope[self._row] ** 2


class BarrierThreshold(NamedTuple):
    """The λ at which a price is at a level. Outside a basket, each asset has a row."""

    at: Floats
    slope: Floats  # of the price in λ, in the unit of `variance`
    variance: Floats  # of the price over the last step


class BarrierLevel:
    """A level of the underlying, at some times. `side` is that from which touching it counts."""

    def __init__(
        self,
        scheme: Preintegrating,
        prices: Prices,
        level: Floats | float,
        side: int,
        times: Floats,
        start: State,
        *,
        cum: bool = False,
    ) -> None:
        self._prices = prices
        self._correlation = np.array(scheme.inner.correlation, start.x.dtype)
        scales, cushions = prices.along(times, cum=cum)
        self._scales = scales.astype(start.x.dtype)
        levels = np.reshape(level - side * TOUCHING * np.abs(level), (-1, 1))
        self._targets: list[Any] | Floats
        if prices.is_basket:
            self._targets = (levels[:, 0] - cushions.sum(axis=1)).tolist()
        else:
            # A level below the dividends to come is one that the price is always above.
            logs = np.log(np.maximum(levels - cushions, 1e-200) / scales).astype(start.x.dtype)
            self._targets = logs[:, 0].tolist() if prices.is_single else logs[:, :, None]
        leans = np.array([[part.variance_slope] for part in scheme.inner.parts], start.x.dtype)
        # How a step's variance grows with the log-price. In a basket the assets' parts offset.
        self.lean = 0.0 if prices.is_basket else leans.item() if prices.is_single else leans
        towards = np.multiply(side, self.lean, dtype=start.x.dtype)
        self.bridge_lean = (towards - _FALL_SPARED * np.minimum(towards, 0)) / 2

    def threshold(self, point: int, state: State) -> BarrierThreshold:
        assert state.direction is not None
        exposure, variance = state.direction.exposure, np.asarray(state.step_variance)
        if not self._prices.is_basket:
            at = self._targets[point] - state.x
            at /= exposure
            return BarrierThreshold(at, exposure, variance)
        scales, target = self._scales[point][:, None], self._targets[point]
        values = scales * capped_exp(state.x)
        if scales.min() < 0:  # a spread: it is not smoothed, and λ is a sum of money
            at, slope = target - values.sum(axis=0), np.ones_like(values[0])
        else:
            at = np.zeros_like(values[0])
            for step in range(
                _NEWTON_STEPS
            ):  # on the logarithm, which is convex and nearly straight
                values = values if step == 0 else scales * capped_exp(state.x + at * exposure)
                total = values.sum(axis=0) + 1e-30
                values = values / total
                slope = np.einsum("in,in->n", values, exposure) + 1e-30
                at += (math.log(max(target, 1e-200)) - np.log(total)) / slope
        moves = values * np.sqrt(variance)
        variance = np.einsum("in,in->n", np.einsum("ij,jn->in", self._correlation, moves), moves)
        return BarrierThreshold(at, slope, np.maximum(variance, 0.0))

    def of_underlying(self, at: Floats) -> Floats:
        """The lowest price is above a level once every one is, and the highest once any is."""
        if at.ndim == 1 or self._prices.is_single:
            return at
        return np.asarray(at.max(axis=0) if self._prices.kind == "min" else at.min(axis=0))
