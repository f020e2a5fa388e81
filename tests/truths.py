"""True values for things that have no `reference`: by identities, or by quadrature."""

import dataclasses
import math
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.special import ndtr

from engine import (
    Asset,
    Autocallable,
    Barrier,
    BlackScholes,
    Digital,
    European,
    Heston,
    Lookback,
    MultiHeston,
)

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


FLAT = BlackScholes(s0=100, r=0.05, q=0.02, volatility=0.25)
TWO_DATE_NOTE = Autocallable(
    observations=[0.4, 1],
    autocall_barrier=[1.02, 0.95],
    coupon=0.05,
    coupon_barrier=0.85,
    memory=True,
    knock_in_barrier=0.75,
    put_strike=0.9,
    maturity=1,
)


def two_date_note(s0=100.0, volatility=0.25, r=0.05, age=0.0):
    """That note's price under FLAT, its chances of a call on each date, and its chance of a loss.

    Black's formulas for the second period, integrated over the first. It uses nothing of ours.
    """
    first, gap, carry = 0.4 - age, 0.6, r - 0.02
    mean = math.log(s0 / 100) + (carry - volatility**2 / 2) * first
    early, late = volatility * math.sqrt(first), volatility * math.sqrt(gap)
    paid, called = ((math.log(level) - mean) / early for level in (0.85, 1.02))

    def over(low, high, coupons):
        nodes, weights = np.polynomial.legendre.leggauss(80)
        z = low + (high - low) * (nodes + 1) / 2
        forward = np.exp(mean + early * z + carry * gap)
        call, coupon, lost = (np.log(forward / x) / late - late / 2 for x in (0.95, 0.85, 0.75))
        value = ndtr(lost) + forward / 0.9 * ndtr(-lost - late) + 0.05 * coupons * ndtr(coupon)
        density = weights * (high - low) / 2 * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.array([value, ndtr(call), ndtr(-lost)]) @ density

    value, last_call, loss = over(-9, paid, 2) + over(paid, called, 1)
    price = math.exp(-r * first) * (ndtr(-called) + 0.05 * ndtr(-paid) + math.exp(-r * gap) * value)
    return 100 * price, (ndtr(-called), last_call), loss


def differences(value):
    """The Greeks under FLAT of a price that takes `s0`, `volatility`, `r` and `age`."""

    def slope(name, at, step):
        return (value(**{name: at + step}) - value(**{name: at - step})) / (2 * step)

    return {
        "delta": slope("s0", 100, 0.01),
        "gamma": (value(s0=100.1) - 2 * value() + value(s0=99.9)) / 0.1**2,
        "vega": slope("volatility", 0.25, 1e-4),
        "rho": slope("r", 0.05, 1e-4),
        "theta": slope("age", 0, 1e-4),
    }


def two_date_greeks():
    return differences(lambda **changes: two_date_note(**changes)[0])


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


def phoenix_by_pde(model, note, spots=1.0, lowest=-3, nodes=1801, steps=40):
    """Under a local volatility, by Crank and Nicolson's scheme backwards in log X.

    The note has memory, evenly spaced dates and a knock-in at maturity. There is a column of values
    for each number of missed coupons. The `spots` are fractions of the model's.
    """
    x, dx = np.linspace(lowest, 1.5, nodes, retstep=True)
    edges, surface = np.linspace(0, note.maturity, note.observations + 1), model.surface
    growth = model.forward.prices(edges) / model.s0

    def above(level, date):
        return np.clip((x - math.log(level / growth[date])) / dx + 0.5, 0, 1)[:, None]

    loss = (1 - above(note.knock_in_barrier, -1)) * (1 - growth[-1] * np.exp(x)[:, None])
    values = np.tile(model.discount(note.maturity) * (1 - loss), len(edges))
    for date in range(note.observations, 0, -1):
        start, end, discount = edges[date - 1], edges[date], model.discount(edges[date])
        coupons = discount * note.coupon * np.arange(1, len(edges) + 1)
        called, paid = above(1, date), above(note.coupon_barrier, date)
        missed = np.hstack((values[:, 1:], values[:, -1:]))
        values = paid * coupons + called * discount + (paid - called) * values[:, :1]
        values += (1 - paid) * missed
        # Short steps at each end, and implicit ones first, to damp the jumps.
        times = start + (end - start) * np.sin(np.linspace(0, math.pi / 2, steps + 1)) ** 2
        times = np.union1d(times, [time for time in surface.times if start < time < end])[::-1]
        for step, (later, earlier) in enumerate(pairwise(times)):
            row = min(np.searchsorted(surface.times, (later + earlier) / 2), len(surface.times) - 1)
            rate = np.pad(surface.at(row, x[1:-1]) ** 2 * (later - earlier) / (2 * dx * dx), 1)
            down, up, implicit = rate * (1 + dx / 2), rate * (1 - dx / 2), 1 if step < 4 else 0.5
            rises = np.diff(values, axis=0, prepend=0, append=0)
            known = values + (1 - implicit) * (up[:, None] * rises[1:] - down[:, None] * rises[:-1])
            bands = implicit * np.array([-np.roll(up, 1), down + up, -np.roll(down, -1)])
            values = solve_banded((1, 1), bands + np.array([[0], [1], [0]]), known)
    return note.notional * np.interp(np.log(spots), x, values[:, 0])
