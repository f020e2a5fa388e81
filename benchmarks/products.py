"""Each product's rates and cost, and the cost of more assets. In one process.

Arguments: words that pick rows, such as `note`, or `assets` for the second table.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

import engine
from benchmarks.common import table
from engine.driver.hierarchy import Row
from engine.jobs.diagnostics import fit_rates
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from tests.cases import TWISTED
from tests.engine.levels import level_moments

_ASSET = engine.Asset(s0=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
_MARKET = engine.Heston(r=0.03, **vars(_ASSET))
_SKEW = engine.Surface(times=[1], moneyness=[0.7, 1, 1.3], values=[[0.3, 0.2, 0.16]])
_LOCAL = engine.LocalVolatility(s0=100, r=0.03, surface=_SKEW)
_LEVERAGED = replace(_MARKET, leverage=replace(_SKEW, values=[[1.5, 1, 0.8]]))
_CALL: dict[str, Any] = {"option": "call", "strike": 100, "maturity": 1}
_UP_OUT: dict[str, Any] = _CALL | {"barrier": 120, "kind": "up_out"}
_NOTE: dict[str, Any] = {
    "observations": 4,
    "coupon": 0.02,
    "coupon_barrier": 0.8,
    "memory": True,
    "knock_in_barrier": 0.65,
    "maturity": 1,
}
_CLIQUET = engine.Cliquet(resets=12, local_floor=-0.03, local_cap=0.03, global_floor=0, maturity=1)
_DOWN_IN: dict[str, Any] = _CALL | {"option": "put", "barrier": 70, "kind": "down_in"}
_VARIANCE: dict[str, Any] = {"strike": 0.04, "maturity": 1}


def _assets(count: int) -> engine.MultiHeston:
    correlation = (0.5 + 0.5 * np.eye(count)).tolist()
    return engine.MultiHeston(r=0.03, assets=[_ASSET] * count, correlation=correlation)


_PRODUCTS: list[tuple[str, Any, Any, float]] = [
    ("European call", _MARKET, engine.European(**_CALL), 0.01),
    ("Asian call, continuous", _MARKET, engine.Asian(**_CALL), 0.01),
    ("digital call", _MARKET, engine.Digital(**_CALL), 1e-3),
    ("up-and-out call at 120", _MARKET, engine.Barrier(**_UP_OUT), 0.02),
    ("the same on 4 dates", _MARKET, engine.Barrier(**_UP_OUT, monitoring=4), 0.02),
    ("floating lookback call", _MARKET, engine.Lookback(option="call", maturity=1), 0.02),
    ("fixed lookback put", _MARKET, engine.Lookback(option="put", strike=100, maturity=1), 0.02),
    ("call on the lower of 2", _assets(2), engine.European(**_CALL, underlying="min"), 0.02),
    ("Asian call on a basket of 2", _assets(2), engine.Asian(**_CALL, underlying="basket"), 0.02),
    (
        "3-dimensional SDE, smooth payoff",
        TWISTED,
        engine.CustomPayoff(function=lambda x: np.cos(x.sum(axis=0)), maturity=1),
        1e-3,
    ),
    ("quarterly note", _MARKET, engine.Autocallable(**_NOTE), 0.01),
    (
        "that note, knocked in continuously",
        _MARKET,
        engine.Autocallable(**_NOTE, knock_in_monitoring="continuous"),
        0.01,
    ),
    (
        "quarterly note on the worst of 3",
        _assets(3),
        engine.Autocallable(**_NOTE, underlying="min"),
        0.02,
    ),
    ("monthly cliquet", _MARKET, _CLIQUET, 0.01),
    (
        "forward-start call",
        _MARKET,
        engine.ForwardStart(option="call", start=0.5, maturity=1),
        0.01,
    ),
    (
        "variance swap, monthly",
        _MARKET,
        engine.Variance(option="forward", observations=12, **_VARIANCE),
        0.01,
    ),
    ("variance call, continuous", _MARKET, engine.Variance(option="call", **_VARIANCE), 1e-3),
    (
        "volatility swap, continuous",
        _MARKET,
        engine.Variance(option="forward", measure="volatility", strike=0.2, maturity=1),
        1e-3,
    ),
    (
        "down-and-in put at 70 on the lower of 2",
        _assets(2),
        engine.Barrier(**_DOWN_IN, underlying="min"),
        0.02,
    ),
    ("European call, local volatility", _LOCAL, engine.European(**_CALL), 0.01),
    ("quarterly note, local volatility", _LOCAL, engine.Autocallable(**_NOTE), 0.01),
    ("European call, leverage", _LEVERAGED, engine.European(**_CALL), 0.01),
    ("quarterly note, leverage", _LEVERAGED, engine.Autocallable(**_NOTE), 0.01),
]


def _runs(model: Any, payoff: Any, epsilon: float) -> tuple[float, float]:
    """The median seconds and steps."""
    runs = [engine.price(model, payoff, epsilon=epsilon, seed=seed) for seed in range(7)]
    return median(run.elapsed_seconds for run in runs), float(median(run.cost for run in runs))


def products(words: list[str], samples: int) -> Iterator[list[object]]:
    for name, model, payoff, epsilon in _PRODUCTS:
        if not any(word in name for word in words):
            continue
        scheme, rates = model.choose_scheme("auto"), []
        expectation = pricer_of(payoff, model).expectation(Method(scheme, True, model))
        grids = range(max(2, expectation.schedule.anchor_level), 8)
        steps = [expectation.schedule.steps(n) for n in grids]
        for antithetic, paths in [(False, samples // 8), (True, samples)]:
            options = {
                "scheme": scheme,
                "antithetic": antithetic,
                "reduce_variance": True,
                "quasi": True,
            }
            levels = [level_moments(model, payoff, n, paths=paths, **options) for n in grids]
            rates.append(fit_rates(steps, [level[Row.SAMPLE] for level in levels], steps))
        figures = (
            min(expectation.order, expectation.functional.scheme.order(1)),
            rates[1].alpha,
            *(r.beta for r in rates),
        )
        shown = ("in the noise" if rate is None else f"{rate:.1f}" for rate in figures)
        seconds, cost = _runs(model, payoff, epsilon)
        yield [name, *shown, epsilon, cost / 1e6, seconds]


def assets() -> Iterator[list[object]]:
    payoff = engine.European(**_CALL, underlying="basket")
    for count in (2, 4, 6, 8, 10):
        seconds, steps = _runs(_assets(count), payoff, 0.01)
        yield [count, seconds, steps / 1e6, seconds / steps / count * 1e9]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--samples", type=int, default=2**19, help="on each level")
    arguments = parser.parse_args()
    header = ["product", "declared order", "α", "standard β", "antithetic β", "ε", "million steps"]
    table([*header, "seconds"], products(arguments.words, arguments.samples))
    if any(word in "assets" for word in arguments.words):
        table(["assets", "seconds", "million steps", "ns for one step of one asset"], assets())
