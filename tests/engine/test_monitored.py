"""Barriers and lookbacks."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from engine import Barrier, ClarkCameron, Digital, European, Heston, InvalidInput, Lookback, price
from engine.analytic.laws import Tail
from engine.driver.hierarchy import Row
from tests.cases import load
from tests.engine.checks import assert_near, codes
from tests.engine.levels import level_moments
from tests.truths import symmetric_barrier, symmetric_lookback

MARKET = Heston(s0=100, v0=0.04, r=0.03, q=0.01, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
FLAT = dataclasses.replace(MARKET, sigma=0)  # Black-Scholes with a volatility of 20%
CALL = {"option": "call", "strike": 100, "maturity": 1}
IRREGULAR = [0.07, 0.1, 0.45, 0.5, 0.8]


@pytest.mark.parametrize("case", [symmetric_barrier, symmetric_lookback])
def test_stochastic_volatility_against_the_reflection_principle(case):
    model, payoff, truth = case()
    assert_near(price(model, payoff, epsilon=0.015, seed=0), truth)


@pytest.mark.parametrize(
    ("v0", "rho", "barrier", "maturity", "epsilon"),
    [(0.005, -0.9, 99.5, 1, 0.05), (0.005, -0.9, 100.5, 1, 0.08), (0.04, 0.9, 102, 3, 0.2)],
)
def test_a_barrier_within_one_coarse_step_of_the_spot(v0, rho, barrier, maturity, epsilon):
    # Struck at the barrier, it pays the stopped martingale, so is worth the distance to it.
    model = Heston(s0=100, v0=v0, r=0, kappa=0.5, theta=0.04, sigma=1, rho=rho)
    option, kind = ("call", "down_out") if barrier < 100 else ("put", "up_out")
    payoff = Barrier(option=option, strike=barrier, barrier=barrier, kind=kind, maturity=maturity)
    assert_near(price(model, payoff, epsilon=epsilon, seed=0), abs(100 - barrier))


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        (Barrier(**CALL | {"strike": 90}, barrier=99.9, kind="down_out"), 10),
        (Lookback(option="call", maturity=1), 0),
        (Digital(**CALL), 0.5),
    ],
)
def test_a_variance_that_stays_at_zero_moves_nothing(payoff, truth):
    still = dataclasses.replace(MARKET, v0=0, theta=0, r=0, q=0)
    assert_near(price(still, payoff, epsilon=0.01, seed=0), truth)


@pytest.mark.parametrize("monitoring", [None, 12, IRREGULAR])
@pytest.mark.parametrize(("side", "barrier"), [("up", 115), ("down", 88)])
@pytest.mark.parametrize("option", ["call", "put"])
def test_in_and_out_make_the_european(option, side, barrier, monitoring):
    terms = CALL | {"option": option}
    parts = [
        price(
            MARKET,
            Barrier(**terms, barrier=barrier, kind=f"{side}_{knock}", monitoring=monitoring),
            epsilon=0.03,
            seed=seed,
        )
        for seed, knock in enumerate(["in", "out"])
    ]
    error = sum(part.price for part in parts) - European(**terms).reference(MARKET).price
    assert all(part.converged and part.price > 0.03 for part in parts)
    assert abs(error) < 4 * math.hypot(*(part.rmse for part in parts))


@pytest.mark.parametrize("monitoring", [None, [0, 0.5]])
@pytest.mark.parametrize(("side", "barrier"), [("up", 100), ("up", 90), ("down", 105)])
def test_a_barrier_breached_today(side, barrier, monitoring):
    out, knocked_in = (
        price(
            MARKET,
            Barrier(**CALL, barrier=barrier, kind=f"{side}_{knock}", monitoring=monitoring),
            epsilon=0.01,
            seed=0,
        )
        for knock in ("out", "in")
    )
    assert (out.price, out.converged) == (0, True)
    assert_near(knocked_in, European(**CALL).reference(MARKET).price)


def test_discrete_monitoring_tests_its_dates_and_not_today():
    times, barrier = np.array([0.1, 0.45, 0.8, 1.0]), 102
    levels = np.log([barrier, barrier, barrier, 95]) - math.log(100)

    def chance(drift):
        law = multivariate_normal(-drift * times, 0.04 * np.minimum.outer(times, times), seed=0)
        return law.cdf(-levels)

    carry = FLAT.r - FLAT.q
    truth = 100 * math.exp(-FLAT.q) * chance(carry + 0.02)
    truth -= 95 * math.exp(-FLAT.r) * chance(carry - 0.02)
    terms = CALL | {"strike": 95, "barrier": barrier, "monitoring": [0.8, 0.1, 0.45]}
    assert_near(price(FLAT, Barrier(**terms, kind="down_out"), epsilon=0.01, seed=0), truth)


@pytest.mark.parametrize("dates", [1, 5, 52])
def test_a_discrete_lookback_against_spitzers_identity(dates):
    # n·E exp(M_n) = Σ E exp(max(X_k, 0))·E exp(M_(n-k)), for a random walk X with maximum M.
    times = np.arange(1, dates + 1) / dates
    mean, deviation = (FLAT.r - FLAT.q - 0.02) * times, 0.2 * np.sqrt(times)
    d = mean / deviation
    gains = norm.cdf(-d) + np.exp(mean + deviation**2 / 2) * norm.cdf(d + deviation)
    highest = [1.0]
    for n in range(1, dates + 1):
        highest.append(gains[:n] @ highest[::-1] / n)
    truth = 100 * (math.exp(-FLAT.r) * highest[-1] - math.exp(-FLAT.q))
    payoff = Lookback(option="put", maturity=1, monitoring=dates)
    assert_near(price(FLAT, payoff, epsilon=0.01, seed=0), truth)


def test_fixed_and_floating_lookbacks_differ_by_a_forward():
    fixed = price(MARKET, Lookback(option="put", strike=110, maturity=1), epsilon=0.03, seed=0)
    floating = price(MARKET, Lookback(option="call", maturity=1), epsilon=0.03, seed=1)
    forward = 100 * math.exp(-MARKET.q) - 110 * math.exp(-MARKET.r)
    assert abs(floating.price - fixed.price - forward) < 4 * math.hypot(fixed.rmse, floating.rmse)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("scheme", ["qe", "milstein"])
@pytest.mark.parametrize("monitoring", [None, 7, 12, IRREGULAR])
@pytest.mark.parametrize(
    "payoff",
    [Barrier(**CALL, barrier=120, kind="up_out"), Lookback(option="call", maturity=1)],
    ids=["barrier", "lookback"],
)
def test_levels_telescope(payoff, monitoring, scheme, antithetic):
    payoff = dataclasses.replace(payoff, monitoring=monitoring)
    levels = [
        level_moments(MARKET, payoff, level, scheme=scheme, antithetic=antithetic, paths=2**16)
        for level in range(4)
    ]
    for level in range(1, 4):
        parts = levels[level][Row.SAMPLE], levels[level - 1][Row.PAYOFF], levels[level][Row.PAYOFF]
        gap = parts[0].mean + parts[1].mean - parts[2].mean
        assert abs(gap) < 3 * sum(math.sqrt(part.squared_error) for part in parts)


@pytest.mark.parametrize(
    "payoff",
    [
        Barrier(**CALL, barrier=85, kind="down_in"),
        Barrier(**CALL, barrier=85, kind="down_out", monitoring=4),
        Barrier(**CALL, barrier=130, kind="up_in"),
        Lookback(option="call", maturity=1),
    ],
)
def test_the_bounded_form_of_a_heavy_tailed_call_has_the_same_price(payoff, monkeypatch):
    written = price(MARKET, payoff, epsilon=0.02, seed=0)
    monkeypatch.setattr("engine.models.stock_price.StockPrice.tail", lambda *_: Tail.INFINITE)
    bounded = price(MARKET, payoff, epsilon=0.02, seed=1)
    assert bounded.converged
    assert abs(written.price - bounded.price) < 4 * math.hypot(written.rmse, bounded.rmse)


def test_a_lookback_with_infinite_variance_is_not_trusted():
    model, call = load("ql-extreme-call-otm")
    payoff = Lookback(option="call", strike=call.strike, maturity=call.maturity)
    result = price(model, payoff, epsilon=model.s0, seed=0)
    assert "infinite_variance" in codes(result)
    assert not result.converged


def test_other_models_are_refused():
    with pytest.raises(InvalidInput, match=r"payoff\.type.*one asset"):
        price(ClarkCameron(), Lookback(option="put", maturity=1), epsilon=1)
