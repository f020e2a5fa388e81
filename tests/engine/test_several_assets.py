"""The model of several Heston assets."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

from engine import Asian, Asset, Digital, European, Heston, InvalidInput, MultiHeston, price
from engine.driver.hierarchy import LevelTerm
from engine.estimator.antithetic import correction
from engine.estimator.sampler import Sampler
from engine.jobs.diagnostics import consistency
from engine.jobs.preparation import Preparation
from engine.paths.normals import Draw
from engine.settings import Settings
from tests.cases import load
from tests.engine.checks import assert_near
from tests.engine.levels import level_moments
from tests.truths import independent_pair

FIRST = Asset(s0=100, v0=0.04, q=0.01, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
SECOND = Asset(s0=90, v0=0.09, q=0.03, kappa=3, theta=0.06, sigma=0.3, rho=0.2)
CALL = {"option": "call", "strike": 95, "maturity": 1}


def pair(first, second, correlation):
    return MultiHeston(
        r=0.03, assets=[first, second], correlation=[[1, correlation], [correlation, 1]]
    )


def alone(asset, payoff):
    return payoff.reference(Heston(r=0.03, **vars(asset))).price


@pytest.mark.parametrize("scheme", ["qe", "milstein"])
@pytest.mark.parametrize(
    "payoff", [European(**CALL), Digital(**CALL, cash=20), Asian(**CALL, average="geometric")]
)
def test_each_asset_keeps_its_own_law(payoff, scheme):
    held = dataclasses.replace(payoff, underlying="basket", basket_weights=[0, 1])
    options = {"scheme": scheme, "variance_reduction": False, "seed": 0}
    result = price(pair(FIRST, SECOND, 0.6), held, epsilon=0.04, **options)
    assert_near(result, alone(SECOND, payoff))


def test_the_lower_of_two_independent_assets():
    model, payoff, truth = independent_pair()
    assert_near(price(model, payoff, epsilon=0.01, seed=0), truth)


def test_the_lowest_and_the_highest_make_both_assets():
    lowest, highest = (
        price(pair(FIRST, SECOND, -0.4), European(**CALL, underlying=name), epsilon=0.02, seed=seed)
        for seed, name in enumerate(["min", "max"])
    )
    both = sum(alone(asset, European(**CALL)) for asset in (FIRST, SECOND))
    assert abs(lowest.price + highest.price - both) < 4 * math.hypot(lowest.rmse, highest.rmse)


@pytest.mark.parametrize("correlation", [-1, 0.5, 1])
def test_an_exchange_option_against_margrabe(correlation):
    flat = [dataclasses.replace(a, sigma=0, theta=a.v0) for a in (FIRST, SECOND)]
    long, short = (asset.s0 * math.exp(-asset.q) for asset in flat)
    deviation = math.sqrt(0.04 + 0.09 - 2 * correlation * 0.2 * 0.3)
    d = math.log(long / short) / deviation + deviation / 2
    payoff = European(**CALL | {"strike": 0}, underlying="basket", basket_weights=[1, -1])
    result = price(pair(*flat, correlation), payoff, epsilon=0.005, seed=0)
    assert_near(result, long * norm.cdf(d) - short * norm.cdf(d - deviation))


def test_a_rare_overtaking_of_a_quiet_leader_is_found():
    quiet, wild = (
        Asset(s0=s0, v0=v, kappa=1, theta=v, sigma=0) for s0, v in [(100, 1e-8), (10, 0.49)]
    )
    d = math.log(10 / 100) / 0.7 + 0.35
    payoff = European(option="forward", maturity=1, underlying="max")
    result = price(pair(quiet, wild, 0), payoff, epsilon=3e-4, seed=0)
    assert_near(result, 100 + 10 * norm.cdf(d) - 100 * norm.cdf(d - 0.7))


def test_an_asian_takes_the_underlying_at_each_time_and_then_averages():
    model, times = pair(FIRST, SECOND, 0.3), [0.3, 1.0]
    average = price(
        model,
        Asian(option="forward", maturity=1, fixings=times, underlying="min"),
        epsilon=0.02,
        seed=0,
    )
    parts = [
        price(model, European(option="forward", maturity=t, underlying="min"), epsilon=0.02, seed=1)
        for t in times
    ]
    truth = np.mean([p.price * math.exp(0.03 * (t - 1)) for p, t in zip(parts, times, strict=True)])
    assert abs(average.price - truth) < 4 * math.hypot(average.rmse, 0.02)


def test_the_drivers_have_the_stated_correlations():
    scheme = pair(FIRST, SECOND, 0.6).scheme("qe")
    loadings = np.array(scheme.mixing)
    prices = [
        part.rho * own + math.sqrt(1 - part.rho**2) * rest
        for part, own, rest in zip(scheme.parts, loadings[::2], loadings[1::2], strict=True)
    ]
    drivers = np.array([*prices, loadings[0], loadings[2]])
    a, b = FIRST.rho, SECOND.rho
    expected = [
        [1, 0.6, a, 0.6 * b],
        [0.6, 1, 0.6 * a, b],
        [a, 0.6 * a, 1, 0.6 * a * b],
        [0.6 * b, b, 0.6 * a * b, 1],
    ]
    np.testing.assert_allclose(drivers @ drivers.T, expected, atol=1e-12)


@pytest.mark.parametrize(
    "payoff",
    [
        European(**CALL, underlying="min"),
        Asian(**CALL, fixings=5, underlying="basket"),
        Digital(**CALL, underlying="max"),
    ],
)
def test_levels_telescope(payoff):
    model = pair(FIRST, SECOND, 0.5)
    levels = [level_moments(model, payoff, level, scheme="qe", paths=2**16) for level in range(4)]
    assert all(consistency(levels[level], levels[level - 1]) < 1 for level in range(1, 4))


@pytest.mark.parametrize(
    ("correlation", "reason"),
    [
        ([[1, 0.5], [0.5, 1]], "3 rows of 3"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "not symmetric"),
        ([[1, 0, 0], [0, 0.9, 0], [0, 0, 1]], "diagonal"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive semi-definite"),
    ],
)
def test_a_bad_correlation_is_refused_with_its_reason(correlation, reason):
    with pytest.raises(InvalidInput, match=reason):
        MultiHeston(r=0, assets=[FIRST] * 3, correlation=correlation)


def _controlled(model, payoff, epsilon):
    settings = Settings(epsilon=epsilon, seed=0).resolved(model)
    return Preparation(model, {0: payoff}, settings)()[0]


def test_a_long_run_refits_its_controls_and_so_has_less_bias():
    short, long = (_controlled(*load("worst-of-three"), epsilon) for epsilon in (0.1, 0.01))
    assert long.cost > 4 * short.cost
    portfolios = [each.sampler._given[0] for each in (short, long)]
    sampler = Sampler(long.sampler.schedule, portfolios, antithetic=True, quasi=True, rough=True)
    before, after = map(correction, sampler.sample(LevelTerm(4, True), Draw((1,), 0, 2**16)))
    assert abs(after.mean()) < abs(before.mean()) - 4 * np.std(after - before) / 2**8


def test_refitted_controls_keep_the_price_of_independent_assets():
    model, payoff, truth = independent_pair()
    assert _controlled(model, payoff, 0.006).cost > 4 * _controlled(model, payoff, 0.1).cost
    assert_near(price(model, payoff, epsilon=0.006, seed=0), truth)


@pytest.mark.parametrize("epsilon", [1e-4, 1e-300])
def test_a_refit_is_bounded_however_small_the_epsilon(epsilon):
    case = load("worst-of-three")
    assert _controlled(*case, epsilon).cost < 64 * _controlled(*case, 0.1).cost
