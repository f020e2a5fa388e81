"""Quotes made from a known model, by the `reference` of a European and not by the fit's pricer."""

import math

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
