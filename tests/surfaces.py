"""Surfaces to test on. Quotes come from a European's `reference`, and not from the fit's pricer."""

import math

import numpy as np

import engine
from tests.cases import draw_case


def draw_model(rng):
    return draw_case(rng)[0]


def quotes_of(model, maturities=(1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 5), deviations=range(-2, 3)):
    quotes = []
    for maturity in maturities:
        forward, move = model.forward.price(maturity), model.integrated_variance(maturity) ** 0.5
        for z in deviations:
            terms = {
                "option": "call" if z > 0 else "put",
                "strike": forward * math.exp(z * move * (0.6 if z > 0 else 1)),
                "maturity": maturity,
            }
            price = engine.European(**terms).reference(model).price
            quotes.append(engine.Quote(**terms, price=price))
    return quotes


def steep_at_first(level):
    """As a listed chain gives: the shorter the expiry, the steeper its wings."""
    times, x = np.geomspace(0.005, 2, 16), np.linspace(-1, 0.5, 90)
    wings = [np.minimum(np.hypot(1, 1.3 * np.minimum(x, 0) / math.sqrt(t)), 10) for t in times]
    return engine.Surface(times=times, moneyness=np.exp(x), values=level * np.array(wings))
