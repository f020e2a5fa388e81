"""The harder yardstick: the plain Monte Carlo of `loop`, in vector instructions.

Blocks of paths move together in single precision, with polynomials for library calls. A path that
is called or knocked out leaves its block. It shares no code with the engine.
"""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy import float32 as f32
from numpy import int32, uint32
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import log_ndtr

from benchmarks.loop import Run, Step, Terms, terms_of

F = TypeVar("F", bound=Callable[..., Any])

_BLOCK = 1024
_LANES = 32  # a loop's length is a multiple of this, so that it has no scalar remainder
_SWEEP = 12  # steps between removals of the paths that have ended
_LOW, _BEFORE, _VARIANCE_BEFORE, _PEAK, _UNTOUCHED, _ALIVE, _OWED, _PAID = range(8)  # rows
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "_nrt": False}
_0, _HALF, _1 = f32(0), f32(0.5), f32(1)


def _kernel(function: F) -> F:
    return cast(F, numba.njit(**_OPTIONS)(function))


def _inlined(function: F) -> F:
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def _fit(function: Callable[[Any], Any], low: float, high: float, degree: int) -> tuple[Any, ...]:
    series = Chebyshev.interpolate(function, degree, (low, high))
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(f32))


_LOG = _fit(lambda m: np.log1p(m) / m, 0.5**0.5 - 1, 2**0.5 - 1, 6)
_COS = _fit(lambda u: np.cos(np.pi * np.sqrt(u)), 0, 1, 5)
_SIN = _fit(lambda u: np.pi * np.sinc(np.sqrt(u)), 0, 1, 5)
_EXPONENTIAL = _fit(lambda z: -log_ndtr(-z), -1, 6, 8)
_DECAY = _fit(lambda x: np.exp(-x / 8), 0, 16, 7)


@_inlined
def _at(coefficients: Any, x: Any) -> Any:
    y = _0
    for coefficient in coefficients:
        y = y * x + coefficient
    return y


@_inlined
def _log(x: Any) -> Any:
    bits: Any = f32(x).view(int32)
    twos = int32(int32(bits - int32(0x3F3504F3)) >> 23)
    m = int32(bits - (twos << 23)).view(f32) - _1
    return m * _at(_LOG, m) + f32(twos) * f32(math.log(2))


@_inlined
def _xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """A uniform in (-1, 1) from xoshiro128+, and the next state."""
    u = f32(int32(int32(uint32(a + d)) >> 7) | int32(1)) * f32(2**-24)
    c, d = uint32(c ^ a), uint32(d ^ b)
    turned = uint32(uint32(d << uint32(11)) | uint32(d >> uint32(21)))
    return u, uint32(a ^ d), uint32(b ^ c), uint32(c ^ uint32(b << uint32(9))), turned


@_kernel
def _normals(n: int, first: Any, second: Any, state: Any) -> None:
    """By Box and Muller. The rows of `state` are end to end, so LLVM sees that they are apart."""
    for p in range(min(n, _BLOCK)):
        a, b, c, d = state[p], state[p + _BLOCK], state[p + 2 * _BLOCK], state[p + 3 * _BLOCK]
        first[p], a, b, c, d = _xoshiro(a, b, c, d)
        second[p], a, b, c, d = _xoshiro(a, b, c, d)
        state[p], state[p + _BLOCK], state[p + 2 * _BLOCK], state[p + 3 * _BLOCK] = a, b, c, d
    for p in range(n):
        radius, angle = np.sqrt(f32(-2) * _log(abs(first[p]))), second[p]
        first[p] = radius * _at(_COS, angle * angle)
        second[p] = radius * angle * _at(_SIN, angle * angle)


@_kernel
def _add(n: int, total: Any, weight: Any, z: Any) -> None:
    for p in range(n):
        total[p] += weight * z[p]


@_kernel
def _advance(n: int, c: Any, x: Any, v: Any, driver: Any, scale: Any, own: Any) -> None:
    """Andersen's QE step. Both branches are computed, and one is selected."""
    for p in range(n):
        z = c.rho * scale * driver[p] + c.rest * own[p]
        z_price = c.rest * scale * driver[p] - c.rho * own[p]
        mean = c.inflow + c.decay * v[p]
        spread = _HALF * (c.variance_level + c.variance_slope * v[p])
        b = np.sqrt(abs(mean * mean - spread))
        quadratic = mean + (mean - b) * (z * z - _1) + f32(2) * z * np.sqrt(abs(b * (mean - b)))
        odds = spread / (mean * mean) + _HALF
        exponential = mean * odds * (_at(_EXPONENTIAL, max(z, -_1)) - _log(odds))
        after = max(quadratic if odds <= f32(1.25) else exponential, _0)
        x[p] += c.k0 + c.k1 * v[p] + c.k2 * after + np.sqrt(c.k3 * (v[p] + after)) * z_price
        v[p] = after


