"""What each lever adds, how cost grows as epsilon shrinks, and the speed of everyday requests.

Times are over HTTP, with one worker.
"""

from collections.abc import Iterator
from statistics import mean

import numpy as np

import engine
from benchmarks.common import median_seconds, table
from benchmarks.workloads import EUROPEAN, Request, asian
from tests.cases import CASES, PAPERS_METHOD, load
from tests.server import Server, serving

_LEVERS: list[tuple[str, Request]] = [
    ("QE, plain Monte Carlo", {"estimator": "single_level"}),
    ("multilevel", {"estimator": "standard"}),
    ("antithetic twin", {"estimator": "antithetic"}),
    ("variance reduction", {"variance_reduction": True}),
    ("Sobol points: the defaults", {"sampling": "sobol"}),
]


def levers(server: Server) -> Iterator[list[object]]:
    options: Request = {"epsilon": 4e-3, "sampling": "pseudo", "variance_reduction": False}
    for name, lever in _LEVERS:
        options |= lever
        finer = [options | {"epsilon": 5e-4}] if options["variance_reduction"] else []
        row: list[object] = [name]
        for workload in (EUROPEAN, asian(12)):
            row += [median_seconds(server, workload | each, 3) for each in [options, *finer]]
            row += [] if finer else [""]
        yield row


def growth() -> Iterator[list[object]]:
    epsilons = [1e-3, 3e-4, 1e-4]

    def exponent(case: str, options: Request) -> float:
        costs = [
            mean(engine.price(*load(case), epsilon=e, seed=s, **options).cost for s in range(3))
            for e in epsilons
        ]
        return float(np.polyfit(np.log(epsilons), np.log(costs), 1)[0])

    for case in CASES:
        if case.startswith("paper"):
            yield [f"`{case}`", *(f"{exponent(case, each):.2f}" for each in (PAPERS_METHOD, {}))]


def everyday(server: Server) -> Iterator[list[object]]:
    for fixings in (12, 360):
        request = asian(fixings) | {"epsilon": 0.01}
        yield [
            f"Asian, {fixings} fixings, at epsilon 0.01: ms",
            1000 * median_seconds(server, request, 41),
        ]

    times = []
    for case in CASES.values():
        model, payoff = case["request"]["model"], case["request"]["payoff"]
        if model["type"] != "multi_heston" and payoff["type"] in ("european", "asian"):
            request = case["request"] | {"epsilon": 1e-4 * model.get("s0", 1), "seed": 0}
            answer = server.price(request | {"time_limit": 30})
            assert answer["converged"]
            assert (
                abs(answer["price"] - case["price"]) <= 4 * request["epsilon"] + case["tolerance"]
            )
            times.append(answer["elapsed_seconds"])
    quick = sum(time <= 1 for time in times)
    yield ["Known Europeans and Asians at one basis point: within 1 s", f"{quick} of {len(times)}"]
    yield ["The slowest of them: seconds", max(times)]


if __name__ == "__main__":
    with serving("--workers", "1") as started:
        table(["measure", "value"], everyday(started))
        columns = [f"{name}, ε {e}" for name in ("European", "Asian") for e in ("4e-3", "5e-4")]
        table(["seconds, adding", *columns], levers(started))
    table(["exponent of ε in the cost", "the paper's method", "the defaults"], growth())
