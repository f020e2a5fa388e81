"""The martingales exp(p·x + A + B·v) on the date that a note ends, with the direction z integrated.

A value has a row for the real part of each power, and then one for each imaginary part.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.analytic.riccati import Affine
from engine.core.arrays import Floats
from engine.kernels.compiler import Cube, Indices, Real, Row, Table, formula, kernel
from engine.kernels.elementary import cos_sin, exp, normal_cdf, normal_quantile
from engine.kernels.faddeeva import product, right_erfcx
from engine.kernels.instructions import like, pick
from engine.paths.observations import ObservationState
from engine.paths.thresholds import LogPriceGivenZ

_FAR = 8.0  # the ends of z's range
_UNLIKELY = 5.5  # a threshold beyond this has a chance of 2e-8, and is moved to the end


@dataclass(frozen=True)
class Powers:
    """Those of the asset in this `row`."""

    dynamics: Affine
    powers: tuple[complex, ...]
    row: int

    def means(self, horizon: float) -> Floats:
        with np.errstate(all="ignore"):
            a, b = self.dynamics.exponents(np.array(self.powers), np.array([horizon]))
        (today,) = np.exp(a + b * self.dynamics.v0)
        return self.rows(today.real, today.imag).astype(float)

    def rows(self, real: Table, imaginary: Table) -> Table:
        return np.concatenate((real, imaginary[np.iscomplex(self.powers)]))


@lru_cache(maxsize=64)
def _exponents(of: Powers, dates: tuple[float, ...], dtype: np.dtype) -> Cube:
    """By power: the real parts of A and B, then their imaginary parts; each by date."""
    a, b = of.dynamics.exponents(np.array(of.powers), dates[-1] - np.array(dates))
    return np.array(np.transpose([a.real, b.real, a.imag, b.imag], (2, 0, 1)), dtype, order="C")


def at_one_call(
    calls: Table,
    seen: ObservationState,
    final: LogPriceGivenZ,
    dates: tuple[float, ...],
    of: Powers,
) -> Table:
    """Where the note is never called, z is integrated. Elsewhere one z stands for all."""
    stop, scratch = (np.empty((rows, calls.shape[1]), calls.dtype) for rows in (5, 2))
    x, exposure, v = (each[of.row] for each in seen)
    _stop(calls, x, exposure, v, final.drawn, final.root, scratch, stop)
    centre, slope = final.centre[of.row], final.slope[of.row]
    values = np.empty((2, len(of.powers), len(centre)), calls.dtype)
    for index, exponents in enumerate(_exponents(of, dates, calls.dtype)):
        p, out = complex(of.powers[index]), values[:, index]
        _mean_below(p.real, p.imag, centre, slope, stop[0], scratch, *out)
        _add_called(p.real, p.imag, exponents, stop, scratch, *out)
    return of.rows(*values)


def over_every_call(
    calls: Table,
    seen: ObservationState,
    final: LogPriceGivenZ,
    dates: tuple[float, ...],
    of: Powers,
) -> Table:
    """Each interval of z on which the note ends on one date is integrated. A path has two or so."""
    paths, dtype = calls.shape[1], calls.dtype
    places, found = np.empty(calls.size + 1, np.intp), np.zeros(1, np.intp)
    ends = np.empty((2, len(places)), dtype)
    _find_intervals(calls, np.empty((2, paths), dtype), places, ends, found)
    places, ends = places[: found[0]], ends[:, : found[0]]
    date, path = np.divmod(places, paths)
    x, exposure, v = (each[of.row].take(places) for each in seen)
    slope = exposure / final.root.take(path)
    centre = x - slope * final.drawn.take(path)

    values = np.zeros((2, len(of.powers), paths), dtype)
    below, scratch = np.empty((2, *ends.shape), dtype), np.empty(ends.shape, dtype)
    for index, exponents in enumerate(_exponents(of, dates, dtype)):
        p = complex(of.powers[index])
        for end, out in zip(ends, below, strict=True):
            _mean_below(p.real, p.imag, centre, slope, end, scratch, *out)
        _add_intervals(exponents, date, path, v, below, scratch, *values[:, index])
    return of.rows(*values)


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
        last[p] = _FAR
    for n in range(dates):
        for p in range(paths):
            last[p] = max(min(last[p], calls[n, p]), like(last[p], -_FAR))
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
def _find_intervals(
    calls: Table, scratch: Table, places: Indices, ends: Table, found: Indices
) -> None:
    """Those that are not empty: each one's place among the `calls`, and its low and high end."""
    (dates, paths), high, low, count = calls.shape, scratch[0], scratch[1], np.uintp(0)
    far, unlikely = like(high[0], _FAR), like(high[0], _UNLIKELY)
    for p in range(paths):
        high[p] = far
    for n in range(dates):
        for p in range(paths):
            at = pick(abs(calls[n, p]) > unlikely, math.copysign(far, calls[n, p]), calls[n, p])
            low[p] = pick(n == dates - 1, -far, min(at, high[p]))
        for p in range(paths):
            places[count], ends[0, count], ends[1, count] = n * paths + p, low[p], high[p]
            count += np.uintp(low[p] < high[p])
        high, low = low, high
    found[0] = count


@kernel
def _mean_below(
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


@formula
def _exponent(exponents: Table, date: np.integer, v: float) -> tuple[float, float]:
    """A + B·v."""
    return exponents[0, date] + exponents[1, date] * v, exponents[2, date] + exponents[3, date] * v


@kernel
def _add_called(
    a: Real, b: Real, exponents: Table, stop: Table, scratch: Table, real: Row, imaginary: Row
) -> None:
    """The chance of a call, times exp(p·x + A + B·v) on its date."""
    called, date, x, v, size, phase = stop[1], stop[2], stop[3], stop[4], scratch[0], scratch[1]
    for p in range(len(real)):
        to_come = _exponent(exponents, np.uint32(np.int32(date[p])), v[p])
        size[p], phase[p] = a * x[p] + to_come[0], b * x[p] + to_come[1]
    for p in range(len(real)):
        modulus, (cosine, sine) = called[p] * exp(size[p]), cos_sin(phase[p])
        real[p] += modulus * cosine
        imaginary[p] += modulus * sine


@kernel
def _add_intervals(
    exponents: Table,
    dates: Indices,
    paths: Indices,
    v: Row,
    below: Cube,
    scratch: Table,
    real: Row,
    imaginary: Row,
) -> None:
    """exp(A + B·v), times the mean of exp(p·x) between the ends. `below` has that below each."""
    first, second = scratch[0], scratch[1]
    for k in range(len(v)):
        first[k], second[k] = _exponent(exponents, np.uintp(dates[k]), v[k])
    for k in range(len(v)):
        between = below[1, 0, k] - below[0, 0, k], below[1, 1, k] - below[0, 1, k]
        modulus, turned = exp(first[k]), product(between, cos_sin(second[k]))
        first[k], second[k] = modulus * turned[0], modulus * turned[1]
    for k in range(len(v)):
        real[np.uintp(paths[k])] += first[k]
        imaginary[np.uintp(paths[k])] += second[k]
