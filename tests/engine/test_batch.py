"""Many payoffs at once."""

import dataclasses
import math

import numpy as np
import pytest

from engine import Asian, Barrier, Digital, European, InvalidInput, Lookback, price, price_batch
from tests.cases import load
from tests.truths import true_greek

MARKET, CALL = load("fang-oosterlee-1y")


def test_each_is_held_to_epsilon_in_the_order_given():
    payoffs = [
        kind(option=option, strike=strike, maturity=maturity, **more)
        for strike in (120, 85, 100)
        for maturity in (1, 0.25)
        for option in ("put", "call")
        for kind, more in [
            (European, {}),
            (Asian, {"average": "geometric", "fixings": 6}),
            (Digital, {"cash": 5}),
        ]
    ]
    batch = price_batch(MARKET, payoffs, epsilon=0.003, seed=0)
    for payoff, result in zip(payoffs, batch.results, strict=True):
        assert result.converged and result.rmse <= 0.003
        assert abs(result.price - payoff.reference(MARKET).price) < 4 * 0.003
        assert result.price == result.offset + sum(level.mean for level in result.levels)


def test_products_that_share_paths_have_the_prices_they_have_alone():
    terms = {"option": "put", "strike": 100, "maturity": 1}
    payoffs = [
        Lookback(**terms),
        Barrier(**terms, barrier=85, kind="down_in"),
        Asian(**terms),
        Barrier(**terms, barrier=110, kind="up_out"),
    ]
    batch = price_batch(MARKET, payoffs, epsilon=0.02, seed=0)
    for payoff, result in zip(payoffs, batch.results, strict=True):
        alone = price(MARKET, payoff, epsilon=0.02, seed=1)
        assert result.converged
        assert abs(result.price - alone.price) < 4 * math.hypot(result.rmse, alone.rmse)


def test_a_ladder_shares_its_paths():
    ladder = [Asian(option="call", strike=k, maturity=1, fixings=12) for k in np.linspace(90, 110)]
    batch = price_batch(MARKET, ladder, epsilon=0.002, seed=0)
    assert batch.cost < 8 * price(MARKET, ladder[25], epsilon=0.002, seed=0).cost


def test_a_hard_payoff_does_not_hold_back_an_easy_one(counted_time):
    easy, hard = (Digital(option="call", strike=100, maturity=1, cash=cash) for cash in (1, 1e7))
    batch = price_batch(MARKET, [easy, hard], epsilon=0.001, seed=0, time_limit=1.5)
    assert [result.converged for result in batch.results] == [True, False]


def test_each_payoff_has_its_own_greeks():
    payoffs = [dataclasses.replace(CALL, strike=strike) for strike in range(80, 120, 5)]
    batch = price_batch(MARKET, payoffs, epsilon=0.01, greeks=["d_v0", "gamma", "delta"], seed=0)
    for payoff, result in zip(payoffs, batch.results, strict=True):
        assert result.converged and len(result.greeks) == 3
        for name, greek in result.greeks.items():
            assert abs(greek.value - true_greek(MARKET, payoff, name)) < 4 * greek.rmse


def test_an_error_names_the_index():
    with pytest.raises(InvalidInput) as raised:
        price_batch(MARKET, [CALL, dataclasses.replace(CALL, strike=-1)], epsilon=1)
    assert raised.value.field == "payoffs.1.strike"
