"""The fit of control variates, by least squares on paths of its own."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.driver.hierarchy import LevelTerm
from engine.estimator.antithetic import correction
from engine.estimator.estimand import Estimand
from engine.estimator.sampler import Sampler
from engine.paths.normals import Draw

_RIDGES = np.array([1e-9, 1e-6, 1e-4, 1e-2, 1.0])
_STRETCH = 1.35  # the fit sees wider paths than will come, so that it holds in the tails too
_FIT_KEY, _REFIT_KEY = 2, 3  # set the fits' random numbers apart from those of the levels
_CONTROL_ERROR_FRACTION = 0.05
# A correction costs several times what a payoff does, and is most of a long run on several assets.
_CORRECTION_WEIGHT, _REFIT_CORRECTION_WEIGHT = 3.0, 30.0
_REFIT_WORK = 5e7  # at most, since the first estimate waits for it
_REFIT_GAIN = 4  # a refit has at least this many times the paths
_STRETCHED_FRACTION = 0.25  # what a stretched path counts for in a refit


class _Grams(NamedTuple):
    """Sums of centred products of an estimand and its controls, on each half of the paths."""

    payoffs: Floats
    corrections: Floats
    usable: np.ndarray  # which of them vary


def fit_controls(
    estimands: Sequence[Estimand], schedule: Schedule, level: int, paths: int, seed: int
) -> tuple[list[Estimand], int]:
    """The estimands less their best multiple of each control, and the time steps that this took.

    The fit has paths of its own, which are then thrown away, so it cannot bias the price. One set
    of coefficients serves all levels, because only the controls' limiting means are known.

    Stretched paths give the covariance control too little weight, which leaves twice the bias. So
    a long run on several assets is fitted again, on paths like those to come.
    """
    if not any(estimand.variates for estimand in estimands):
        return list(estimands), 0
    portfolios = [
        b for out in estimands for b in (out.portfolio, *(c.portfolio for c in out.variates))
    ]
    rough, term = all(each.rough for each in estimands), LevelTerm(level, True)
    sampler = Sampler(schedule, portfolios, antithetic=True, quasi=True, rough=rough)

    def sampled(draw: Draw) -> list[_Grams]:
        samples = sampler.sample(term, draw)
        return [_grams(islice(samples, 1 + len(each.variates))) for each in estimands]

    def fitted(grams: list[_Grams], weight: float) -> list[Floats]:
        return [_coefficients(*pair, weight) for pair in zip(estimands, grams, strict=True)]

    with np.errstate(all="ignore"):
        block = sampler.within_memory(paths)
        grams = sampled(Draw((seed, level, _FIT_KEY), 0, block, _STRETCH))
        for start in range(block, paths, block):
            fresh = sampled(Draw((seed, level, _FIT_KEY), start, block, _STRETCH))
            grams = [_pooled(*pair, 1.0) for pair in zip(grams, fresh, strict=True)]
        fits, more = fitted(grams, _CORRECTION_WEIGHT), 0
        if next(iter(portfolios[0])).scheme.factors > 2:
            needed = max(map(_needed, estimands, grams, fits)) / paths
            more = _refit_paths(needed, sampler.work(term), paths)
        if more:
            block = min(more, sampler.block(term))
            for start in range(0, more, block):
                fresh = sampled(Draw((seed, level, _REFIT_KEY), start, block))
                fraction = 1.0 if start else _STRETCHED_FRACTION
                grams = [_pooled(*pair, fraction) for pair in zip(grams, fresh, strict=True)]
            fits = fitted(grams, _REFIT_CORRECTION_WEIGHT)
    controlled = [each.with_controls(fit) for each, fit in zip(estimands, fits, strict=True)]
    return controlled, (paths + more) * sampler.cost(term)


def _needed(estimand: Estimand, grams: _Grams, coefficients: Floats) -> float:
    """The fit's paths times the samples that would take this one correction to the accuracy."""
    squares = _loss(coefficients[None], grams.corrections.sum(axis=0)).item()
    return float(np.square(estimand.unit / estimand.accuracy) * squares)


def _refit_paths(needed: float, work: float, paths: int) -> int:
    """A run costs tens of times the `needed` samples, so this is a few percent of it. Or 0."""
    affordable = min(2 * needed, _REFIT_WORK / work)
    return 2 ** int(math.log2(affordable)) if affordable >= _REFIT_GAIN * paths else 0


def _grams(samples: Iterator[Floats]) -> _Grams:
    rows = list(samples)
    payoffs = np.array([values[0] for values in rows])
    corrections = np.array([correction(values) for values in rows])
    highest, lowest = payoffs.max(axis=1), payoffs.min(axis=1)
    usable = highest - lowest > 1e-9 * np.maximum(highest, -lowest)
    return _Grams(_products(payoffs), _products(corrections), usable)


def _products(rows: Floats) -> Floats:
    """Overwrites the rows."""
    halves = rows.reshape(len(rows), 2, -1)
    halves -= halves.mean(axis=2, keepdims=True)
    return np.asarray(np.einsum("ihn,jhn->hij", halves, halves))


def _pooled(old: _Grams, new: _Grams, fraction: float) -> _Grams:
    return _Grams(
        fraction * old.payoffs + new.payoffs,
        fraction * old.corrections + new.corrections,
        old.usable | new.usable,
    )


def _coefficients(estimand: Estimand, grams: _Grams, correction_weight: float) -> Floats:
    coefficients, usable = np.zeros(len(estimand.variates)), grams.usable
    if not (usable[0] and usable[1:].any()):
        return coefficients
    both = grams.payoffs + correction_weight * grams.corrections
    first, second = both[:, usable][:, :, usable]

    # Each half of the paths judges the fit to the other, so a rare payoff is not overfitted.
    errors = np.array([variate.error for variate in estimand.variates])[usable[1:]]
    losses = _loss(_regress(first), second) + _loss(_regress(second), first)
    fits = _regress(first + second)
    # An error in a control's mean goes straight into the price.
    error = np.sum(np.abs(fits) * errors, axis=1) * estimand.unit
    useful = (error <= _CONTROL_ERROR_FRACTION * estimand.accuracy) & (
        losses < (first + second)[0, 0]
    )
    if useful.any():
        coefficients[usable[1:]] = fits[useful][losses[useful].argmin()]
    return coefficients


def _regress(gram: Floats) -> Floats:
    """Regressions of the first variable on the rest: a row of coefficients for each ridge."""
    scales = np.diag(gram)[1:]
    penalty = np.diag(np.maximum(scales, 1e-3 * scales.max()) + 1e-280)
    systems = gram[1:, 1:] + _RIDGES[:, None, None] * penalty
    return np.asarray(np.linalg.solve(systems, gram[0, 1:]), float)


def _loss(coefficients: Floats, gram: Floats) -> Floats:
    weights = np.hstack((-np.ones((len(coefficients), 1)), coefficients))
    return np.asarray(np.einsum("ri,ij,rj->r", weights, gram, weights))
