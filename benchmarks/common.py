"""Shared by the benchmarks."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any

from tests.server import Server

_NUDGES = itertools.count(1)


def fresh(request: dict[str, Any]) -> dict[str, Any]:
    """With v0 moved in its last digits, so that no worker has the closed forms cached."""
    model = request["model"]
    if "assets" in model:
        assets = [fresh({"model": asset})["model"] for asset in model["assets"]]
        return request | {"model": model | {"assets": assets}}
    return request | {"model": model | {"v0": model["v0"] * (1 + 1e-14 * next(_NUDGES))}}


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def timed(server: Server, request: dict[str, Any], seed: int) -> float:
    """The wall time of a price or a batch, which must converge."""
    body = fresh(request) | {"seed": seed, "time_limit": 80}
    started = time.perf_counter()
    answer = server.price(body, "/price/batch" if "payoffs" in request else "/price")
    elapsed = time.perf_counter() - started
    assert all(result["converged"] for result in answer.get("results", [answer]))
    return elapsed


def median_seconds(server: Server, request: dict[str, Any], seeds: int) -> float:
    return median(timed(server, request, seed) for seed in range(seeds))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        cells = (_figure(cell) if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
