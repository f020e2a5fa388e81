"""Is a converged price right on models far outside the usual range? Exits with 1 if not.

Each payoff has a known value, but half of them are written so that the engine cannot tell.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import engine
from benchmarks.common import table

_PAYOFFS = ("European", "digital", "geometric Asian", "Asian", "barrier", "basket")


class Case(NamedTuple):
    kind: str
    model: Any
    payoff: Any
    truth: float
    epsilon: float
    options: dict[str, Any]


class Outcome(NamedTuple):
    index_: int
    kind: str
    default: bool
    converged: bool
    error: float  # in epsilons
    negative: bool
    codes: tuple[str, ...]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def extreme_model(rng: np.random.Generator) -> engine.Heston:
    return engine.Heston(
        s0=100,
        v0=0 if rng.random() < 0.15 else _between(rng, 1e-6, 1),
        r=0 if rng.random() < 0.4 else rng.uniform(-0.03, 0.1),
        kappa=_between(rng, 0.02, 20),
        theta=_between(rng, 5e-4, 1),
        sigma=_between(rng, 0.05, 3),
        rho=float(np.clip(rng.uniform(-1.1, 1.0), -1, 1)),
    )


def _disguised(kind: str, model: engine.Heston, terms: dict[str, Any]) -> tuple[Any, Any]:
    """A European, as a trade that has no `reference`."""
    if kind == "Asian":
        return model, engine.Asian(**terms, fixings=4, weights=[1e-12, 1e-12, 1e-12, 1])
    if kind == "barrier":
        side, level = ("down_out", 1e-12) if terms["option"] == "call" else ("up_out", 1e14)
        return model, engine.Barrier(**terms, kind=side, barrier=level, monitoring=4)
    asset = engine.Asset(**{name: x for name, x in vars(model).items() if name != "r"})
    other = replace(asset, v0=0.04, theta=0.04, sigma=0.2, kappa=1)
    pair = engine.MultiHeston(r=model.r, assets=[asset, other], correlation=[[1, 0.5], [0.5, 1]])
    return pair, engine.European(**terms, underlying="basket", basket_weights=[1, 0])


def draw(index: int) -> Case:
    """Even indices have the default settings. Epsilon is 0.2% to 5% of the spot's typical move."""
    rng = np.random.default_rng([12, index])
    kind = _PAYOFFS[index // 2 % len(_PAYOFFS)]
    while True:
        model, maturity = extreme_model(rng), _between(rng, 0.02, 10)
        move = min(1.0, math.sqrt(model.integrated_variance(maturity)))
        away = 0 if rng.random() < 0.3 else rng.uniform(-2, 2) * move
        terms: dict[str, Any] = {
            "option": str(rng.choice(["call", "put"])),
            "strike": model.forward.price(maturity) * math.exp(away),
            "maturity": maturity,
        }
        payoff: Any = engine.European(**terms)
        if kind == "digital":
            payoff = engine.Digital(**terms, cash=100 * move)
        elif kind == "geometric Asian":
            payoff = engine.Asian(**terms, average="geometric", fixings=12)
        if reference := payoff.reference(model):
            break
    simulated, payoff = _disguised(kind, model, terms) if kind in _PAYOFFS[3:] else (model, payoff)
    options = {
        "scheme": str(rng.choice(["qe", "milstein"])),
        "estimator": str(rng.choice(["antithetic", "standard", "single_level"])),
        "sampling": str(rng.choice(["sobol", "pseudo"])),
        "variance_reduction": bool(rng.random() < 0.7),
    }
    epsilon = 100 * move * _between(rng, 0.002, 0.05)
    return Case(kind, simulated, payoff, reference.price, epsilon, options if index % 2 else {})


def attempt(index: int, seconds: float) -> Outcome:
    kind, model, payoff, truth, epsilon, options = draw(index)
    try:
        result = engine.price(
            model, payoff, epsilon=epsilon, seed=index, time_limit=seconds, **options
        )
    except engine.OutOfTime:
        return Outcome(index, kind, not options, False, math.nan, False, ("time_limit",))
    codes = tuple(warning.code for warning in result.warnings)
    error = (result.price - truth) / epsilon
    return Outcome(index, kind, not options, result.converged, error, result.price < 0, codes)


def _figures(outcomes: list[Outcome]) -> list[object]:
    errors = np.abs([each.error for each in outcomes if each.converged])
    defaults = np.mean([each.converged for each in outcomes if each.default])
    caught = sum("cross_check" in each.codes for each in outcomes)
    return [
        len(outcomes),
        len(errors),
        f"{defaults:.0%}",
        f"{math.sqrt(np.mean(errors**2)):.2f}",
        int(np.sum(errors > 3)),
        f"{errors.max():.1f}",
        caught,
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="index of the first model")
    parser.add_argument("--seconds", type=float, default=0.7, help="time limit of each")
    arguments = parser.parse_args()
    indices = range(arguments.first, arguments.first + arguments.models)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(partial(attempt, seconds=arguments.seconds), indices))
    rows = [[kind, *_figures([o for o in outcomes if o.kind == kind])] for kind in _PAYOFFS]
    header = ["payoff", "runs", "converged", "with the defaults", "RMSE/ε", "over 3ε", "worst/ε"]
    table([*header, "`cross_check`"], [*rows, ["all", *_figures(outcomes)]])

    converged = [each for each in outcomes if each.converged]
    wrong = [each for each in converged if abs(each.error) > 3 or each.negative]
    for each in wrong:
        print(each)
    too_wrong = any(each.negative or abs(each.error) > 5 for each in wrong)
    too_slow = np.mean([each.converged for each in outcomes if each.default]) < 0.8
    return int(too_wrong or too_slow or len(wrong) > 0.003 * len(converged))


if __name__ == "__main__":
    sys.exit(main())
