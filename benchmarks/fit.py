"""Calibration: the DAX surface against QuantLib, and drawn models refitted from their smiles."""

import argparse
import json
import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import engine
from app import intake
from app.schemas.calibration import CalibrationRequest
from app.terminal import inputs
from benchmarks.common import seconds, table
from engine.hosting import run
from tests.cases import DAX
from tests.surfaces import draw_model, quotes_of


def quantlib(request: dict[str, Any]) -> float:
    """Its sum of squared errors, in points, by Levenberg-Marquardt from its test suite's start."""
    import QuantLib as ql

    def day(text: str) -> Any:
        return ql.Date.from_date(date.fromisoformat(text))

    today, count = day(request["valuation_date"]), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates, rates = [today, *map(day, request["r"]["times"])], request["r"]["rates"]
    r = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [rates[0], *rates], count))
    q = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count))
    spot = ql.QuoteHandle(ql.SimpleQuote(request["s0"]))
    model = ql.HestonModel(ql.HestonProcess(r, q, spot, 0.1, 1.0, 0.1, 0.5, -0.5))
    pricer, helpers = ql.AnalyticHestonEngine(model, 64), []
    for quote in request["quotes"]:
        helper = ql.HestonModelHelper(
            ql.Period(day(quote["maturity"]) - today, ql.Days),
            ql.NullCalendar(),
            request["s0"],
            quote["strike"],
            ql.QuoteHandle(ql.SimpleQuote(quote["volatility"])),
            r,
            q,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        helper.setPricingEngine(pricer)
        helpers.append(helper)
    solver = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, solver, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return math.fsum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def ours(request: dict[str, Any]) -> float:
    """The same sum, from the request's JSON."""
    given = intake.validate(intake.read(json.dumps(request).encode()), CalibrationRequest)
    fit: engine.Calibration = run(given.prepared(10)[1])
    return len(fit.quotes) * (100 * fit.rmse) ** 2


def race() -> Iterator[list[object]]:
    errors = quantlib(DAX), ours(DAX)
    turns = [(seconds(lambda: quantlib(DAX)), seconds(lambda: ours(DAX))) for _ in range(15)]
    times = [median(column) for column in zip(*turns, strict=True)]
    for name, error, time in zip(("QuantLib", "ours"), errors, times, strict=True):
        yield [name, f"{error:.2f}", 1000 * time, times[0] / time]


def refits(count: int) -> Iterator[list[object]]:
    rng, fits = np.random.default_rng(0), []
    for _ in range(count):
        model = draw_model(rng)
        fits.append(engine.calibrate(quotes_of(model), s0=model.s0, r=model.r, q=model.q))
    errors = [fit.rmse for fit in fits]
    yield [
        count,
        sum(error < 1e-5 for error in errors),
        max(errors),
        1000 * median(fit.elapsed_seconds for fit in fits),
    ]


def chains(paths: list[str]) -> Iterator[list[object]]:
    """Local volatility on Cboe's files, whose titles give the spot and the day."""
    for path in paths:
        document = inputs.for_calibration(path, {"type": "local_volatility"}).document
        fit = run(intake.validate(document, CalibrationRequest).prepared(10)[1])
        inside: dict[tuple[float, float], bool] = {}  # two series on one day count as one
        for q in fit.quotes:
            if q.fitted_volatility and q.maturity >= 14 / 365 and q.bid >= 0.5:
                met = q.bid_volatility <= q.fitted_volatility <= q.ask_volatility
                inside[q.maturity, q.strike] = met or inside.get((q.maturity, q.strike), False)
        shares = fit.inside_spread, sum(inside.values()) / len(inside)
        yield [Path(path).name, *(f"{each:.2%}" for each in shares), fit.elapsed_seconds]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("chains", nargs="*", help="Cboe's files, to fit by local volatility")
    arguments = parser.parse_args()
    models = arguments.models
    if arguments.chains:
        table(["chain", "inside", "inside, liquid", "seconds"], chains(arguments.chains))
    table(["DAX", "squared error, in points", "ms", "speed"], race())
    table(["drawn models", "RMSE under 1e-5", "worst RMSE", "median ms"], refits(models))
