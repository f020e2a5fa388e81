"""Quantities to estimate, as sums of expectations, and the fit of their control variates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.grid import Schedule
from engine.driver.hierarchy import LevelTerm
from engine.estimator.antithetic import correction
from engine.estimator.excursions import defeats_controls, hidden_bias
from engine.estimator.expectation import Control, Expectation, Functional
from engine.estimator.sampler import Portfolio, Sampler
from engine.paths.normals import Draw

_RIDGES = np.array([1e-9, 1e-6, 1e-4, 1e-2, 1.0])
_CORRECTION_WEIGHT = 3.0  # a correction costs several times what a payoff does
_STRETCH = 1.35  # the fit sees wider paths than will come, so that it holds in the tails too
_FIT_KEY = 2  # sets the fit's random numbers apart from those of the levels
_ROUGH = 5e-6  # of the unit. In a difference, most of the rounding cancels.
_CONTROL_ERROR_SHARE = 0.05


class ControlVariate(NamedTuple):
    """A scalar control variate."""

    portfolio: Portfolio
    mean: float
    error: float


@dataclass(frozen=True)
class Estimand:
    """The quantity is offset + unit·E[portfolio]. `spread` and the errors are in units."""

    portfolio: Portfolio
    raw: Portfolio  # shows whether the payoff is a rare event
    offset: float
    unit: float
    spread: float
    error: float
    hidden_bias: Floats  # by level
    accuracy: float  # about the error that is wanted, and not in units
    variates: tuple[ControlVariate, ...]
    rough: bool  # whether single precision's rounding is small beside the accuracy

    @classmethod
    def of(
        cls,
        expectations: Sequence[Expectation],
        weights: Sequence[float],
        *,
        spread: float,
        accuracy: float,
    ) -> "Estimand":
        """Σ weight·expectation, of one payoff under nearby models, the unbumped one first."""
        pairs = [
            (w, expectation) for w, expectation in zip(weights, expectations, strict=True) if w
        ]
        base, total = expectations[0], sum(map(abs, weights))
        unit = base.unit * total
        scheme, schedule = base.functional.scheme, base.schedule
        # A bump changes the hidden bias by about its own share, and the spread has that share.
        share = spread / base.spread if base.spread else 1.0
        hidden = hidden_bias(base.kinks, scheme, schedule) * share / unit
        variates = []
        # A bump can change which controls there are, and only the same ones can be differenced.
        alike = len({tuple(len(c.means) for c in each.controls) for each in expectations}) == 1
        usable = alike and not defeats_controls(scheme, schedule.horizon)
        for index, control in enumerate(base.controls if usable else ()):
            for row in range(len(control.means)):
                variate = _combine([(w / total, c.controls[index]) for w, c in pairs], row)
                # A control that no bump moves has cancelled, and serves better as it stands.
                variates.append(variate if variate.portfolio else _combine([(1, control)], row))
        portfolio = _sum([(w * c.weight / unit, {c.functional: np.ones(1)}) for w, c in pairs])
        portfolio = portfolio or {base.functional: np.zeros(1)}
        return cls(
            portfolio,
            raw=portfolio,
            offset=sum(w * expectation.offset for w, expectation in pairs),
            unit=unit,
            spread=spread / unit,
            accuracy=accuracy,
            rough=accuracy / unit >= (_ROUGH if len(weights) == 1 else _ROUGH / 10),
            hidden_bias=hidden,
            error=sum(abs(w) * expectation.offset_error for w, expectation in pairs) / unit,
            variates=tuple(c for c in variates if np.isfinite(c.error)),
        )

    @classmethod
    def chance(cls, expectation: Expectation, row: int, accuracy: float) -> "Estimand":
        """One of an expectation's `chances`."""
        assert expectation.chances is not None
        functional, rows = expectation.chances
        portfolio = {functional: (np.arange(rows) == row).astype(float)}
        kinks = [kink._replace(slope=0.0, jump=1.0) for kink in expectation.kinks[:1]]
        hidden = hidden_bias(kinks, functional.scheme, expectation.schedule)
        spread = float(expectation.spread > 0)
        # Its accuracy is a guide, so the bias that a fine grid would be needed for may stay in it.
        accuracy = max(accuracy, 2 * hidden[expectation.schedule.level_with(64)])
        return cls(portfolio, portfolio, 0.0, 1.0, spread, 0.0, hidden, accuracy, (), rough=True)

    def with_controls(self, coefficients: Floats) -> "Estimand":
        used = [
            (c, variate)
            for c, variate in zip(coefficients.tolist(), self.variates, strict=True)
            if c
        ]
        return replace(
            self,
            portfolio=_sum(
                [(1.0, self.portfolio), *((-c, variate.portfolio) for c, variate in used)]
            )
            or self.portfolio,
            offset=self.offset + self.unit * sum(c * variate.mean for c, variate in used),
            error=self.error + sum(abs(c) * variate.error for c, variate in used),
            variates=(),
        )


