"""Quantities to estimate, as combinations of claims, and the fit of their control variates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.claims import Claim, Control, Term
from engine.driver.hierarchy import Stream
from engine.grid import Schedule
from engine.noise.sources import Draw
from engine.sampler import Blend, Sampler, correction

_RIDGES = np.array([1e-9, 1e-6, 1e-4, 1e-2, 1.0])
_CORRECTION_WEIGHT = 3.0  # a correction costs several times what a payoff does
_STRETCH = 1.35  # the fit sees wider paths than will come, so that it holds in the tails too
_FIT_STREAM = 2  # sets the fit's random numbers apart from those of the levels
_CONTROL_ERROR_SHARE = 0.05


class Candidate(NamedTuple):
    """A scalar control variate."""

    blend: Blend
    mean: float
    error: float


@dataclass(frozen=True)
class Output:
    """The quantity is offset + unit·E[blend]. `spread` and `error` are in units."""

    blend: Blend
    raw: Blend  # shows whether the payoff is a rare event
    offset: float
    unit: float
    spread: float
    error: float
    accuracy: float  # about the error that is wanted, and not in units
    candidates: tuple[Candidate, ...]

    @classmethod
    def of(
        cls, claims: Sequence[Claim], weights: Sequence[float], *, spread: float, accuracy: float
    ) -> "Output":
        """Σ weight·claim. The claims are one payoff under nearby models, the unbumped one first."""
        pairs = [(w, claim) for w, claim in zip(weights, claims, strict=True) if w]
        base, total = claims[0], sum(map(abs, weights))
        unit = base.unit * total
        candidates = []
        for index, control in enumerate(base.controls[: min(len(c.controls) for c in claims)]):
            for row in range(len(control.means)):
                candidate = _combine([(w / total, c.controls[index]) for w, c in pairs], row)
                # A control that no bump moves has cancelled, and serves better as it stands.
                candidates.append(candidate if candidate.blend else _combine([(1, control)], row))
        blend = _sum([(w * c.weight / unit, {c.term: np.ones(1)}) for w, c in pairs])
        blend = blend or {base.term: np.zeros(1)}
        return cls(
            blend,
            raw=blend,
            offset=sum(w * claim.offset for w, claim in pairs),
            unit=unit,
            spread=spread / unit,
            accuracy=accuracy,
            error=sum(abs(w) * claim.offset_error for w, claim in pairs) / unit,
            candidates=tuple(c for c in candidates if np.isfinite(c.error)),
        )

    def with_controls(self, coefficients: Floats) -> "Output":
        used = [
            (c, candidate)
            for c, candidate in zip(coefficients.tolist(), self.candidates, strict=True)
            if c
        ]
        return replace(
            self,
            blend=_sum([(1.0, self.blend), *((-c, candidate.blend) for c, candidate in used)])
            or self.blend,
            offset=self.offset + self.unit * sum(c * candidate.mean for c, candidate in used),
            error=self.error + sum(abs(c) * candidate.error for c, candidate in used),
            candidates=(),
        )


def fit_controls(
    outputs: Sequence[Output], schedule: Schedule, level: int, paths: int, seed: int
) -> tuple[list[Output], int]:
    """The outputs less their best multiple of each control, and the time steps that this took.

    The fit has paths of its own, which are then thrown away, so it cannot bias the price. One set
    of coefficients serves all levels, because only the controls' limiting means are known.
    """
    if not any(output.candidates for output in outputs):
        return list(outputs), 0
    blends = [b for out in outputs for b in (out.blend, *(c.blend for c in out.candidates))]
    sampler = Sampler(schedule, blends, antithetic=True, quasi=True)
    stream = Stream(level, True)
    samples = sampler.sample(stream, Draw((seed, level, _FIT_STREAM), 0, paths, _STRETCH))
    with np.errstate(all="ignore"):
        return [_fit(output, samples) for output in outputs], paths * sampler.cost(stream)


def _fit(output: Output, samples: Iterator[Floats]) -> Output:
    rows = list(islice(samples, 1 + len(output.candidates)))
    payoffs = np.array([values[0] for values in rows])
    corrections = np.array([correction(values) for values in rows])
    highest, lowest = payoffs.max(axis=1), payoffs.min(axis=1)
    usable = highest - lowest > 1e-9 * np.maximum(highest, -lowest)
    if not (usable[0] and usable[1:].any()):
        return output.with_controls(np.zeros(len(output.candidates)))
    grams = _grams(payoffs) + _CORRECTION_WEIGHT * _grams(corrections)
    first, second = grams[:, usable][:, :, usable]

    # Each half of the paths judges the fit to the other, so a rare payoff is not overfitted.
    errors = np.array([candidate.error for candidate in output.candidates])[usable[1:]]
    losses = _loss(_regress(first), second) + _loss(_regress(second), first)
    fits = _regress(first + second)
    # An error in a control's mean goes straight into the price.
    error = np.sum(np.abs(fits) * errors, axis=1) * output.unit
    useful = (error <= _CONTROL_ERROR_SHARE * output.accuracy) & (losses < (first + second)[0, 0])
    coefficients = np.zeros(len(output.candidates))
    if useful.any():
        coefficients[usable[1:]] = fits[useful][losses[useful].argmin()]
    return output.with_controls(coefficients)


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


def _combine(controls: Sequence[tuple[float, Control]], row: int) -> Candidate:
    return Candidate(
        _sum([(w, {c.term: np.eye(len(c.means))[row]}) for w, c in controls]),
        sum(w * float(c.means[row]) for w, c in controls),
        sum(abs(w) * float(c.errors[row]) for w, c in controls),
    )


def _sum(parts: Sequence[tuple[float, Blend]]) -> dict[Term, Floats]:
    """Terms whose weights cancel are dropped."""
    total: dict[Term, Floats] = {}
    gross: dict[Term, Floats] = {}
    for factor, blend in parts:
        for term, weights in blend.items():
            total[term] = total.get(term, 0.0) + factor * weights
            gross[term] = gross.get(term, 0.0) + np.abs(factor * weights)
    return {term: w for term, w in total.items() if (np.abs(w) > 1e-12 * gross[term]).any()}
