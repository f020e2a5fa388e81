"""True values that follow from `reference`, for things that have none of their own."""

import dataclasses
import math

import numpy as np
from scipy.integrate import quad

from engine import Asset, Barrier, Digital, European, Heston, Lookback, MultiHeston

# With no correlation and no carry, the price is a Brownian motion on an independent clock, so the
# reflection principle holds (Carr and Lee 2009). The Feller ratio is 0.33.
SYMMETRIC = Heston(s0=100, v0=0.04, r=0, kappa=1.5, theta=0.04, sigma=0.6, rho=0)


NINE_GREEKS = (
    "delta",
    "gamma",
    "d_v0",
    "d_r",
    "d_maturity",
    "d_kappa",
    "d_theta",
    "d_sigma",
    "d_rho",
)


def _price(kind, model, option, strike):
    return kind(option=option, strike=strike, maturity=1).reference(model).price


def symmetric_barrier():
    """The model, the payoff and its price, like the next two."""
    truth = _price(European, SYMMETRIC, "call", 100)
    truth -= 100 / 90 * _price(European, SYMMETRIC, "put", 90**2 / 100)
    payoff = Barrier(option="call", strike=100, barrier=90, kind="down_out", maturity=1)
    return SYMMETRIC, payoff, truth


def symmetric_lookback():
    def touch(level):
        above = _price(Digital, SYMMETRIC, "call", level)
        return 2 * above + _price(European, SYMMETRIC, "call", level) / level

    truth = quad(touch, 100, 5000, points=[120, 200, 500], epsabs=1e-6)[0]
    return SYMMETRIC, Lookback(option="put", maturity=1), truth


def independent_pair():
    first = Asset(s0=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    second = Asset(s0=105, v0=0.09, kappa=2, theta=0.06, sigma=0.8, rho=-0.3)

    def both_above(level):
        models = (Heston(r=0, **vars(asset)) for asset in (first, second))
        return math.prod(_price(Digital, model, "call", level) for model in models)

    model = MultiHeston(r=0, assets=[first, second], correlation=[[1, 0], [0, 1]])
    payoff = European(option="call", strike=95, maturity=1, underlying="min")
    return model, payoff, quad(both_above, 95, 500, epsabs=1e-6)[0]


def true_greek(model, payoff, name):
    """By small one-sided differences of `reference`. It shares no code with the engine's Greeks."""
    field = name.removeprefix("d_") if name.startswith("d_") else "s0"
    value = payoff.maturity if field == "maturity" else getattr(model, field)
    steps = {"s0": 2e-3 * value * math.sqrt(model.integrated_variance(payoff.maturity))}
    steps |= {"v0": 1e-5, "theta": 1e-5, "r": 1e-4, "maturity": 1e-3 * value}
    step = steps.get(field, 1e-3) * (-1 if field == "rho" and value > 0 else 1)

    def at(x):
        if field != "maturity":
            return payoff.reference(dataclasses.replace(model, **{field: x})).price
        changes = {"maturity": x}
        if isinstance(fixings := getattr(payoff, "fixings", None), tuple):
            changes["fixings"] = [time * x / value for time in fixings]
        return dataclasses.replace(payoff, **changes).reference(model).price

    prices = np.array([at(value + n * step) for n in range(4)])
    if name == "gamma":
        return prices @ [2, -5, 4, -1] / step**2
    return prices @ [-11, 18, -9, 2] / (6 * step)