def fit_controls(
    estimands: Sequence[Estimand], schedule: Schedule, level: int, paths: int, seed: int
) -> tuple[list[Estimand], int]:
    """The estimands less their best multiple of each control, and the time steps that this took.

    The fit has paths of its own, which are then thrown away, so it cannot bias the price. One set
    of coefficients serves all levels, because only the controls' limiting means are known.
    """
    if not any(estimand.variates for estimand in estimands):
        return list(estimands), 0
    portfolios = [
        b for out in estimands for b in (out.portfolio, *(c.portfolio for c in out.variates))
    ]
    sampler = Sampler(
        schedule,
        portfolios,
        antithetic=True,
        quasi=True,
        rough=all(each.rough for each in estimands),
    )
    term = LevelTerm(level, True)
    samples = sampler.sample(term, Draw((seed, level, _FIT_KEY), 0, paths, _STRETCH))
    with np.errstate(all="ignore"):
        return [_fit(estimand, samples) for estimand in estimands], paths * sampler.cost(term)


def _fit(estimand: Estimand, samples: Iterator[Floats]) -> Estimand:
    rows = list(islice(samples, 1 + len(estimand.variates)))
    payoffs = np.array([values[0] for values in rows])
    corrections = np.array([correction(values) for values in rows])
    highest, lowest = payoffs.max(axis=1), payoffs.min(axis=1)
    usable = highest - lowest > 1e-9 * np.maximum(highest, -lowest)
    if not (usable[0] and usable[1:].any()):
        return estimand.with_controls(np.zeros(len(estimand.variates)))
    grams = _grams(payoffs) + _CORRECTION_WEIGHT * _grams(corrections)
    first, second = grams[:, usable][:, :, usable]

    # Each half of the paths judges the fit to the other, so a rare payoff is not overfitted.
    errors = np.array([variate.error for variate in estimand.variates])[usable[1:]]
    losses = _loss(_regress(first), second) + _loss(_regress(second), first)
    fits = _regress(first + second)
    # An error in a control's mean goes straight into the price.
    error = np.sum(np.abs(fits) * errors, axis=1) * estimand.unit
    useful = (error <= _CONTROL_ERROR_SHARE * estimand.accuracy) & (losses < (first + second)[0, 0])
    coefficients = np.zeros(len(estimand.variates))
    if useful.any():
        coefficients[usable[1:]] = fits[useful][losses[useful].argmin()]
    return estimand.with_controls(coefficients)


def _grams(rows: Floats) -> Floats:
    """The rows' sums of centred products, on each half of the paths. Overwrites the rows."""
    halves = rows.reshape(len(rows), 2, -1)
    halves -= halves.mean(axis=2, keepdims=True)
    return np.asarray(np.einsum("ihn,jhn->hij", halves, halves))


def _regress(gram: Floats) -> Floats:
    """Regressions of the first variable on the rest: a row of coefficients for each ridge."""
    scales = np.diag(gram)[1:]
    penalty = np.diag(np.maximum(scales, 1e-3 * scales.max()) + 1e-280)
    systems = gram[1:, 1:] + _RIDGES[:, None, None] * penalty
    return np.asarray(np.linalg.solve(systems, gram[0, 1:]), float)


def _loss(coefficients: Floats, gram: Floats) -> Floats:
    weights = np.hstack((-np.ones((len(coefficients), 1)), coefficients))
    return np.asarray(np.einsum("ri,ij,rj->r", weights, gram, weights))


def _combine(controls: Sequence[tuple[float, Control]], row: int) -> ControlVariate:
    return ControlVariate(
        _sum([(w, {c.functional: np.eye(len(c.means))[row]}) for w, c in controls]),
        sum(w * float(c.means[row]) for w, c in controls),
        sum(abs(w) * float(c.errors[row]) for w, c in controls),
    )


def _sum(parts: Sequence[tuple[float, Portfolio]]) -> dict[Functional, Floats]:
    """Functionals whose weights cancel are dropped."""
    total: dict[Functional, Floats] = {}
    gross: dict[Functional, Floats] = {}
    for factor, portfolio in parts:
        for functional, weights in portfolio.items():
            total[functional] = total.get(functional, 0.0) + factor * weights
            gross[functional] = gross.get(functional, 0.0) + np.abs(factor * weights)
    return {
        functional: w
        for functional, w in total.items()
        if (np.abs(w) > 1e-12 * gross[functional]).any()
    }