@_kernel
def _monitor(n: int, terms: Terms, h: float, low: Any, v: Any, rows: Any) -> None:
    peak, untouched = rows[_PEAK], rows[_UNTOUCHED]
    before, v_before = rows[_BEFORE], rows[_VARIANCE_BEFORE]
    side, barrier = f32(terms.side), f32(terms.barrier)
    if terms.lookback:
        for p in range(n):
            peak[p] = max(peak[p], low[p])
    elif terms.continuous:
        for p in range(n):
            rooms = max(side * (barrier - low[p]), _0) * abs(barrier - before[p])
            exponent = f32(4 / h) * rooms / (v_before[p] + v[p] + f32(1e-12))
            touch = _at(_DECAY, min(exponent, f32(16))) ** 8
            untouched[p] *= _1 - touch if rooms > _0 else _0
            before[p], v_before[p] = low[p], v[p]
    elif terms.side:
        for p in range(n):
            untouched[p] *= _1 if side * (barrier - low[p]) > _0 else _0


@_kernel
def _observe(n: int, terms: Terms, discount: Any, low: Any, rows: Any) -> None:
    alive, owed, paid = rows[_ALIVE], rows[_OWED], rows[_PAID]
    for p in range(n):
        due, called = owed[p] + f32(terms.coupon), _1 if low[p] >= _0 else _0
        pays = _1 if low[p] >= f32(terms.coupon_barrier) else _0
        paid[p] += alive[p] * pays * (due + called) * discount
        owed[p], alive[p] = due * (_1 - pays), alive[p] * (_1 - called)


@_kernel
def _sweep(live: int, going: Any, rows: Any, order: Any, values: Any) -> int:
    """Pay the paths that have ended, and move the last live ones into their places."""
    ended = 0
    for p in range(live):
        order[ended] = p
        ended += going[p] == _0
    for k in range(ended - 1, -1, -1):
        live, p = live - 1, order[k]
        values[live] = rows[_PAID, p]
        for row in range(len(rows)):
            rows[row, p] = rows[row, live]
    return live


@_kernel
def _block(
    assets: Any,
    cholesky: Any,
    terms: Terms,
    steps: int,
    h: float,
    r: float,
    rows: Any,
    z: Any,
    state: Any,
    order: Any,
    values: Any,
) -> int:
    """Returns how many paths reach maturity. They are the first in `rows`."""
    count, live = len(assets), _BLOCK
    x, v = rows[8 : 8 + count], rows[8 + count :]
    low = x[0] if count == 1 else rows[_LOW]
    for step in range(1, steps + 1):
        n = -(-live // _LANES) * _LANES
        for i in range(count):
            _normals(n, z[i], z[count + i], state)
        for i in range(count - 1, -1, -1):  # last first, so that it can be done in place
            for j in range(i):
                _add(n, z[i], cholesky[i, j] / cholesky[i, i], z[j])
            _advance(n, assets[i], x[i], v[i], z[i], cholesky[i, i], z[count + i])
        looks, observes = step % terms.stride == 0, terms.period and step % terms.period == 0
        if count > 1 and (observes or step == steps or (looks and terms.side)):
            for i in range(1, count):
                so_far, other = x[0] if i == 1 else low, x[i]
                for p in range(n):
                    low[p] = min(so_far[p], other[p])
        if looks:
            _monitor(n, terms, h, low, v[0], rows)
        if observes:
            _observe(n, terms, f32(math.exp(-r * h * step)), low, rows)
            live = _sweep(live, rows[_ALIVE], rows, order, values)
        elif terms.side and not terms.knocks_in and step % _SWEEP == 0:
            live = _sweep(live, rows[_UNTOUCHED], rows, order, values)
    return live


def _at_maturity(terms: Terms, low: Any, rows: Any) -> Any:
    final, untouched = np.exp(low), rows[_UNTOUCHED]
    if terms.period:
        return np.maximum(untouched, np.minimum(final, 1))
    if terms.lookback:
        return np.exp(rows[_PEAK]) - final
    weight = 1 - untouched if terms.knocks_in else untouched
    return weight * np.maximum(terms.sign * (final - terms.strike), 0)


def run(request: dict[str, Any], steps: int, paths: int, seed: int = 0) -> Run:
    model, payoff = request["model"], request["payoff"]
    given, h, r = model.get("assets", [model]), payoff["maturity"] / steps, float(model["r"])
    assets = tuple(Step(*np.array(Step.of(asset, r, h), f32)) for asset in given)
    count, spot = len(assets), given[0]["s0"]
    terms = terms_of(payoff, spot, steps)
    fixed = assets, np.linalg.cholesky(model.get("correlation", [[1.0]])).astype(f32), terms
    start = np.zeros((8 + 2 * count, 1), f32)
    start[[_UNTOUCHED, _ALIVE]] = 1
    start[[_VARIANCE_BEFORE, *range(-count, 0)], 0] = [assets[0].v0, *(c.v0 for c in assets)]
    rows, z = np.empty((len(start), _BLOCK), f32), np.empty((2 * count, _BLOCK), f32)
    state = np.random.default_rng(seed).integers(2**32, size=4 * _BLOCK, dtype=uint32)
    order, discount = np.empty(_BLOCK, np.intp), math.exp(-r * h * steps)

    def fill(values: Any) -> None:
        rows[:] = start
        live = _block(*fixed, steps, h, r, rows, z, state, order, values)
        left = rows[:, :live]
        low = left[8 if count == 1 else _LOW]
        values[:live] = left[_PAID] + discount * _at_maturity(terms, low, left)

    values = np.empty((-(-paths // _BLOCK), _BLOCK))
    fill(values[0])  # compiles it
    started = time.perf_counter()
    for block in values:
        fill(block)
    error = spot * values.std() / math.sqrt(values.size)
    return Run(spot * values.mean(), error, time.perf_counter() - started)
