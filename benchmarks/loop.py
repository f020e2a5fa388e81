"""The yardstick: a compiled Monte Carlo loop, as a quant would write it for one trade.

Andersen's QE scheme on a fixed grid with pseudo-random numbers. It shares no code with the engine,
so on finer grids it is also a check of the engine's prices. Spots are 1, and several assets mean
their minimum.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    return cast(F, numba.njit(fastmath=True, inline="always")(function))


class Step(NamedTuple):
    """Andersen's constants for one asset, with γ₁ = γ₂ = ½."""

    v0: float
    decay: float
    inflow: float
    variance_slope: float
    variance_level: float
    k0: float
    k1: float
    k2: float
    k3: float
    rho: float
    rest: float

    @classmethod
    def of(cls, asset: dict[str, float], r: float, h: float) -> "Step":
        kappa, theta, sigma, rho = (asset[key] for key in ("kappa", "theta", "sigma", "rho"))
        decay = math.exp(-kappa * h)
        lean = h / 2 * (kappa * rho / sigma - 0.5)
        return cls(
            float(asset["v0"]),
            decay,
            theta * (1 - decay),
            sigma**2 * decay * (1 - decay) / kappa,
            theta * sigma**2 * (1 - decay) ** 2 / (2 * kappa),
            (r - asset.get("q", 0) - rho * kappa * theta / sigma) * h,
            lean - rho / sigma,
            lean + rho / sigma,
            h / 2 * (1 - rho**2),
            rho,
            math.sqrt(1 - rho**2),
        )


class Terms(NamedTuple):
    """Levels are logarithms. `side` is 1 for a barrier above, -1 for one below and 0 for none."""

    sign: float = -1.0
    strike: float = 1.0
    side: float = 0.0
    barrier: float = 0.0
    knocks_in: bool = False
    stride: int = 1  # steps from one monitoring date to the next
    continuous: bool = False
    lookback: bool = False
    period: int = 0  # steps from one observation of an autocallable to the next
    coupon: float = 0.0
    coupon_barrier: float = 0.0


@_compiled
def _advance(c: Step, v: float, z_variance: float, z_price: float) -> tuple[float, float]:
    """The next variance, and the move of the log-price."""
    mean = c.inflow + c.decay * v
    half_psi = 0.5 * (c.variance_level + c.variance_slope * v) / (mean * mean)
    if half_psi <= 0.75:
        share = math.sqrt(1 - half_psi)
        after = mean * (math.sqrt(share) + math.sqrt(1 - share) * z_variance) ** 2
    else:
        odds = (half_psi + 0.5) * 0.5 * math.erfc(z_variance * math.sqrt(0.5))
        after = -mean * (half_psi + 0.5) * math.log(odds) if odds < 1 else 0.0
    return after, c.k0 + c.k1 * v + c.k2 * after + math.sqrt(c.k3 * (v + after)) * z_price


@_compiled
def _values(
    rng: Any, assets: Any, cholesky: Any, terms: Terms, steps: int, h: float, r: float, paths: int
) -> Any:
    count, values = len(assets), np.empty(paths)
    x, v, z = np.empty(count), np.empty(count), np.empty(count)
    for path in range(paths):
        for i in range(count):
            x[i], v[i] = 0.0, assets[i].v0
        low = peak = paid = owed = 0.0
        untouched, ended, to_look, to_observe = 1.0, False, terms.stride, terms.period
        for step in range(steps):
            previous, old_v = low, v[0]
            if count == 1:
                v[0], move = _advance(
                    assets[0], old_v, rng.standard_normal(), rng.standard_normal()
                )
                low += move
            else:
                low = np.inf
                for i in range(count):
                    z[i], driver, c = rng.standard_normal(), 0.0, assets[i]
                    for j in range(i + 1):
                        driver += cholesky[i, j] * z[j]
                    own = rng.standard_normal()
                    noise = c.rho * driver + c.rest * own, c.rest * driver - c.rho * own
                    v[i], move = _advance(c, v[i], noise[0], noise[1])
                    x[i] += move
                    low = min(low, x[i])
            to_look, to_observe = to_look - 1, to_observe - 1
            if to_look == 0:
                to_look, peak = terms.stride, max(peak, low)
                room = terms.side * (terms.barrier - low)
                if terms.side != 0 and room <= 0:
                    untouched = 0.0
                    ended = not terms.knocks_in
                elif terms.continuous:
                    rooms, variance = (
                        room * terms.side * (terms.barrier - previous),
                        (old_v + v[0]) * h,
                    )
                    if rooms < 5 * variance:
                        untouched *= 1 - math.exp(-4 * rooms / variance)
            if to_observe == 0:
                to_observe, owed, ended = terms.period, owed + terms.coupon, low >= 0
                if low >= terms.coupon_barrier:
                    paid, owed = paid + (owed + ended) * math.exp(-r * h * (step + 1)), 0.0
            if ended:
                break
        final = math.exp(low)
        if ended:
            last = 0.0
        elif terms.period:
            last = 1.0 if untouched else min(final, 1.0)
        elif terms.lookback:
            last = math.exp(peak) - final
        else:
            weight = 1 - untouched if terms.knocks_in else untouched
            last = weight * max(terms.sign * (final - terms.strike), 0.0)
        values[path] = paid + last * math.exp(-r * h * steps)
    return values


def terms_of(payoff: dict[str, Any], spot: float, steps: int) -> Terms:
    if payoff["type"] == "autocallable":  # with memory, called at par
        return Terms(
            side=-1.0,
            barrier=math.log(payoff["knock_in_barrier"]),
            knocks_in=True,
            stride=steps // payoff.get("knock_in_monitoring", 1),
            period=steps // payoff["observations"],
            coupon=payoff["coupon"],
            coupon_barrier=math.log(payoff["coupon_barrier"]),
        )
    kind = payoff.get("kind", "")
    return Terms(
        sign=1.0 if payoff["option"] == "call" else -1.0,
        strike=payoff.get("strike", spot) / spot,
        side=float(kind.startswith("up") - kind.startswith("down")),
        barrier=math.log(payoff.get("barrier", spot) / spot),
        knocks_in=kind.endswith("in"),
        stride=steps // payoff.get("monitoring", steps),
        continuous=bool(kind) and "monitoring" not in payoff,
        lookback=payoff["type"] == "lookback",
    )


class Run(NamedTuple):
    price: float
    standard_error: float
    seconds: float


def run(request: dict[str, Any], steps: int, paths: int, seed: int = 0) -> Run:
    model, payoff = request["model"], request["payoff"]
    given, h = model.get("assets", [model]), payoff["maturity"] / steps
    assets, spot = tuple(Step.of(asset, model["r"], h) for asset in given), given[0]["s0"]
    cholesky = np.linalg.cholesky(model.get("correlation", [[1.0]]))
    rng = np.random.Generator(np.random.SFC64(seed))
    arguments = rng, assets, cholesky, terms_of(payoff, spot, steps), steps, h, float(model["r"])
    _values(*arguments, 1)  # compiles it
    started = time.perf_counter()
    values = spot * _values(*arguments, paths)
    return Run(values.mean(), values.std() / math.sqrt(paths), time.perf_counter() - started)
