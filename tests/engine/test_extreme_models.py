"""A converged price is right, also where the variance sticks at zero."""

import dataclasses
import math

import numpy as np
import pytest

from benchmarks.extremes import attempt
from engine import Asian, Barrier, Digital, European, Heston, Lookback, price
from engine.jobs.cross_checks import within_bounds
from engine.pricers.registry import pricer_of
from engine.schemes.qe import QuadraticExponential
from tests.cases import PAPERS_METHOD, load
from tests.engine.checks import codes

CALL = {"option": "call", "strike": 100, "maturity": 1}
STICKY = Heston(s0=100, v0=0, r=0, kappa=0.1, theta=0.01, sigma=1, rho=-0.5)
STUCK = Heston(s0=100, v0=1e-6, r=0, kappa=0.1, theta=0.001, sigma=1.5, rho=-0.5)
CLIPPED = Heston(s0=100, v0=0.04, r=0, kappa=0.5, theta=0.04, sigma=1, rho=-0.9)
MARKET, _ = load("fang-oosterlee-1y")


def disguised(**terms):
    """A European with no `reference` to fall back on."""
    return Asian(**terms, fixings=2, weights=[1e-12, 1])


@pytest.mark.parametrize("kind", [European, disguised])
@pytest.mark.parametrize(
    ("model", "maturity", "epsilon", "truth"), [(STUCK, 2, 0.1, 0.0353), (STICKY, 1, 0.05, 0.1852)]
)
def test_a_variance_that_sticks_at_zero(kind, model, maturity, epsilon, truth):
    payoff = kind(**CALL | {"maturity": maturity})
    results = [price(model, payoff, epsilon=epsilon, seed=seed) for seed in range(10)]
    assert all(result.converged and result.price >= 0 for result in results)
    errors = np.array([result.price - truth for result in results])
    assert math.sqrt(np.mean(errors**2)) < epsilon * (1 + 2 / math.sqrt(20))


def test_controls_serve_where_large_excursions_are_rare_but_can_be_seen():
    model = Heston(s0=100, v0=0.04, r=0.02, kappa=0.1, theta=0.04, sigma=2, rho=-0.7)
    results = [
        price(model, European(**CALL | {"maturity": 5}), epsilon=0.01, seed=n) for n in range(4)
    ]
    errors = np.array([result.price - result.reference.price for result in results])
    assert all(result.converged for result in results) and np.abs(errors).max() < 0.03
    assert max(result.cost for result in results) < 2e8  # without them, over 1e9


def test_a_digital_whose_bias_grows_before_it_falls():
    model = dataclasses.replace(STICKY, v0=1e-4, kappa=1)
    result = price(model, Digital(**CALL), epsilon=0.05, seed=0, variance_reduction=False)
    assert result.converged and abs(result.price - result.reference.price) < 0.15


@pytest.mark.parametrize("kind", [European, disguised])
def test_a_clipped_milstein_scheme_is_right_or_says_that_it_is_not(kind, counted_time):
    result = price(CLIPPED, kind(**CALL), epsilon=0.1, seed=1, scheme="milstein", time_limit=3)
    assert not result.converged or abs(result.price - 4.4034) < 0.3


def test_the_sweep_in_small(counted_time):
    outcomes = [attempt(index, seconds=0.7) for index in range(72)]
    converged = [each for each in outcomes if each.converged]
    assert len(converged) > 50
    assert not any(each.negative or abs(each.error) > 4 for each in converged)


@pytest.mark.parametrize("kind", [European, disguised])
def test_a_scheme_that_converges_to_the_wrong_model_is_caught(kind, monkeypatch):
    stepper = QuadraticExponential.stepper

    def faulty(scheme, grid):
        return stepper(dataclasses.replace(scheme, theta=1.3 * scheme.theta), grid)

    monkeypatch.setattr(QuadraticExponential, "stepper", faulty)
    result = price(MARKET, kind(**CALL), epsilon=0.02, seed=0, variance_reduction=False)
    assert codes(result) == {"cross_check"}
    assert not result.converged


@pytest.mark.parametrize(
    ("payoff", "low", "high"),
    [
        (European(**CALL | {"strike": 30}), 70, 100),
        (European(**CALL | {"option": "put", "strike": 300}), 200, 300),
        (Digital(**CALL | {"strike": 55}, cash=-20), -20, 0),
        (Barrier(**CALL, barrier=101, kind="up_out"), 0, 1),
        (Lookback(**CALL | {"strike": 170}), 0, math.inf),
    ],
)
def test_a_price_stays_within_its_bounds_and_still_adds_up(payoff, low, high):
    assert pricer_of(payoff, MARKET).bounds() == pytest.approx((low, high))
    for seed in range(6):
        result = price(MARKET, payoff, epsilon=1, seed=seed, **PAPERS_METHOD)
        assert low - 1e-12 <= result.price <= high
        assert result.price == result.offset + sum(level.mean for level in result.levels)


def test_rounding_cannot_cross_a_bound():
    for offset, simulated, low in np.random.default_rng(0).lognormal(0, 5, (1000, 3)).tolist():
        assert within_bounds(-offset, -simulated, (low, math.inf)) - simulated >= low
        assert within_bounds(offset, simulated, (-math.inf, -low)) + simulated <= -low
