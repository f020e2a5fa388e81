"""The cost of Greeks, of batches and of a curve with dividends, beside that of one price. Over
HTTP, with one worker."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.common import table, timed
from benchmarks.workloads import EUROPEAN, Request, asian
from tests.cases import HARD
from tests.server import Server, serving
from tests.truths import NINE_GREEKS


def _ratio(server: Server, one: Request, more: Request, seeds: int = 21) -> list[object]:
    pairs = [(timed(server, one, seed), timed(server, more, seed)) for seed in range(seeds)]
    return [*map(median, zip(*pairs, strict=True)), median(b / a for a, b in pairs)]


def rows(server: Server) -> Iterator[list[object]]:
    for name, workload in [("European", EUROPEAN), ("Asian", asian(12))]:
        one = workload | {"epsilon": 1e-3}
        for label, greeks in [
            ("delta and gamma", ["delta", "gamma"]),
            ("nine Greeks", [*NINE_GREEKS]),
        ]:
            yield [f"{name}, {label}", 1e-3, *_ratio(server, one, one | {"greeks": greeks})]
    for epsilon in (1e-2, 1e-3):
        for low, high in [(90, 110), (80, 120)]:
            one = asian(12) | {"epsilon": epsilon}
            payoffs = [
                asian(12)["payoff"] | {"strike": strike} for strike in np.linspace(low, high, 50)
            ]
            ladder = {"model": one["model"], "payoffs": payoffs, "epsilon": epsilon}
            yield [f"50 Asian strikes, {low} to {high}", epsilon, *_ratio(server, one, ladder)]


def market_rows(server: Server) -> Iterator[list[object]]:
    curve = {"times": [0.25, 0.75, 1.5], "rates": [0.02, 0.03, 0.04]}
    dividends = [{"time": time, "amount": 0.75} for time in (0.16, 0.41, 0.66, 0.91, 1.16)]
    trades: list[tuple[str, Request, float]] = [
        ("European", EUROPEAN, 1e-3),
        ("Asian", asian(12), 1e-3),
    ]
    trades += [(f"`{name}`", HARD[name]["request"], 0.01) for name in list(HARD)[:5]]
    for name, workload, epsilon in trades:
        flat = workload | {"epsilon": epsilon}
        shaped = flat | {"model": workload["model"] | {"r": curve, "dividends": dividends}}
        yield [name, epsilon, *_ratio(server, flat, shaped, seeds=5)]


if __name__ == "__main__":
    with serving("--workers", "1") as started:
        table(["request", "ε", "one price: seconds", "all: seconds", "ratio"], rows(started))
        table(["trade", "ε", "flat: seconds", "shaped: seconds", "ratio"], market_rows(started))
