"""Time to a given accuracy against QuantLib and PyFENG, on one core. Run `make peers` first.

Ours is wall time over HTTP with one worker, bias control included. A peer's bias is forgiven: its
time is that of a short run, scaled up by (standard error / epsilon)².
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
import pyfeng
import QuantLib as ql

from benchmarks.common import fresh, table
from benchmarks.workloads import EUROPEAN, Request, asian
from tests.cases import request_for
from tests.server import Server, serving


class Run(NamedTuple):
    price: float
    standard_error: float
    seconds: float

    def seconds_for(self, epsilon: float) -> float:
        return self.seconds * max(1, self.standard_error / epsilon) ** 2


def run_pyfeng(name: str, dt: float | None, request: Request, repeats: int = 60) -> Run:
    model, payoff = request["model"], request["payoff"]
    pricer = getattr(pyfeng, name)(
        model["v0"],
        vov=model["sigma"],
        rho=model["rho"],
        mr=model["kappa"],
        theta=model["theta"],
        intr=model["r"],
    )
    # It gives no error estimate, so take the spread of many short runs.
    pricer.configure(n_path=20_000, dt=dt, rn_seed=1)
    started = time.perf_counter()
    prices = [
        pricer.price(payoff["strike"], model["s0"], payoff["maturity"]) for _ in range(repeats)
    ]
    seconds = (time.perf_counter() - started) / repeats
    return Run(float(np.mean(prices)), float(np.std(prices, ddof=1)), seconds)


def run_quantlib(steps: int, paths: int, request: Request, numbers: str = "pseudorandom") -> Run:
    """One year is 360 days, so that 12 and 360 fixings fall on whole days."""
    model, payoff = request["model"], request["payoff"]
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2026)
    r, q = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, model[x], ql.Actual360())) for x in "rq"
    )
    parameters = (model[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
    process = ql.HestonProcess(r, q, ql.QuoteHandle(ql.SimpleQuote(model["s0"])), *parameters)
    terms = (
        ql.PlainVanillaPayoff(ql.Option.Call, payoff["strike"]),
        ql.EuropeanExercise(today + 360),
    )
    pseudo = numbers == "pseudorandom"
    options = {"timeSteps": steps, "requiredSamples": paths, "antitheticVariate": pseudo, "seed": 1}
    if fixings := payoff.get("fixings"):
        dates = [today + 360 * (i + 1) // fixings for i in range(fixings)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
        make = partial(ql.MCDiscreteArithmeticAPHestonEngine, controlVariate=True)
    else:
        option, make = ql.VanillaOption(*terms), ql.MCEuropeanHestonEngine

    def timed(samples: int) -> float:
        option.setPricingEngine(make(process, numbers, **options | {"requiredSamples": samples}))
        started = time.perf_counter()
        option.NPV()
        return time.perf_counter() - started

    fixed = timed(2)  # the control's closed form is paid once, so it is not scaled
    seconds = timed(paths) - fixed
    return Run(option.NPV(), option.errorEstimate() if pseudo else float("nan"), seconds)


def _pyfeng(dt: float) -> dict[str, Callable[[Request], Run]]:
    return {
        f"PyFENG Andersen, dt {dt:g}": partial(run_pyfeng, "HestonMcAndersen2008", dt),
        "PyFENG Choi-Kwok": partial(run_pyfeng, "HestonMcChoiKwok2023PoisGe", None),
    }


_WORKLOADS: list[tuple[str, Request, float, dict[str, Callable[[Request], Run]], object]] = [
    ("European, 1 year", EUROPEAN, 1e-3, _pyfeng(1 / 32), 20),
    (
        "Asian, 12 fixings",
        asian(12),
        2e-4,
        {"QuantLib, 24 steps": partial(run_quantlib, 24, 100_000)},
        20,
    ),
    (
        "Asian, 360 fixings",
        asian(360),
        2e-4,
        {"QuantLib, 360 steps": partial(run_quantlib, 360, 20_000)},
        50,
    ),
    ("European, Andersen I", request_for("andersen-1-call-100"), 1e-2, _pyfeng(1 / 8), 2),
    ("The paper's Heston call", request_for("paper-heston-call"), 1e-4, _pyfeng(1 / 4), "none"),
]


def ours(server: Server, request: Request, epsilon: float, seeds: int = 15) -> Run:
    """The mean price, its largest rmse and the median time."""
    answers, times = [], []
    for seed in range(seeds):
        body = fresh(request) | {"epsilon": epsilon, "seed": seed, "time_limit": 60}
        started = time.perf_counter()
        answers.append(server.price(body))
        times.append(time.perf_counter() - started)
    assert all(answer["converged"] for answer in answers)
    price = float(np.mean([answer["price"] for answer in answers]))
    return Run(price, max(answer["rmse"] for answer in answers), median(times))


def ratios(server: Server) -> Iterator[list[object]]:
    for name, request, epsilon, peers, goal in _WORKLOADS:
        runs = {peer: run(request) for peer, run in peers.items()}
        best = min(runs, key=lambda peer: runs[peer].seconds_for(epsilon))
        theirs, own = runs[best].seconds_for(epsilon), ours(server, request, epsilon)
        prices = f"{own.price:.4f}, {runs[best].price:.4f}"
        yield [name, epsilon, best, theirs, own.seconds, theirs / own.seconds, goal, prices]


def sobol_engines(server: Server) -> Iterator[list[object]]:
    """They give no error estimate, so the error shown is against our price at epsilon 5e-5."""
    for name, request, steps in [
        ("European, 1 year", EUROPEAN, 32),
        ("Asian, 12 fixings", asian(12), 24),
    ]:
        truth = ours(server, request, 5e-5, seeds=1).price
        for paths in (2**14 - 1, 2**18 - 1):
            run = run_quantlib(steps, paths, request, "lowdiscrepancy")
            yield [name, steps, paths, run.seconds, f"{run.price - truth:+.1e}"]


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # the server inherits this
    with serving("--workers", "1") as started:
        header = ["workload", "ε", "fastest peer", "its seconds", "ours", "ratio", "goal"]
        table([*header, "our price, theirs"], ratios(started))
        table(
            ["QuantLib with Sobol points", "steps", "paths", "seconds", "error"],
            sobol_engines(started),
        )
