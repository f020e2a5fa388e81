"""Schemes that leave one Gaussian direction of their noise to be integrated in closed form.

Given the variances' paths, the log-prices are Gaussian. Add the drift λ·g(t) to the noise that is
left, and each log-price gains λ·exposure(t), where the exposure is positive. The part of the drawn
noise that lies along g is normal, so it can be taken out and λ integrated over in its place. Every
price rises with λ, so a barrier or a call level is a threshold of λ, and a payoff that jumps
becomes a sum of normal distribution functions. This is preintegration (Griewank, Kuo, Leövey and
Sloan 2018).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.schemes.base import Excursions, GaussianDirection, Scheme, Stack, State
from engine.schemes.joint import Joint
from engine.schemes.stock import GaussianScheme, StockScheme

_LEAST_EXPOSURE = {8: 1e-24, 4: 1e-12}  # by precision: keeps thresholds finite where nothing varies
_CERTAIN = 1e60  # the information of a λ that is 0


@dataclass(frozen=True)
class Preintegrating(Scheme):
    """This one integrates nothing: λ is 0, and a threshold is a plain comparison."""

    inner: StockScheme | Joint

    @property
    def factors(self) -> int:
        return self.inner.factors

    @property
    def work(self) -> float:
        return self.inner.work + 2.0 * len(self.inner.parts)

    @property
    def smooths(self) -> bool:
        return type(self) is not Preintegrating

    def order(self, horizon: float) -> float:
        return self.inner.order(horizon)

    def resolution(self, horizon: float) -> float:
        return self.inner.resolution(horizon)

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        return self.inner.excursions(horizon)

    def allows_single_precision(self, horizon: float) -> bool:
        return self.inner.allows_single_precision(horizon)

    @property
    def mixing(self) -> Hashable:
        return self.inner.mixing

    def correlate(self, normals: Floats) -> Floats:
        return self.inner.correlate(normals)

    def start(self, paths: int, dtype: Precision = float) -> State:
        state = self.inner.start(paths, dtype)
        return state._replace(
            direction=GaussianDirection(np.ones_like(state.x), np.zeros(paths, dtype), _CERTAIN)
        )

    def step(self, state: State, dw: Floats, h: float) -> State:
        return self.inner.step(state, dw, h)._replace(direction=state.direction)


@dataclass(frozen=True)
class _OneAsset(Preintegrating):
    """g is each step's own loading. The final price then depends on λ and the variance alone."""

    inner: GaussianScheme

    def start(self, paths: int, dtype: Precision = float) -> State:
        least = np.full(paths, _LEAST_EXPOSURE[np.dtype(dtype).itemsize], dtype)
        return self.inner.start(paths, dtype)._replace(
            direction=GaussianDirection(least, np.zeros(paths, dtype), least)
        )

    def step(self, state: State, dw: Floats, h: float) -> State:
        assert state.direction is not None
        factor, drift, loading, step_variance = self.inner.move(state.factor, dw[0], h)
        x = loading * dw[1]
        score = state.direction.score + x
        x += drift
        x += state.x
        loading *= loading
        loading *= h
        loading += state.direction.exposure
        return State(x, factor, step_variance, 0.0, GaussianDirection(loading, score, loading))


@dataclass(frozen=True)
class _SeveralAssets(Preintegrating):
    """g is constant. It raises every asset's own Brownian motion alike, and moves no variance."""

    inner: Joint
    rises: tuple[float, ...]  # of each asset's residual noise, for a unit of g
    weights: tuple[float, ...]  # of the rows of the noise, in the Brownian motion along g

    @property
    def family(self) -> Hashable:
        return self.mixing, self.rises, self.weights

    def stacked(self, family: Sequence[Self]) -> Stack:
        if len(family) == 1:
            return super().stacked(family)
        pairs = [list(enumerate(scheme.inner.parts)) for scheme in family]
        distinct = list(dict.fromkeys(pair for each in pairs for pair in each))
        assets, parts = zip(*distinct, strict=True)
        # The first rows are this scheme's own, so they alone carry the score.
        scheme = _SeveralAssets(
            replace(self.inner, parts=parts),
            tuple(self.rises[asset] for asset in assets),
            self.weights,
        )
        noise_rows = np.array([2 * asset + row for asset in assets for row in (0, 1)])
        return Stack(
            scheme, noise_rows, [np.array([distinct.index(p) for p in each]) for each in pairs]
        )

    def start(self, paths: int, dtype: Precision = float) -> State:
        state = self.inner.start(paths, dtype)
        least = np.full_like(state.x, _LEAST_EXPOSURE[state.x.itemsize])
        return state._replace(direction=GaussianDirection(least, np.zeros(paths, dtype), 0.0))

    def step(self, state: State, dw: Floats, h: float) -> State:
        assert state.direction is not None
        before, score, time = state.direction
        moved, exposure = self.inner.step_with_loadings(state, dw, h)
        exposure *= np.array(self.rises, dw.dtype)[:, None] * h
        exposure += before
        weights = np.array(self.weights, dw.dtype)
        score = score + np.einsum("i,in->n", weights, dw[: len(weights)])
        return moved._replace(direction=GaussianDirection(exposure, score, time + h))


@lru_cache(maxsize=64)
def preintegrating(scheme: StockScheme | Joint, *, smooth: bool) -> Preintegrating:
    """It integrates nothing unless `smooth`, nor where the model offers no such direction."""
    if smooth and isinstance(scheme, GaussianScheme):
        return _OneAsset(scheme)
    if not (smooth and isinstance(scheme, Joint)):
        return Preintegrating(scheme)
    rests = np.array([1 - part.rho**2 for part in scheme.parts]) ** 0.5
    rising = (isinstance(p, GaussianScheme) and p.has_positive_loading for p in scheme.parts)
    if rests.min() < 1e-3 or not all(rising):
        return Preintegrating(scheme)
    mixing, wanted = scheme.correlate(np.eye(scheme.factors)), np.zeros(scheme.factors)
    wanted[1::2] = 1 / rests
    inverse = np.linalg.pinv(mixing, rcond=1e-6)
    direction = inverse @ wanted
    if np.abs(mixing @ direction - wanted).max() > 1e-7 * wanted.max():
        return Preintegrating(scheme)
    length = np.linalg.norm(direction)
    rises, weights = wanted[1::2] / length, direction @ inverse / length
    return _SeveralAssets(scheme, tuple(rises.tolist()), tuple(weights.tolist()))
