"""A book's risk over HTTP on two workers: its time, how that grows, and its total's error."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import engine
from app.examples import CALIBRATION
from benchmarks.common import table
from tests.cases import DAX
from tests.server import Server, serving

Json = dict[str, Any]

SCENARIOS = [
    *({"spot": spot} for spot in (-0.2, -0.1, -0.05, 0.05, 0.1)),
    *({"volatility": rise} for rise in (-0.02, 0.05)),
    {"rate": 0.01},
    {"spot": -0.15, "volatility": 0.08},
    {"spot": -0.1, "asset": "B"},
]


def fitted_market(server: Server, kind: str) -> Json:
    """The DAX, and two stocks whose smiles are the example's, higher by 2 and 8 points."""
    smiles = CALIBRATION["calibrate-surface"]["value"]
    requests = {"A": DAX} | {
        name: smiles
        | {"quotes": [q | {"volatility": q["volatility"] + rise} for q in smiles["quotes"]]}
        for name, rise in (("B", 0.02), ("C", 0.08))
    }
    assets = {
        name: server.price(request | {"type": kind}, "/calibrate")["model"]
        for name, request in requests.items()
    }
    pairs = {"AB": 0.6, "AC": 0.5, "BC": 0.7}
    correlations = [{"assets": list(pair), "value": value} for pair, value in pairs.items()]
    return {"assets": assets, "correlations": correlations}


def mixed_book(market: Json) -> list[Json]:
    """Nine trades on each asset, and three on several."""
    note = {
        "type": "autocallable",
        "coupon": 0.02,
        "coupon_barrier": 0.75,
        "knock_in_barrier": 0.65,
    }
    positions = []
    for name, model in market["assets"].items():
        spot = model["s0"]
        call, put = ({"option": side, "strike": spot, "maturity": 1} for side in ("call", "put"))
        payoffs = [
            {"type": "european", **call},
            {"type": "european", **put, "strike": 0.9 * spot, "maturity": 0.5},
            {"type": "european", **call, "strike": 1.1 * spot, "maturity": 2},
            {"type": "asian", **call, "fixings": 12},
            {"type": "digital", **put, "cash": 100},
            {"type": "barrier", **call, "kind": "up_out", "barrier": 1.3 * spot, "monitoring": 52},
            {"type": "barrier", **put, "kind": "down_in", "barrier": 0.8 * spot, "monitoring": 252},
            {"type": "cliquet", "resets": 4, "local_floor": 0, "local_cap": 0.05, "maturity": 1},
            note | {"observations": 8, "maturity": 2, "memory": True},
        ]
        positions += [
            {"asset": name, "quantity": (-1) ** index * (1 + index), "payoff": payoff}
            for index, payoff in enumerate(payoffs)
        ]
    on_two = {"type": "european", "option": "call", "strike": 100, "maturity": 1}
    return [
        *positions,
        {"asset": ["B", "C"], "payoff": on_two | {"underlying": "basket"}},
        {"asset": ["B", "C"], "payoff": on_two | {"underlying": "min"}},
        {
            "asset": ["A", "B", "C"],
            "payoff": note | {"observations": 4, "maturity": 1, "underlying": "min"},
        },
    ]


def _times(server: Server, kinds: list[str]) -> Iterator[list[object]]:
    for kind in kinds:
        market = fitted_market(server, kind)
        request = {
            "market": market,
            "positions": mixed_book(market),
            "scenarios": SCENARIOS,
            "relative_epsilon": 2e-4,
            "greeks": ["delta", "vega"],
        }
        answer = server.price(request | {"seed": 0, "time_limit": 85}, "/risk")
        converged = sum(position["converged"] for position in answer["positions"])
        yield [f"`{kind}`", answer["elapsed_seconds"], f"{converged} of {len(answer['positions'])}"]


def _growth(server: Server) -> Iterator[list[object]]:
    market = fitted_market(server, "heston")
    for count in (100, 1000):
        rng = np.random.default_rng(0)
        positions = [
            {
                "asset": "BC"[index % 2],
                "payoff": {
                    "type": ["european", "asian", "digital"][index % 3],
                    "option": "put",
                    "strike": rng.uniform(80, 120),
                    "maturity": rng.uniform(0.2, 2),
                },
            }
            for index in range(count)
        ]
        request = {"market": market, "positions": positions, "scenarios": SCENARIOS[1:2]}
        answer = server.price(request | {"relative_epsilon": 1e-3, "time_limit": 85}, "/risk")
        processes = [psutil.Process(server.process.pid), *server.workers()]
        memory = sum(process.memory_info().rss for process in processes)
        yield [count, answer["elapsed_seconds"], memory / 2**20]


def total_errors(quantities: list[float], seeds: int) -> tuple[float, float]:
    """The observed and the reported RMSE of a book of Heston options with closed forms."""
    models = {
        "A": engine.Heston(s0=100, r=0.03, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7),
        "B": engine.Heston(s0=100, r=0.03, v0=0.09, kappa=1, theta=0.06, sigma=0.8, rho=-0.5),
    }
    positions = [
        engine.Position(
            asset="AB"[index // 2 % 2],
            quantity=quantity,
            payoff=engine.European(
                option="put", strike=90 + 2 * index, maturity=1 + index // 4 / 2
            ),
        )
        for index, quantity in enumerate(quantities)
    ]
    truth = 0.0
    for each in positions:
        reference = each.payoff.reference(models[each.names[0]])
        assert reference is not None
        truth += each.quantity * reference.price
    market = engine.Market(assets=models)
    runs = [engine.risk(market, positions, epsilon=0.005, seed=seed) for seed in range(seeds)]
    squares = np.mean([((run.value - truth) ** 2, run.rmse**2) for run in runs], axis=0)
    return math.sqrt(squares[0]), math.sqrt(squares[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["heston", "local_volatility"])
    with serving("--workers", "2") as started:
        table(["positions", "seconds", "MB, server and workers"], _growth(started))
        table(["fits", "seconds", "converged"], _times(started, parser.parse_args().kinds))
    books = {"12 long": [1.0] * 12, "6 long and 6 short": [1.0, -1.0] * 6}
    errors = ([name, *total_errors(quantities, 100)] for name, quantities in books.items())
    table(["book", "observed RMSE", "reported rmse"], errors)
