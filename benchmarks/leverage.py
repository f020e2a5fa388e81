"""A leverage for a flat 30% under Heston's model, against QuantLib's particles."""

import math
import time

import numpy as np

import engine
from benchmarks.common import table

HESTON = {"v0": 0.09, "kappa": 1.0, "theta": 0.06, "sigma": 0.4, "rho": -0.75}
FLAT = 0.3
OPTIONS = [
    (days, 100 * math.exp(z * FLAT * math.sqrt(days / 365)))
    for days in (30, 91, 182, 365)
    for z in (-2, -1, 0, 1, 2)
]


def ours() -> tuple[float, list[float]]:
    """The seconds of the whole calibration, and the model's volatilities."""
    quotes = [engine.Quote(maturity=d / 365, strike=k, volatility=FLAT) for d, k in OPTIONS]
    started = time.process_time()
    fit = engine.calibrate(quotes, s0=100, r=0, type="local_stochastic", fixed=HESTON)
    return time.process_time() - started, [each.fitted_volatility or 0.0 for each in fit.quotes]


def quantlib() -> tuple[float, list[float]]:
    """The seconds of the leverage alone, and the volatilities by QuantLib's own PDE."""
    import QuantLib as ql

    today, count = ql.Date(5, 1, 2016), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(zero, zero, spot, *HESTON.values()))
    local, normals = ql.LocalConstantVol(today, FLAT, count), ql.MTBrownianGeneratorFactory(1)
    started = time.process_time()
    particles = ql.HestonSLVMCModel(local, model, normals, today + 365, 91, 201, 2**15)
    leverage = particles.leverageFunction()
    seconds, volatilities = time.process_time() - started, []
    pricer = ql.FdHestonVanillaEngine(
        model, 50, 201, 51, 0, ql.FdmSchemeDesc.Hundsdorfer(), leverage
    )
    for days, strike in OPTIONS:
        side = ql.Option.Call if strike > 100 else ql.Option.Put
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + days)
        )
        option.setPricingEngine(pricer)
        deviation = ql.blackFormulaImpliedStdDev(side, strike, 100, option.NPV())
        volatilities.append(deviation / math.sqrt(days / 365))
    return seconds, volatilities


def row(name: str, seconds: float, volatilities: list[float]) -> list[object]:
    errors = 1e4 * np.abs(np.array(volatilities) - FLAT)
    return [name, errors.mean(), errors.max(), seconds]


if __name__ == "__main__":
    ours()  # loads the kernels
    header = ["flat 30%", "mean error, bp", "worst, bp", "CPU seconds"]
    table(header, [row("QuantLib", *quantlib()), row("ours", *ours())])
