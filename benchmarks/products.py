"""Each product's rates and cost, and the cost of more assets. In one process."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import engine
from benchmarks.common import table
from engine.driver.hierarchy import Row
from engine.jobs.diagnostics import fit_rates
from engine.payoffs.base import Method
from tests.cases import TWISTED
from tests.engine.levels import level_moments

_ASSET = engine.Asset(s0=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
_MARKET = engine.Heston(r=0.03, **vars(_ASSET))
_CALL: dict[str, Any] = {"option": "call", "strike": 100, "maturity": 1}
_UP_OUT: dict[str, Any] = _CALL | {"barrier": 120, "kind": "up_out"}
_LEVELS = range(2, 8)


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
]


def _runs(model: Any, payoff: Any, epsilon: float) -> tuple[float, float]:
    """The median seconds and steps."""
    runs = [engine.price(model, payoff, epsilon=epsilon, seed=seed) for seed in range(7)]
    return median(run.elapsed_seconds for run in runs), float(median(run.cost for run in runs))


def products() -> Iterator[list[object]]:
    for name, model, payoff, epsilon in _PRODUCTS:
        scheme, rates = model.choose_scheme("auto"), []
        for antithetic, paths in [(False, 2**16), (True, 2**19)]:
            options = {
                "scheme": scheme,
                "antithetic": antithetic,
                "reduce_variance": True,
                "quasi": True,
            }
            levels = [level_moments(model, payoff, n, paths=paths, **options) for n in _LEVELS]
            steps = [2**n for n in _LEVELS]
            rates.append(fit_rates(steps, [level[Row.SAMPLE] for level in levels], steps))
        expectation = payoff.expectation(model, Method(scheme, True, model))
        figures = (
            min(expectation.order, expectation.functional.scheme.order(1)),
            rates[1].alpha,
            *(r.beta for r in rates),
        )
        shown = ("in the noise" if rate is None else f"{rate:.1f}" for rate in figures)
        yield [name, *shown, epsilon, _runs(model, payoff, epsilon)[0]]


def assets() -> Iterator[list[object]]:
    payoff = engine.European(**_CALL, underlying="basket")
    for count in (2, 4, 6, 8, 10):
        seconds, steps = _runs(_assets(count), payoff, 0.01)
        yield [count, seconds, steps / 1e6, seconds / steps / count * 1e9]


if __name__ == "__main__":
    header = ["product", "declared order", "α", "standard β", "antithetic β", "ε", "seconds"]
    table(header, products())
    table(["assets", "seconds", "million steps", "ns for one step of one asset"], assets())
