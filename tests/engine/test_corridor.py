"""A coarse step that follows the fine path's peaks: it cuts the variance and moves no mean."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest

from engine import Autocallable, Barrier, BlackScholes, Dividend, Heston, price
from engine.driver.hierarchy import Row
from tests.engine.checks import assert_near
from tests.engine.levels import level_moments

FLAT = BlackScholes(s0=100, r=0.05, q=0.02, volatility=0.25)
SKEWED = Heston(s0=100, v0=0.04, r=0.05, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
CALL = {"option": "call", "strike": 100, "maturity": 1}
PAYOFFS = {
    "down": Barrier(**CALL, kind="down_out", barrier=90),
    "up": Barrier(**CALL, kind="up_in", barrier=125),
    "wide": Barrier(**CALL, kind="double_out", barrier=(60, 150)),
    "narrow": Barrier(**CALL, kind="double_out", barrier=(88, 115)),
    "rebate": Barrier(**CALL, kind="up_out", barrier=120, rebate=5),
    "note": Autocallable(
        observations=[0.4, 1],
        maturity=1,
        coupon=0.04,
        knock_in_barrier=0.8,
        knock_in_monitoring="continuous",
    ),
}


def _level(model, payoff, level, **options):
    return level_moments(model, payoff, level, scheme="qe", reduce_variance=True, **options)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("name", ["down", "up", "wide", "note"])
def test_corrections_vanish_under_a_constant_variance(name, antithetic):
    level = _level(FLAT, PAYOFFS[name], 4, antithetic=antithetic, paths=2**12)
    assert level[Row.SAMPLE].variance < 1e-6 * level[Row.PAYOFF].variance


@pytest.mark.parametrize("name", ["down", "up", "wide", "narrow", "rebate"])
def test_prices_against_their_closed_forms(name):
    result = price(FLAT, PAYOFFS[name], epsilon=0.002, seed=0)
    assert_near(result, result.reference.price)


@pytest.mark.parametrize(
    "model",
    [SKEWED, replace(SKEWED, rho=-1), replace(SKEWED, dividends=[Dividend(time=0.3, amount=4)])],
    ids=["skewed", "unsmoothed", "unequal halves"],
)
@pytest.mark.parametrize("name", PAYOFFS)
def test_the_coarse_path_has_the_mean_of_the_level_below(model, name):
    levels = [_level(model, PAYOFFS[name], level, quasi=True, paths=2**15) for level in range(1, 5)]
    for below, level in pairwise(levels):
        parts = level[Row.SAMPLE], below[Row.PAYOFF], level[Row.PAYOFF]
        gap = parts[0].mean + parts[1].mean - parts[2].mean
        correction, coarse, fine = (math.sqrt(part.squared_error) for part in parts)
        assert abs(gap) < 4 * math.hypot(correction + fine, coarse)
