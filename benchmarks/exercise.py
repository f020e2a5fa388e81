"""Early exercise: the distance between the bounds, and the time over HTTP on two workers."""

import math
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import engine
from benchmarks.common import table
from tests.cases import HARD, MARKET_CASES
from tests.server import Server, serving

EPSILONS = {
    name: 0.05 if "assets" in case["request"]["model"] else 0.02
    for name, case in MARKET_CASES.items()
    if case["topic"] == "exercise"
}


def _drawn_market(rng: np.random.Generator, maturity: float) -> engine.BlackScholes:
    times = np.sort(rng.uniform(0.02, maturity, rng.choice([0, 0, 1, 4]))).tolist()
    return engine.BlackScholes(
        s0=100,
        r=rng.uniform(-0.01, 0.09),
        q=rng.choice([0, rng.uniform(0, 0.08)]),
        volatility=0.1 * 6 ** rng.random(),
        dividends=[engine.Dividend(time=time, amount=rng.uniform(0.3, 3)) for time in times],
    )


def drawn_american(index: int) -> tuple[engine.BlackScholes, engine.American]:
    rng = np.random.default_rng(index)
    model = _drawn_market(rng, maturity := 0.1 * 30 ** rng.random())
    return model, engine.American(
        option=str(rng.choice(["put", "put", "call"])),
        strike=100 * math.exp(rng.uniform(-1, 1) * model.volatility * math.sqrt(maturity)),
        maturity=maturity,
        exercise=[None, None, 4, 12, 50][rng.integers(5)],
    )


def drawn_callable(index: int) -> tuple[engine.BlackScholes, engine.Autocallable]:
    rng = np.random.default_rng(index)
    model = _drawn_market(rng, maturity := float(rng.choice([1, 2, 3])))
    observations = int(maturity * rng.choice([2, 4, 12]))
    return model, engine.Autocallable(
        issuer_call=True,
        observations=observations,
        maturity=maturity,
        initial=rng.uniform(90, 110),
        coupon=rng.uniform(0.2, 0.7) * model.volatility * maturity / observations,
        coupon_barrier=rng.choice([0, 0.6, 0.8]),
        memory=bool(rng.random() < 0.4),
        autocall_barrier=[1.2, "none", "none"][rng.integers(3)],  # type: ignore[arg-type]
        knock_in_barrier=rng.uniform(0.5, 0.8),
        knock_in_monitoring=[None, observations, int(52 * maturity)][rng.integers(3)],
    )


def _row(server: Server, name: str, request: dict[str, Any], truth: object) -> list[object]:
    answers = [server.price(request | {"seed": seed, "time_limit": 60}) for seed in range(5)]
    assert all(answer["converged"] for answer in answers)
    lower, upper = (
        np.mean([answer["exercise"][side]["value"] for answer in answers])
        for side in ("lower", "upper")
    )
    seconds = [answer["elapsed_seconds"] for answer in answers]
    bounds = [f"{value:.3f}" for value in (lower, upper, upper - lower)]
    return [name, request["epsilon"], truth, *bounds, median(seconds), max(seconds)]


def _rows(server: Server) -> Iterator[list[object]]:
    for name, epsilon in EPSILONS.items():
        case = MARKET_CASES[name]
        yield _row(
            server, f"`{name}`", case["request"] | {"epsilon": epsilon}, f"{case['price']:.3f}"
        )
    request = HARD["worst-of-note"]["request"]
    note = request["payoff"] | {"issuer_call": True, "autocall_barrier": "none"}
    yield _row(server, "`worst-of-note`, callable", request | {"payoff": note, "epsilon": 0.1}, "")


if __name__ == "__main__":
    with serving("--workers", "2") as started:
        header = ["trade", "ε", "true price", "lower", "upper", "gap", "median seconds", "longest"]
        table(header, _rows(started))
