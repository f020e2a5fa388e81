"""Controls for a note that can end early: martingales, stopped when it is called.

E[exp(p·x(T)) | time t] is exp(p·x + A + B·v), and its mean at any stopping time is today's value.
On a path that is never called, a few of these powers make up the note's final loss. On one that is
called they are that loss's value then, which varies little. A European option does far worse,
because it goes on moving after the call.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.analytic.riccati import Affine
from engine.core.arrays import Floats
from engine.core.grid import Averaging
from engine.estimator.expectation import Control, Functional
from engine.kernels.compiler import Real, Row, Table, kernel
from engine.kernels.elementary import cos_sin, exp, normal_cdf, normal_quantile
from engine.kernels.faddeeva import product, right_erfcx
from engine.kernels.instructions import like, pick
from engine.models.equity import EquityModel
from engine.paths.observations import ObservationState, ObservationStates, ObservationThresholds
from engine.paths.thresholds import FinalLogPrice, LogPriceGivenZ

_DAMPING = 0.5
_FREQUENCIES = (0.8, 1.8, 3.0)  # over the standard deviation of the logarithm
_MOST_WAVES = 12  # over all the assets
_MOST_STATES = 500  # dates times assets, which bounds the memory
_ROUNDING = 3e-8


@dataclass(frozen=True)
class _Powers:
    """Those of one asset. The first two, or the only one, are real."""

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
        if affine and law:
            frequencies = _FREQUENCIES[: max(1, _MOST_WAVES // count)]
            waves = (_DAMPING + 1j * f / max(law.deviation, 1e-3) for f in frequencies)
            powers = _Powers(affine, (_DAMPING, 1, *waves), stock.row)
        else:  # the first power follows the forward in any model
            powers = _Powers(Affine(v0=0.0, carry=stock.model.forward.carry), (1,), stock.row)
        with np.errstate(all="ignore"):
            a, b = powers.dynamics.exponents(np.array(powers.powers), np.array(dates[-1:]))
        means = _real_rows(np.exp(a + b * powers.dynamics.v0)[0])
        functional = Functional(calls.scheme, statistics, _stopped, (dates, powers))
        controls.append(Control(functional, means, np.where(np.isfinite(means), _ROUNDING, np.inf)))
    return controls


def _real_rows(values: np.ndarray) -> Floats:
    return np.concatenate((values.real, values.imag[2:]), dtype=float)


@lru_cache(maxsize=64)
def _exponents(of: _Powers, dates: tuple[float, ...]) -> Floats:
    """By power: the real parts of A and B, then their imaginary parts; each by date."""
    a, b = of.dynamics.exponents(np.array(of.powers), dates[-1] - np.array(dates))
    return np.array([a.real, b.real, a.imag, b.imag]).transpose(2, 0, 1)


def _stopped(
    calls: Table,
    seen: ObservationState,
    final: LogPriceGivenZ,
    dates: tuple[float, ...],
    of: _Powers,
) -> Table:
    row, paths, dtype = of.row or 0, calls.shape[1], calls.dtype
    stop = np.empty((5, paths), dtype)
    _stop(
        calls,
        seen.x[row],
        seen.exposure[row],
        seen.variance[row],
        final.drawn,
        final.root,
        np.empty_like(stop[:2]),
        stop,
    )
    values = np.empty((2, len(of.powers), paths), dtype)
    exponents = np.array(_exponents(of, dates), dtype, order="C")
    for index, p in enumerate(map(complex, of.powers)):
        real, imaginary = values[:, index]
        _never_called(
            p.real,
            p.imag,
            final.centre[row],
            final.slope[row],
            stop[0],
            np.empty_like(stop[:1]),
            real,
            imaginary,
        )
        _add_called(
            p.real, p.imag, exponents[index], stop, np.empty_like(stop[:2]), real, imaginary
        )
    return np.concatenate((values[0], values[1, 2:]))


@kernel
def _stop(
    calls: Table,
    x: Table,
    exposure: Table,
    variance: Table,
    drawn: Row,
    root: Row,
    scratch: Table,
    stop: Table,
) -> None:
    """The z below which it is never called, the chance of a call, and a call's date, x and v.

    A call's part varies little, so the path's own z is moved to where it is called.
    """
    last, called, date, stop_x, stop_v = stop[0], stop[1], stop[2], stop[3], stop[4]
    (dates, paths), z, shift = calls.shape, scratch[0], scratch[1]
    for p in range(paths):
        last[p] = 8.0
    for n in range(dates):
        for p in range(paths):
            last[p] = max(min(last[p], calls[n, p]), -8.0)
    for p in range(paths):
        called[p] = normal_cdf(-last[p])
        z[p] = called[p] * normal_cdf(-drawn[p])
    for p in range(paths):
        z[p] = max(-normal_quantile(z[p]), last[p])
        shift[p] = (z[p] - drawn[p]) / root[p]
    for n in range(dates - 1, -1, -1):  # backwards, so that the first call stands
        when = like(z[0], n)
        for p in range(paths):
            ends = (calls[n, p] <= z[p]) | (n == dates - 1)
            date[p] = pick(ends, when, date[p])
            stop_x[p] = pick(ends, x[n, p] + shift[p] * exposure[n, p], stop_x[p])
            stop_v[p] = pick(ends, variance[n, p], stop_v[p])


@kernel
def _never_called(
    a: Real, b: Real, centre: Row, slope: Row, last: Row, scratch: Table, real: Row, imaginary: Row
) -> None:
    """E[exp(p·(centre + slope·z)); z < last], for p = a + ib.

    That is ½·exp(p·edge - last²/2)·erfcx(w), with w = (p·slope - last)/√2. Where the real part of w
    is negative, it is the whole mean less the upper tail.
    """
    if b == 0.0:
        for p in range(len(real)):
            whole = exp(a * (centre[p] + 0.5 * a * slope[p] * slope[p]))
            real[p], imaginary[p] = whole * normal_cdf(last[p] - a * slope[p]), 0.0
        return
    side, root_half = scratch[0], math.sqrt(like(a, 0.5))
    for p in range(len(real)):
        w = (a * slope[p] - last[p]) * root_half
        side[p] = math.copysign(like(a, 1.0), w)
        real[p], imaginary[p] = right_erfcx(abs(w), side[p] * b * slope[p] * root_half)
    for p in range(len(real)):
        edge = centre[p] + slope[p] * last[p]
        size = 0.5 * side[p] * exp(a * edge - 0.5 * last[p] * last[p])
        real[p], imaginary[p] = product((size * real[p], size * imaginary[p]), cos_sin(b * edge))
    for p in range(len(real)):
        square = slope[p] * slope[p]
        whole = pick(side[p] < 0.0, exp(a * centre[p] + 0.5 * (a * a - b * b) * square), 0.0)
        cosine, sine = cos_sin(b * (centre[p] + a * square))
        real[p] += whole * cosine
        imaginary[p] += whole * sine


@kernel
def _add_called(
    a: Real, b: Real, exponents: Table, stop: Table, scratch: Table, real: Row, imaginary: Row
) -> None:
    """The chance of a call, times exp(p·x + A + B·v) on its date."""
    called, date, x, v, size, phase = stop[1], stop[2], stop[3], stop[4], scratch[0], scratch[1]
    for p in range(len(real)):
        n = np.uint32(np.int32(date[p]))
        size[p] = a * x[p] + exponents[0, n] + exponents[1, n] * v[p]
        phase[p] = b * x[p] + exponents[2, n] + exponents[3, n] * v[p]
    for p in range(len(real)):
        modulus, (cosine, sine) = called[p] * exp(size[p]), cos_sin(phase[p])
        real[p] += modulus * cosine
        imaginary[p] += modulus * sine
