"""Controls for a note that can end early: martingales, stopped when it is called.

E[exp(p·x(T)) | time t] is exp(p·x + A + B·v), and its mean at any stopping time is today's value.
On a path that is never called, a few of these powers make up the note's final loss. On one that is
called they are that loss's value then, which varies little. A European option does far worse,
because it goes on moving after the call.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from engine.analytic.riccati import Affine
from engine.core.arrays import Complexes, Floats, capped_exp, running_minimum
from engine.core.faddeeva import right_erfcx
from engine.core.grid import Averaging
from engine.estimator.expectation import Control, Functional
from engine.models.equity import EquityModel
from engine.paths.observations import ObservationState, ObservationStates, ObservationThresholds
from engine.paths.thresholds import FinalLogPrice, LogPriceGivenZ

_DAMPING = 0.5
_FREQUENCIES = (0.8, 1.8, 3.0)  # over the standard deviation of the logarithm
_MOST_WAVES = 12  # over all the assets
_MOST_STATES = 500  # dates times assets, which bounds the memory
_FURTHEST = 8.0
_ROUNDING = 1e-8


@dataclass(frozen=True)
class _Powers:
    """Those of one asset. The first two are real."""

    dynamics: Affine
    powers: tuple[complex, ...]
    row: int | None


def stopped_controls(
    calls: ObservationThresholds, model: EquityModel, unbumped: EquityModel
) -> list[Control]:
    count, dates = len(model.parts), calls.dates
    if count * len(dates) > _MOST_STATES or not calls.scheme.smooths:
        return []
    controls, statistics = [], (calls, ObservationStates(dates, count), FinalLogPrice())
    for stock, unbumped_stock in zip(model.stocks, unbumped.stocks, strict=True):
        affine, law = stock.model.affine, unbumped_stock.geometric_law(Averaging.at(dates[-1]))
        if not (affine and law):
            continue
        deviation = max(law.deviation, 1e-3)
        waves = (
            _DAMPING + 1j * f / deviation for f in _FREQUENCIES[: max(1, _MOST_WAVES // count)]
        )
        powers = _Powers(affine, (_DAMPING, 1, *waves), stock.row)
        with np.errstate(all="ignore"):
            a, b = powers.dynamics.exponents(np.array(powers.powers), np.array(dates[-1:]))
        means = _real_rows(np.exp(a + b * powers.dynamics.v0)[0])
        functional = Functional(calls.scheme, statistics, _stopped, (dates, powers))
        controls.append(Control(functional, means, np.where(np.isfinite(means), _ROUNDING, np.inf)))
    return controls


def _real_rows(values: np.ndarray) -> Floats:
    return np.concatenate((values.real, values.imag[2:]), dtype=float)


def _stopped(
    calls: Floats,
    seen: ObservationState,
    line: LogPriceGivenZ,
    dates: tuple[float, ...],
    of: _Powers,
) -> Floats:
    lowest, p = running_minimum(calls), np.array(of.powers)[:, None]
    centres, slopes, variances = seen if of.row is None else (each[:, of.row] for each in seen)

    # Never called, below this z. That part is integrated, as the note's loss is.
    last, slope = lowest[-1].clip(-_FURTHEST, _FURTHEST), slopes[-1]
    centre = centres[-1].clip(-300, 300)
    real, waves = p[:2].real, p[2:]
    values = np.exp(real * (centre + real / 2 * slope * slope)) * ndtr(last - real * slope)
    values = np.vstack((values, *_waves_below(waves, centre, slope, last)))

    # Called: this part varies little, so the path's own z is moved to where it is called.
    called = ndtr(-last)
    z = np.maximum(-ndtri(called * ndtr(-line.drawn.clip(-_FURTHEST, _FURTHEST))), last)
    date, paths = np.minimum((lowest > z).sum(axis=0), len(dates) - 1), np.arange(len(z))
    a, b = (each.T for each in of.dynamics.exponents(p[:, 0], dates[-1] - np.array(dates)))
    x = (centres[date, paths] + slopes[date, paths] * z).clip(-300, 300)
    variance = variances[date, paths]
    sizes = p.real * x + a.real.take(date, 1) + b.real.take(date, 1) * variance
    phases = p.imag * x + a.imag.take(date, 1) + b.imag.take(date, 1) * variance
    sizes = called * capped_exp(sizes)
    cosines, sines = _turned(phases[2:])
    values[:2] += sizes[:2]
    values[2:] += np.vstack((sizes[2:] * cosines, sizes[2:] * sines))
    return np.asarray(values)


def _waves_below(
    p: Complexes, centre: Floats, slope: Floats, last: Floats
) -> tuple[Floats, Floats]:
    """E[exp(p·(centre + slope·z)); z < last], as its real and imaginary parts."""
    argument = (p * slope - last) * math.sqrt(0.5)
    # Beyond the middle it is the whole mean less the upper tail.
    upper = argument[0].real < 0
    side, edge = 1 - 2.0 * upper, centre + slope * last
    tails = right_erfcx(argument * side) * (
        side / 2 * capped_exp(_DAMPING * edge - last * last / 2)
    )
    cosines, sines = _turned(p.imag * edge)
    exponent = (p * p / 2).real * slope * slope + _DAMPING * centre
    whole = upper * capped_exp(exponent)
    own_cosines, own_sines = _turned(p.imag * (centre + _DAMPING * slope * slope))
    return (
        tails.real * cosines - tails.imag * sines + whole * own_cosines,
        tails.real * sines + tails.imag * cosines + whole * own_sines,
    )


def _turned(phases: Floats) -> tuple[Floats, Floats]:
    """Cosines and sines in single precision, which is six times as fast."""
    single = phases.clip(-1e6, 1e6).astype(np.float32)
    return np.cos(single), np.sin(single)
