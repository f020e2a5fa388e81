"""Local volatility and leverage: errors on rough surfaces, and the time of the reference trades."""

import argparse
import math
import time
from collections.abc import Iterator
from statistics import median

import numpy as np

import engine
from benchmarks.common import table
from engine.analytic.options import Option
from tests.cases import MARKET_CASES, priced


def rough_attempt(
    index: int, most_roughness: float, epsilon: float, seconds: float | None = None
) -> float | None:
    """A put's error over epsilon, against the PDE, or None if it did not converge.

    Each point of a skewed surface is moved by its own lognormal noise. The put is written as an
    Asian, so that it has no `reference` to fall back on.
    """
    rng = np.random.default_rng(index)
    x, rows = np.linspace(-1.2, 0.8, rng.choice([15, 60, 200])), rng.choice([1, 5, 30])
    noise = rng.uniform(0, most_roughness) * rng.standard_normal((rows, len(x)))
    surface = engine.Surface(
        times=np.sort(rng.uniform(0.01, 2, rows)).tolist(),
        moneyness=np.exp(x).tolist(),
        values=(np.clip(0.2 - 0.25 * x, 0.08, 1) * np.exp(noise)).tolist(),
    )
    model = engine.LocalVolatility(s0=100, r=0.02, surface=surface)
    maturity, strike = rng.uniform(0.2, 2), 100 * math.exp(rng.uniform(-0.2, 0.2))
    truth = (
        model.discount(maturity) * model.final_law(maturity).expect(Option("put", 100, strike))[0]
    )
    put = engine.Asian(
        option="put", strike=strike, maturity=maturity, fixings=2, weights=[1e-12, 1]
    )
    result = engine.price(model, put, epsilon=epsilon, seed=index, time_limit=seconds)
    return (result.price - truth) / epsilon if result.converged else None


def rough(count: int) -> Iterator[list[object]]:
    for most in (0.1, 0.4):
        attempts = [rough_attempt(index, most, 0.02, 2.0) for index in range(count)]
        errors = np.array([each for each in attempts if each is not None])
        yield [
            f"{most:.0%}",
            count,
            len(errors),
            math.sqrt(np.mean(errors**2)),
            np.abs(errors).max(),
        ]


def times() -> Iterator[list[object]]:
    for name, case in MARKET_CASES.items():
        if case["topic"] == "local" and "worst" not in name:
            seconds = []
            for seed in range(5):
                started = time.process_time()
                result = priced(case["request"] | {"seed": seed})
                seconds.append(time.process_time() - started)
            truth = f"{case['price']:.3f} ± {case['tolerance']:.3f}"
            yield [f"`{name}`", median(seconds), f"{result.price:.3f}", truth]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surfaces", type=int, default=60)
    table(
        ["noise up to", "runs", "converged", "RMSE/ε", "worst/ε"],
        rough(parser.parse_args().surfaces),
    )
    table(["trade", "seconds at ε = 0.01", "price", "independent price"], times())
