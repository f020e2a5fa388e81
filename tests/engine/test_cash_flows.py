"""A user's own function of the prices on its dates."""

import numpy as np
import pytest

import engine
from tests.engine.checks import assert_near
from tests.engine.test_terms import FLAT, HESTON, LOCAL, PAIR, QUANTO, assert_greek
from tests.plain import MARKET, assert_agrees, discount, paths

GREEKS = ["delta", "gamma", "vega", "rho", "theta", "d_maturity"]


def accumulator(prices):
    return (np.maximum.accumulate(prices) < 110) * np.where(prices < 90, 2, 1) * (prices - 90)


def range_accrual(prices):
    return 100 + 8 * ((prices > 90) & (prices < 110)).mean(axis=0)


def test_an_accumulator_with_late_payments_matches_a_plain_simulation():
    paid = np.arange(1, 13) / 12 + 0.1
    payoff = engine.CashFlows(dates=12, maturity=1, function=accumulator, payments=paid)
    result = engine.price(MARKET, payoff, epsilon=0.3, seed=0)
    assert_agrees(result, discount(paid) @ accumulator(paths(12)[1:]))


@pytest.mark.parametrize("model", [FLAT, HESTON, LOCAL])
def test_a_range_accrual_is_a_sum_of_digitals(model):
    def above(strike, time):
        digital = engine.Digital(option="call", strike=strike, maturity=time, payment=1)
        return digital.reference(model).price

    ranges = sum(above(90, time) - above(110, time) for time in (0.25, 0.5, 0.75, 1))
    payoff = engine.CashFlows(dates=4, maturity=1, function=range_accrual)
    result = engine.price(model, payoff, epsilon=0.01, seed=0)
    assert_near(result, 100 * np.exp(-0.04) + 2 * ranges)


@pytest.mark.parametrize(
    "model",
    [HESTON, LOCAL, MARKET, PAIR, engine.BlackScholes(s0=100, r=0, volatility=0.2, quanto=QUANTO)],
)
def test_its_greeks_are_those_of_the_same_built_in_payoff(model):
    def put(prices):
        lowest = prices.min(axis=1) if model is PAIR else prices
        return np.maximum(strike - lowest.mean(axis=0), 0)

    strike, underlying = (42, "min") if model is PAIR else (100, None)
    terms = {"maturity": 1, "payment": 1.1, "funding_spread": 0.02}
    asian = engine.Asian(option="put", strike=strike, fixings=3, underlying=underlying, **terms)
    result, truth = (
        engine.price(model, payoff, epsilon=0.02, greeks=GREEKS, greek_tolerance=0.1, seed=seed)
        for seed, payoff in enumerate((engine.CashFlows(dates=3, function=put, **terms), asian))
    )
    assert result.converged
    assert abs(result.price - truth.price) < 4 * np.hypot(result.rmse, truth.rmse)
    for ours, theirs in zip(
        *((each.greeks, *(each.asset_greeks or ())) for each in (result, truth)), strict=True
    ):
        for name, greek in theirs.items():
            assert_greek(ours[name], greek.value, greek.rmse)


def test_the_delta_of_a_jump():
    payoff = engine.CashFlows(dates=[0.5], maturity=1, function=lambda prices: prices > 105)
    digital = engine.Digital(option="call", strike=105, maturity=0.5)
    result, truth = (
        engine.price(FLAT, each, epsilon=0.002, greeks=["delta"], seed=0)
        for each in (payoff, digital)
    )
    assert_near(result, truth.reference.price)
    assert_greek(result.greeks["delta"], truth.greeks["delta"].value, truth.greeks["delta"].rmse)


@pytest.mark.parametrize(
    "terms, field",
    [
        ({"function": 3}, "function"),
        ({"function": lambda prices: prices[:2]}, "payoff.function"),
        ({"function": lambda prices: None}, "payoff.function"),
        ({"function": lambda prices: prices * np.nan}, "payoff.function"),
        ({"dates": [0, 1]}, "dates"),
        ({"dates": [1, 0.5]}, "dates"),
        ({"dates": "continuous"}, "dates"),
        ({"payments": [1]}, "payments"),
        ({"payments": [1, 1, 1, 0.9]}, "payments.3"),
        ({"payments": [1, 1, 1, 1], "payment": 2}, "payment"),
        ({"payments": [2, 2, 2, 2], "function": range_accrual}, "payoff.function"),
    ],
)
def test_a_slip_is_named(terms, field):
    with pytest.raises(engine.InvalidInput) as caught:
        payoff = engine.CashFlows(**{"dates": 4, "maturity": 1, "function": accumulator} | terms)
        engine.price(FLAT, payoff, epsilon=1, seed=0)
    assert caught.value.field == field


def test_payment_delays_the_cash_that_is_due_at_maturity():
    payoff = engine.CashFlows(dates=2, maturity=1, payment=2, function=np.ones_like)
    result = engine.price(FLAT, payoff, epsilon=0.001, seed=0)
    assert result.price == pytest.approx(np.exp(-0.02) + np.exp(-0.08))
