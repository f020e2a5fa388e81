"""The driver on synthetic levels, whose limit is known."""

import math

import numpy as np
import pytest

from engine.driver.driver import PILOT, Driver
from engine.driver.hierarchy import Hierarchy, Strategy
from engine.driver.moments import Moments


def normal(rng, count):
    return rng.standard_normal(count)


def solve(bias, variance, epsilon, *, seed=0, noise=normal, spread=0.0, **options):
    """Level l has the mean bias(l), so the limit is 0, and its correction has variance(l)."""
    settings = {"strategy": Strategy.BEST, "lowest": 0, "start": 3, "highest": 14, "order": 1.0}
    hierarchy = Hierarchy(
        **settings | options,
        work=lambda term: 2.0**term.level * (2.5 if term.correction else 1),
        quasi=False,
        spread=np.array([spread]),
        hidden_bias=np.zeros((15, 1)),
        floor=np.array([1e-14]),
    )
    driver, rng = Driver(hierarchy), np.random.default_rng(seed)
    driver.rounds = []
    while plan := driver.pilot() or driver.plan(driver.assess(), np.array([epsilon])):
        for term, total in plan.items():
            level, count = term.level, total - driver.count(term)
            sample = payoff = bias(level) + noise(rng, count)
            if term.correction:
                sample = (
                    bias(level) - bias(level - 1) + math.sqrt(variance(level)) * noise(rng, count)
                )
            driver.add(term, Moments.of(np.array([sample, payoff, payoff])[:, None]))
        driver.rounds.append(driver.spent)
    return driver


def assert_honest(bias, variance, epsilon, runs=60, **options):
    results = [solve(bias, variance, epsilon, seed=s, **options).assess() for s in range(runs)]
    errors, reported = np.array([(r.value[0], r.rmse[0]) for r in results]).T
    assert reported.max() <= epsilon
    # An RMSE measured on n runs is itself uncertain by about 1/sqrt(2n).
    assert np.sqrt(np.mean(errors**2)) < epsilon * (1 + 2 / math.sqrt(2 * runs))
    assert np.mean(np.abs(errors) > 3 * reported) <= 0.05


@pytest.mark.parametrize("strategy", Strategy)
@pytest.mark.parametrize("beta", [0.5, 1, 2])
def test_regular_levels(strategy, beta):
    assert_honest(
        lambda n: 0.5 * 2.0**-n, lambda n: 0.3 * 2 ** (-beta * n), 0.01, strategy=strategy
    )


def test_corrections_that_change_sign_and_vanish_on_the_way():
    def bias(level):
        return 2.0**-level * (1 - 2.0 ** (4 - level) / 3)

    assert bias(4) == pytest.approx(bias(3))
    assert_honest(bias, lambda n: 0.05 * 2.0**-n, 0.01, start=4)


def test_a_bias_that_falls_more_slowly_than_declared():
    assert_honest(lambda n: 0.2 * 2 ** (-0.6 * n), lambda n: 0.01 * 4.0**-n, 0.01, order=2.0)


def test_heavy_tails():
    def lognormal(rng, count):
        return (rng.lognormal(0, 1.5, count) - math.exp(1.125)) / 9

    assert_honest(lambda n: 0.1 * 2.0**-n, lambda n: 0.3 * 2.0**-n, 0.02, noise=lognormal)


def test_an_event_that_the_pilot_misses_is_not_taken_for_certainty():
    def rare(rng, count):
        return (rng.random(count) < 2e-4) - 2e-4

    assert_honest(lambda n: 0.0, lambda n: 0.0, 1e-4, runs=30, noise=rare, spread=1.0)


def test_exact_levels_stop_at_the_pilot():
    driver = solve(lambda n: 0.0, lambda n: 0.0, 1e-9, noise=lambda rng, count: np.zeros(count))
    assert {moments.count for moments in driver.moments.values()} == {PILOT}
    assert driver.assess().rmse < 1e-13


def test_useless_coarse_levels_are_skipped():
    def run(strategy):
        return solve(lambda n: 0.3 * 2.0**-n, lambda n: 2 ** (-0.3 * n), 0.004, strategy=strategy)

    best = run(Strategy.BEST)
    assert best.assess().first > 3
    assert best.spent < min(1.3 * run(Strategy.SINGLE).spent, run(Strategy.FULL).spent)


def test_work_grows_by_a_bounded_factor_each_round():
    spent = solve(lambda n: 0.0, lambda n: 1e-4 * 4.0**-n, 7e-4).rounds
    assert max(np.divide(spent[1:], spent[:-1])) < 25


def test_sampling_gets_the_share_that_the_bias_does_not_use():
    result = solve(lambda n: 0.0, lambda n: 0.0, 0.002).assess()
    assert 0.9 * 0.002 < result.standard_error[0] <= 0.002


def test_it_stops_at_the_finest_level_and_owns_up_to_the_bias():
    result = solve(lambda n: 2.0**-n, lambda n: 4.0**-n, 1e-3, highest=5).assess()
    assert result.last == 5
    assert result.bias[0] == pytest.approx(2.0**-5, rel=0.2)
