"""Local volatility and leverage: errors on rough and steep surfaces, and some trades' times."""

import argparse
import math
import time
from collections.abc import Iterator
from itertools import product
from statistics import median

import numpy as np

import engine
from benchmarks.common import table
from engine.analytic.options import Option
from tests.cases import MARKET_CASES, priced
from tests.truths import phoenix_by_pde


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
        yield [f"{most:.0%}", count, *_figures([each for each in attempts if each is not None])]


def _figures(errors: list[float]) -> list[float]:
    return [len(errors), math.sqrt(np.mean(np.square(errors))), max(map(abs, errors))]


def skewed_phoenix(
    volatility: float, skew: float, maturity: float
) -> tuple[engine.LocalVolatility, engine.Autocallable, float]:
    """The model, the note, and its price by a backward PDE."""
    x = np.linspace(-1.2, 0.8, 25)
    values = volatility * np.maximum(1 - skew * x + 0.5 * x * x, 0.3)
    surface = engine.Surface(times=[1], moneyness=np.exp(x).tolist(), values=[values.tolist()])
    model = engine.LocalVolatility(s0=100, r=0.02, surface=surface)
    note = engine.Autocallable(
        maturity=maturity,
        observations=4,
        coupon=0.03,
        memory=True,
        coupon_barrier=0.75,
        knock_in_barrier=0.6,
    )
    return model, note, phoenix_by_pde(model, note, lowest=-12, nodes=3601)


def skewed(seeds: int = 4, epsilon: float = 0.03) -> Iterator[list[object]]:
    for volatility in (0.2, 0.3, 0.45, 0.6):
        errors, runs = [], 0
        for skew, maturity in product((0.5, 1.0, 2.0), (1, 2, 4)):
            model, note, truth = skewed_phoenix(volatility, skew, maturity)
            for _ in range(seeds):
                result = engine.price(model, note, epsilon=epsilon, seed=runs, time_limit=2)
                errors += [(result.price - truth) / epsilon] * result.converged
                runs += 1
        yield [f"{volatility:.0%}", runs, *_figures(errors)]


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
    table(["volatility", "runs", "converged", "RMSE/ε", "worst/ε"], skewed())
    table(["trade", "seconds at ε = 0.01", "price", "independent price"], times())
