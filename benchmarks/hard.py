"""The trades that need Monte Carlo, against a compiled loop. Over HTTP, with one worker.

The loop's time is that of a short run, scaled by (standard error / epsilon)², so its bias is
forgiven. `--check` instead runs it on finer and finer grids, beside our price. `--greeks`
times the worst-of note's deltas and vegas on two workers.
"""

import argparse
from collections.abc import Iterator
from statistics import geometric_mean, median
from typing import Any

from benchmarks import loop
from benchmarks.common import table, timed
from tests.cases import HARD
from tests.server import Server, serving

_EPSILON = 0.01


def _paths(case: dict[str, Any], steps: float) -> int:
    return int(steps / case["steps"] / len(case["request"]["model"].get("assets", [1])))


def race(server: Server, names: list[str]) -> Iterator[list[object]]:
    leads = {}
    for name in names:
        case, theirs, ours = HARD[name], [], []
        for seed in range(5):  # in turns, since the machine's speed drifts
            run = loop.run(case["request"], case["steps"], _paths(case, 1e7), seed)
            theirs.append(run.seconds * (run.standard_error / _EPSILON) ** 2)
            ours.append(timed(server, case["request"] | {"epsilon": _EPSILON}, seed))
        leads[name] = median(theirs) / median(ours)
        yield [f"`{name}`", case["steps"], median(theirs), median(ours), leads[name]]
    if options := [lead for name, lead in leads.items() if not name.endswith("note")]:
        yield ["geometric mean of the options", "", "", "", geometric_mean(options)]


def greeks(server: Server) -> Iterator[list[object]]:
    wanted = {"epsilon": 0.1, "greeks": ["delta", "vega"], "greek_tolerance": 0.02}
    for seed in range(5):
        yield [seed, timed(server, HARD["worst-of-note"]["request"] | wanted, seed)]


def check(server: Server, names: list[str]) -> Iterator[list[object]]:
    for name in names:
        case = HARD[name]
        runs = [
            loop.run(case["request"], n * case["steps"], _paths(case, 1.5e8), n) for n in (1, 2, 4)
        ]
        ours = server.price(case["request"] | {"epsilon": _EPSILON, "seed": 0})
        figures = [
            *((run.price, run.standard_error) for run in runs),
            (ours["price"], ours["rmse"]),
        ]
        yield [f"`{name}`", *(f"{price:.3f} ± {error:.3f}" for price, error in figures)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="pick trades by name")
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--greeks", action="store_true")
    arguments = parser.parse_args()
    chosen = [name for name in HARD if any(word in name for word in arguments.words)]
    with serving("--workers", "2" if arguments.greeks else "1") as started:
        if arguments.greeks:
            table(["seed", "seconds"], greeks(started))
        elif arguments.check:
            table(
                ["trade", "the loop", "twice the steps", "four times", "ours"],
                check(started, chosen),
            )
        else:
            header = ["trade", "the loop's steps", "its seconds", "ours", "our lead"]
            table(header, race(started, chosen))
