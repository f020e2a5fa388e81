"""The trades that need Monte Carlo, against two compiled loops. Over HTTP, with one worker.

A loop's time is that of a short run, scaled by (standard error / epsilon)², so its bias is
forgiven. `--check` instead runs the scalar one on finer and finer grids, beside the vector one and
our price. `--greeks` times the worst-of note's deltas and vegas on two workers. `--against` times
the trades, or those Greeks, in turns with another checkout's server.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from benchmarks import loop, vector_loop
from benchmarks.common import table, timed
from tests.cases import HARD
from tests.server import Server, serving, wait_for

_EPSILON = 0.01
_SEEDS = range(5)
_GREEKS = HARD["worst-of-note"]["request"] | {
    "epsilon": 0.1,
    "greeks": ["delta", "vega"],
    "greek_tolerance": 0.02,
}


def _paths(case: dict[str, Any], steps: float) -> int:
    return int(steps / case["steps"] / len(case["request"]["model"].get("assets", [1])))


def _loop_seconds(run: Callable[..., loop.Run], case: dict[str, Any], seed: int) -> float:
    short = run(case["request"], case["steps"], _paths(case, 1e7), seed)
    return short.seconds * (short.standard_error / _EPSILON) ** 2


def race(server: Server, names: list[str]) -> Iterator[list[object]]:
    options = []
    for name in names:
        case = HARD[name]
        turns = [  # since the machine's speed drifts
            (
                _loop_seconds(loop.run, case, seed),
                _loop_seconds(vector_loop.run, case, seed),
                timed(server, case["request"] | {"epsilon": _EPSILON}, seed),
            )
            for seed in _SEEDS
        ]
        scalar, vector, ours = map(median, zip(*turns, strict=True))
        leads = scalar / ours, vector / ours
        options += [] if name.endswith("note") else [leads]
        yield [f"`{name}`", case["steps"], scalar, vector, ours, *leads]
    if options:
        means = map(geometric_mean, zip(*options, strict=True))
        yield ["geometric mean of the options", "", "", "", "", *means]


def greeks(server: Server) -> Iterator[list[object]]:
    for seed in _SEEDS:
        yield [seed, timed(server, _GREEKS, seed)]


def side_by_side(
    server: Server, other: Server, requests: dict[str, dict[str, Any]]
) -> Iterator[list[object]]:
    ratios = []
    for name, request in requests.items():
        turns = [(timed(other, request, seed), timed(server, request, seed)) for seed in _SEEDS]
        theirs, ours = map(median, zip(*turns, strict=True))
        ratios.append(theirs / ours)
        yield [f"`{name}`", theirs, ours, ratios[-1]]
    if len(ratios) > 1:
        yield ["geometric mean", "", "", geometric_mean(ratios)]


def _checkout(path: str) -> Path:
    if not Path(path, "app/cli.py").is_file():
        raise argparse.ArgumentTypeError("is not a checkout of mlmc-pricer")
    return Path(path).resolve()


def check(server: Server, names: list[str]) -> Iterator[list[object]]:
    for name in names:
        case = HARD[name]
        runs = [
            loop.run(case["request"], n * case["steps"], _paths(case, 1.5e8), n) for n in (1, 2, 4)
        ]
        runs.append(vector_loop.run(case["request"], case["steps"], _paths(case, 1.5e8)))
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
    parser.add_argument("--against", metavar="PATH", type=_checkout, help="another checkout")
    arguments = parser.parse_args()
    chosen = [name for name in HARD if any(word in name for word in arguments.words)]
    workers = "--workers", "2" if arguments.greeks else "1"
    with serving(*workers) as started:
        if arguments.against:
            prices = {name: HARD[name]["request"] | {"epsilon": _EPSILON} for name in chosen}
            wanted = {"worst-of-note": _GREEKS} if arguments.greeks else prices
            # With -c, the working folder's packages come before the installed ones.
            command = sys.executable, "-c", "import app.cli; app.cli.main()", "serve"
            with serving(*workers, command=command, cwd=arguments.against) as second:
                wait_for(lambda: second.client.get("/readyz").is_success)
                table(
                    ["trade", "its seconds", "ours", "ratio"], side_by_side(started, second, wanted)
                )
        elif arguments.greeks:
            table(["seed", "seconds"], greeks(started))
        elif arguments.check:
            header = ["trade", "the loop", "twice the steps", "four times", "vector loop", "ours"]
            table(header, check(started, chosen))
        else:
            seconds = ["scalar loop: seconds", "vector loop", "ours"]
            header = ["trade", "the loops' steps", *seconds, "lead over scalar", "over vector"]
            table(header, race(started, chosen))
