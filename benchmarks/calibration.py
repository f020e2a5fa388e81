"""Is the error as small as we say? Many seeds on known prices, and on randomly drawn models.

Exits with 1 if a limit is broken. Arguments: words that pick cases, `drawn` among them.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import engine
from benchmarks.common import table
from tests.cases import CASES, PAPERS_METHOD, draw_case, load

# Each epsilon is small enough that a run goes beyond its pilot.
_CASES: list[tuple[str, float, dict[str, Any]]] = [
    ("andersen-1-call-100", 0.015, {}),
    ("andersen-1-call-60", 0.015, {}),
    ("andersen-2-call-100", 0.02, {}),
    ("kahl-jaeckel", 0.02, {}),
    ("ql-extreme-call-otm", 3e-4, {}),
    ("ql-cos-call-250", 3e-4, {}),
    ("fang-oosterlee-1y", 1e-3, {}),
    ("broadie-kaya-1", 5e-4, {}),
    ("lewis-call-120", 2e-4, {}),
    ("rho-minus-one", 3e-3, {}),
    ("zero-mean-reversion", 2e-3, {}),
    ("zero-initial-variance", 1e-3, {}),
    ("spanderen-31d-otm-put", 2e-7, {}),
    ("kim-wee-t4-1.5y-110", 4e-4, {}),
    ("kkkw-weekly-3y-90", 4e-4, {}),
    ("asian-paid-after-last-fixing", 1.5e-4, {}),
    ("bs-arith-cont-a", 2e-5, {}),
    ("clark-cameron-asian-call", 3e-4, {}),
    ("paper-clark-cameron-call", 2e-3, PAPERS_METHOD),
    ("paper-heston-call", 2e-3, PAPERS_METHOD | {"estimator": "standard"}),
    ("broadie-kaya-1", 0.03, {"sampling": "pseudo", "variance_reduction": False}),
    ("andersen-1-call-100", 0.02, {"estimator": "single_level"}),
]


class Trial(NamedTuple):
    error: float  # this and the next two are in epsilons
    rmse: float
    bias: float
    seconds: float
    converged: bool
    warned: bool


class Setup(NamedTuple):
    model: Any
    payoff: Any
    truth: float
    epsilon: float
    options: dict[str, Any]


def trial(setup: Setup, seed: int) -> Trial:
    model, payoff, truth, epsilon, options = setup
    result = engine.price(model, payoff, epsilon=epsilon, seed=seed, time_limit=30, **options)
    error, rmse, bias = (x / epsilon for x in (result.price - truth, result.rmse, result.bias))
    return Trial(error, rmse, bias, result.elapsed_seconds, result.converged, bool(result.warnings))


def known(case: str, epsilon: float, options: dict[str, Any]) -> Setup:
    model, payoff = load(case)
    # Several published prices have too few digits. Tests hold `reference` to all of them.
    reference = payoff.reference(model)
    return Setup(
        model, payoff, reference.price if reference else CASES[case]["price"], epsilon, options
    )


def drawn(index: int) -> Setup:
    """At half the error of a pilot, so that the driver has work to do whatever the model."""
    model, payoff = draw_case(np.random.default_rng(index))
    pilot = engine.price(model, payoff, epsilon=model.s0, seed=2**32)
    assert pilot.reference is not None
    return Setup(model, payoff, pilot.reference.price, max(pilot.rmse / 2, 1e-8 * model.s0), {})


def _rms(values: list[float]) -> float:
    return math.sqrt(sum(value**2 for value in values) / len(values))


def summary(trials: list[Trial]) -> tuple[float, float, float]:
    """Observed RMSE, reported RMSE, and the share of errors within 3 reported."""
    covered = sum(abs(t.error) <= 3 * t.rmse for t in trials) / len(trials)
    return _rms([t.error for t in trials]), _rms([t.rmse for t in trials]), covered


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--models", type=int, default=100)
    arguments = parser.parse_args()
    every: list[Trial] = []
    worst = 0.0

    def row(name: str, epsilon: object, trials: list[Trial]) -> list[object]:
        nonlocal worst
        observed, reported, covered = summary(trials)
        worst = max(worst, observed)
        mean = np.mean(trials, axis=0)
        figures = (f"{value:.2f}" for value in (observed, reported, mean[0], mean[2]))
        return [name, epsilon, *figures, f"{covered:.1%}", f"{mean[5]:.1%}", f"{mean[3]:.2f}"]

    def rows(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
        def run(setups: list[Setup], seeds: int) -> list[Trial]:
            repeated = [setup for setup in setups for _ in range(seeds)]
            trials = list(pool.map(trial, repeated, range(len(repeated))))
            every.extend(trials)
            return trials

        for case, epsilon, options in _CASES:
            name = " ".join([f"`{case}`", *(str(v or "unreduced") for v in options.values())])
            if any(word in name for word in arguments.words):
                yield row(name, epsilon, run([known(case, epsilon, options)], arguments.seeds))
        if any(word in "drawn" for word in arguments.words):
            setups = list(pool.map(drawn, range(arguments.models)))
            yield row(f"{len(setups)} drawn models", "varies", run(setups, 10))
        yield row("all", "", every)

    header = ["case", "ε", "observed RMSE/ε", "reported rmse/ε", "mean error/ε", "reported bias/ε"]
    with ProcessPoolExecutor() as pool:
        table([*header, "within 3 rmse", "warned", "seconds"], rows(pool))
    observed, reported, covered = summary(every)
    unconverged = sum(not trial.converged for trial in every)
    print(f"\n{len(every)} runs, {unconverged} unconverged")
    return int(worst > 1.1 or covered < 0.98 or reported > 2 * observed or unconverged > 0)


if __name__ == "__main__":
    sys.exit(main())
