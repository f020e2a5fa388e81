"""Preintegration, single precision, and the trades that they are for."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

from engine import Barrier, Heston, price
from engine.driver.hierarchy import LevelTerm, Row
from engine.estimator.sampler import Sampler
from engine.paths.normals import Draw
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from tests.cases import HARD, load
from tests.engine.checks import assert_near
from tests.engine.levels import level_moments

FLAT = Heston(s0=100, v0=0.04, r=0.05, q=0.02, kappa=1, theta=0.04, sigma=0)


@pytest.mark.parametrize("name", HARD)
def test_the_hard_trades(name):
    result = price(*load(name), epsilon=0.08 if name == "worst-of-note" else 0.02, seed=0)
    assert result.converged and not result.warnings
    assert abs(result.price - HARD[name]["price"]) < 4 * result.rmse + HARD[name]["tolerance"]


def black_scholes_knock_out(model, option, strike, barrier):
    """For one year, by the method of images."""
    drift, volatility = model.r - model.q - model.v0 / 2, math.sqrt(model.v0)
    sign, level, k = (
        (1 if option == "call" else -1),
        *np.log([barrier / model.s0, strike / model.s0]),
    )
    low, high = (-9, level) if level > 0 else (level, 9)
    low, high = (max(low, k), high) if sign > 0 else (low, min(high, k))

    def from_(start):
        def mass(mean):
            return norm.cdf(high, mean, volatility) - norm.cdf(low, mean, volatility)

        mean = start + drift
        return model.s0 * math.exp(mean + model.v0 / 2) * mass(mean + model.v0) - strike * mass(
            mean
        )

    image = math.exp(2 * drift * level / model.v0) * from_(2 * level)
    return sign * math.exp(-model.r) * (from_(0) - image)


@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize("barrier", [80, 99.9, 100.3, 125])
def test_a_continuous_barrier_has_no_bias_under_a_constant_variance(option, barrier):
    kind, strike = ("up_out", 95) if barrier > 100 else ("down_out", 104)
    payoff = Barrier(option=option, strike=strike, barrier=barrier, kind=kind, maturity=1)
    truth = black_scholes_knock_out(FLAT, option, strike, barrier)
    for level in (0, 2):
        found = level_moments(FLAT, payoff, level, scheme="qe", reduce_variance=True, quasi=True)
        assert (
            abs(found.mean[Row.PAYOFF] - truth)
            < 4 * math.sqrt(found.squared_error[Row.PAYOFF]) + 1e-6
        )


@pytest.mark.parametrize("scheme", ["qe", "milstein"])
def test_smoothing_keeps_the_mean_of_a_grid_and_cuts_the_variance(scheme):
    model, payoff = load("monthly-up-out")
    plain, smooth = (
        level_moments(model, payoff, 5, scheme=scheme, reduce_variance=on, quasi=True, paths=2**16)
        for on in (False, True)
    )
    errors = plain.squared_error + smooth.squared_error
    assert (np.abs(plain.mean - smooth.mean) < 4 * np.sqrt(errors)).all()
    assert smooth.variance[Row.SAMPLE] < plain.variance[Row.SAMPLE] / 20


@pytest.mark.parametrize("rho", [-1, 1])
def test_a_correlation_that_leaves_nothing_to_integrate(rho):
    # Struck at the barrier, it pays the stopped martingale, so is worth the distance to it.
    model = Heston(s0=100, v0=0.04, r=0, kappa=2, theta=0.04, sigma=0.3, rho=rho)
    payoff = Barrier(option="call", strike=92, barrier=92, kind="down_out", maturity=1)
    assert_near(price(model, payoff, epsilon=0.03, seed=0), 8)


@pytest.mark.parametrize("name", [*HARD, "ballestra-arith", "fang-oosterlee-1y"])
def test_single_precision_moves_no_price(name):
    model, payoff = load(name)
    expectation = pricer_of(payoff, model).expectation(Method("qe", True, model))
    portfolio = {expectation.functional: np.array([expectation.weight / expectation.unit])}

    def values(rough):
        sampler = Sampler(
            expectation.schedule, [portfolio], antithetic=True, quasi=True, rough=rough
        )
        assert sampler.single == rough
        return next(sampler.sample(LevelTerm(6, False), Draw((0, 0, 0), 0, 2**14)))[0]

    gaps = values(True) - values(False)
    assert gaps.any()
    assert abs(gaps.mean()) < 4 * gaps.std() / 2**7 + 1e-7


def test_the_hard_greeks_of_a_barrier():
    model, payoff = load("monthly-up-out")
    result = price(
        model, payoff, epsilon=0.05, greeks=["gamma", "d_rho"], greek_tolerance=0.03, seed=0
    )
    assert result.converged

    def at(**change):
        return price(dataclasses.replace(model, **change), payoff, epsilon=0.004, seed=1).price

    # Four times the tolerance, and for gamma the wide difference's own error.
    assert result.greeks["d_rho"].value == pytest.approx(
        (at(rho=-0.6) - at(rho=-0.8)) / 0.2, rel=0.12
    )
    assert result.greeks["gamma"].value == pytest.approx(
        (at(s0=104) - 2 * at() + at(s0=96)) / 16, rel=0.15
    )


def test_the_accuracy_benchmarks_long_runs_agree_with_the_independent_prices():
    for case in HARD.values():
        assert abs(case["long_run"] - case["price"]) < case["tolerance"] + 2 * 0.002
