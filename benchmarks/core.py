"""The antithetic saving, the kernel's efficiency, scaling over workers, and memory."""

from collections.abc import Iterator
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

import engine
from benchmarks.common import seconds, table
from engine.driver.hierarchy import LevelTerm
from engine.estimator.sampler import Sampler
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from tests.cases import PAPERS_METHOD, load, request_for
from tests.server import serving


def antithetic_saving() -> float:
    def cost(estimator: str) -> float:
        model, payoff = load("paper-clark-cameron-cosine")
        options: dict[str, Any] = {"epsilon": 5e-4, "estimator": estimator, **PAPERS_METHOD}
        return mean(engine.price(model, payoff, seed=seed, **options).cost for seed in range(5))

    return cost("standard") / cost("antithetic")


def level_over_normals(level: int = 6, paths: int = 2**16) -> float:
    model, payoff = load("paper-heston-call")
    expectation = pricer_of(payoff, model).expectation(Method("milstein", False, model))
    sampler = Sampler(
        expectation.schedule,
        [{expectation.functional: np.ones(1)}] * 2,
        antithetic=True,
        quasi=False,
    )
    generator = np.random.Generator(np.random.SFC64(0))

    def simulate() -> None:
        for task in sampler.tasks(0, LevelTerm(level, True), 0, paths):
            task()

    def draw() -> None:
        for _ in range(2**level * paths // 8192):
            generator.standard_normal((2, 8192))

    return median(seconds(simulate) / seconds(draw) for _ in range(9))


def two_workers_over_one() -> float:
    request = request_for("paper-heston-call", epsilon=2e-4, seed=0, time_limit=60, **PAPERS_METHOD)
    with serving("--workers", "1") as one, serving("--workers", "2") as two:
        return median(
            seconds(lambda: one.price(request)) / seconds(lambda: two.price(request))
            for _ in range(5)
        )


def worker_megabytes() -> Iterator[tuple[str, float, str]]:
    """Peak resident memory, as Linux reports it."""
    with serving("--workers", "1") as server:
        for case, epsilon in [
            ("ballestra-arith", 1e-3),
            ("ballestra-arith", 1e-4),
            ("andersen-1-call-100", 1e-3),
        ]:
            server.price(request_for(case, epsilon=epsilon, seed=0, time_limit=60))
            status = Path(f"/proc/{server.workers()[0].pid}/status").read_text()
            peak = int(status.split("VmHWM:")[1].split()[0]) / 1024
            yield (
                f"A worker's peak memory in MB, `{case}` at epsilon {epsilon:g}",
                peak,
                "under 200",
            )


def rows() -> Iterator[tuple[str, float, str]]:
    yield (
        "Cost of standard over antithetic, Clark-Cameron cosine at 5e-4",
        antithetic_saving(),
        "5 or more",
    )
    yield (
        "Time of a Milstein Heston level over NumPy's time to draw its normals",
        level_over_normals(),
        "2.5 or less",
    )
    yield "Speed of two workers over one", two_workers_over_one(), "1.7 or more"
    yield from worker_megabytes()


if __name__ == "__main__":
    table(["measure", "value", "goal"], rows())
