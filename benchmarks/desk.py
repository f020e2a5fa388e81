"""The cost of Greeks and of batches, beside that of one price. Over HTTP, with one worker."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from benchmarks.common import table, timed
from benchmarks.workloads import EUROPEAN, Request, asian
from engine.settings import GREEKS
from tests.server import Server, serving


def _ratio(server: Server, one: Request, more: Request) -> list[object]:
    pairs = [(timed(server, one, seed), timed(server, more, seed)) for seed in range(21)]
    return [*map(median, zip(*pairs, strict=True)), median(b / a for a, b in pairs)]


def rows(server: Server) -> Iterator[list[object]]:
    for name, workload in [("European", EUROPEAN), ("Asian", asian(12))]:
        one = workload | {"epsilon": 1e-3}
        for label, greeks in [("delta and gamma", ["delta", "gamma"]), ("nine Greeks", [*GREEKS])]:
            yield [f"{name}, {label}", 1e-3, *_ratio(server, one, one | {"greeks": greeks})]
    for epsilon in (1e-2, 1e-3):
        for low, high in [(90, 110), (80, 120)]:
            one = asian(12) | {"epsilon": epsilon}
            payoffs = [
                asian(12)["payoff"] | {"strike": strike} for strike in np.linspace(low, high, 50)
            ]
            ladder = {"model": one["model"], "payoffs": payoffs, "epsilon": epsilon}
            yield [f"50 Asian strikes, {low} to {high}", epsilon, *_ratio(server, one, ladder)]


if __name__ == "__main__":
    with serving("--workers", "1") as started:
        table(["request", "ε", "one price: seconds", "all: seconds", "ratio"], rows(started))
