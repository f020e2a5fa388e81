"""Ask for epsilon and get it."""

import dataclasses
import math

import numpy as np
import pytest

import engine
from benchmarks.accuracy import drawn, known, summary, trial
from engine import Asian, ClarkCameron, European, Heston, price
from tests.cases import CASES, PAPERS_METHOD, load
from tests.engine.checks import codes

MARKET, CALL = load("fang-oosterlee-1y")
PLAIN = {"sampling": "pseudo", "variance_reduction": False}


def assert_agree(first, second):
    assert first.converged and second.converged
    assert abs(first.price - second.price) < 4 * math.hypot(first.rmse, second.rmse)


def stated_epsilon(case):
    model, payoff = case["request"]["model"], case["request"]["payoff"]
    if model["type"] == "clark_cameron" or payoff["type"] == "digital":
        return 1e-3
    vanilla = payoff["type"] in ("european", "asian") and model["type"] == "heston"
    return model.get("s0", 100) * (1e-4 if vanilla else 2e-4)


@pytest.mark.parametrize("case_id", CASES)
def test_every_known_price(case_id):
    case = CASES[case_id]
    epsilon = stated_epsilon(case)
    result = price(*load(case_id), epsilon=epsilon, seed=0)
    assert result.converged
    assert abs(result.price - case["price"]) <= 4 * epsilon + case["tolerance"]
    assert codes(result) == ({"rare_payoff"} if case_id == "one-day-far-strike" else set())


def test_the_accuracy_benchmark_in_small():
    setups = [known("andersen-1-call-100", 0.03, {}), known("fang-oosterlee-1y", 2e-3, {})]
    setups += [known("paper-clark-cameron-call", 4e-3, PAPERS_METHOD)]
    trials = [trial(setup, seed) for setup in setups for seed in range(25)]
    trials += [trial(drawn(index), index) for index in range(25)]
    observed, reported, covered = summary(trials)
    assert observed <= 1.1
    assert reported <= 2 * observed
    assert covered >= 0.95  # at a true 99%, more than 5 misses in 100 has a chance of 1 in 2,000


@pytest.mark.parametrize("estimator", ["antithetic", "standard", "single_level"])
@pytest.mark.parametrize("sampling", ["sobol", "pseudo"])
@pytest.mark.parametrize("scheme", ["qe", "milstein"])
@pytest.mark.parametrize("reduce_variance", [True, False])
def test_every_method_finds_the_same_price(estimator, sampling, scheme, reduce_variance):
    options = {"estimator": estimator, "sampling": sampling, "scheme": scheme}
    epsilon = 0.005 if reduce_variance else 0.06
    case = "kkkw-weekly-3m-90"
    result = price(
        *load(case), epsilon=epsilon, variance_reduction=reduce_variance, seed=1, **options
    )
    assert result.converged
    assert abs(result.price - CASES[case]["price"]) < 4 * epsilon


@pytest.mark.parametrize("option", ["call", "put"])
def test_controls_do_not_bias_a_weighted_seasoned_asian(option):
    fixings = {
        "fixings": [0.9, 0, 0.2, 0.55],
        "past_fixings": [93, 108],
        "weights": [1, 2, 5, 1, 1, 3],
    }
    payoff = Asian(option=option, strike=101, maturity=1, **fixings)
    model = dataclasses.replace(MARKET, r=0.06, q=0.01)
    reduced = price(model, payoff, epsilon=2e-4, seed=0)
    assert reduced.offset != 0
    assert_agree(reduced, price(model, payoff, epsilon=3e-3, seed=1, variance_reduction=False))


def test_fitted_controls_leave_no_mean_error():
    results = [price(MARKET, CALL, epsilon=0.01, seed=seed) for seed in range(100)]
    errors = np.array([result.price for result in results]) - CASES["fang-oosterlee-1y"]["price"]
    bias = np.mean([result.bias for result in results])
    assert abs(errors.mean()) < 4 * errors.std() / 10 + bias
    assert len({result.price for result in results}) == 100  # simulated, and not the formula


@pytest.mark.parametrize("spot", [1e-4, 1e6])
@pytest.mark.parametrize("case_id", ["andersen-2-call-100", "ballestra-arith", "kkkw-cont-1y-100"])
def test_the_unit_of_price_changes_nothing(case_id, spot):
    model, payoff = load(case_id)
    factor = spot / model.s0
    plain = price(model, payoff, epsilon=0.03, seed=0)
    model, payoff = (
        dataclasses.replace(model, s0=spot),
        dataclasses.replace(payoff, strike=payoff.strike * factor),
    )
    scaled = price(model, payoff, epsilon=0.03 * factor, seed=0)
    assert scaled.cost == plain.cost
    assert scaled.price / factor == pytest.approx(plain.price, rel=1e-8)


def test_daily_fixings_cost_little_more_than_monthly():
    def cost(fixings):
        return price(
            MARKET,
            Asian(option="call", strike=100, maturity=1, fixings=fixings),
            epsilon=0.01,
            seed=0,
        ).cost

    assert cost(360) < 3 * cost(12)


def test_a_heavy_fixing_among_many_is_resolved():
    weights = [1.0] * 200
    weights[64] = 5000  # just past a point of every coarse grid
    payoff = Asian(
        option="call", strike=100, maturity=1, average="geometric", fixings=200, weights=weights
    )
    result = price(MARKET, payoff, epsilon=0.01, seed=0, variance_reduction=False)
    assert abs(result.price - result.reference.price) < 4 * result.rmse


def test_exact_levels_have_no_rates():
    model = ClarkCameron(x2_0=0.3)
    result = price(
        model, European(option="forward", maturity=1), epsilon=0.01, seed=0, **PAPERS_METHOD
    )
    assert abs(result.price - 0.3) < 0.04
    assert (result.rates.alpha, result.rates.beta, result.levels[1].kurtosis) == (None, None, None)
    assert result.converged and not result.warnings


def test_a_broken_feller_condition_warns_under_milstein():
    assert "feller" in codes(price(MARKET, CALL, epsilon=0.3, seed=0, scheme="milstein"))


def test_infinite_variance_is_not_trusted_without_parity():
    result = price(*load("ql-extreme-call-otm"), epsilon=0.02, seed=0, **PLAIN)
    assert "infinite_variance" in codes(result)
    assert not result.converged


def test_an_unseen_event_never_has_zero_error():
    payoff = dataclasses.replace(CALL, strike=260)
    result = price(MARKET, payoff, epsilon=0.2, seed=0, **PLAIN)
    assert "rare_payoff" in codes(result)
    assert result.rmse > result.reference.price > 0


def test_high_kurtosis_is_named_where_it_matters():
    payoff = dataclasses.replace(CALL, strike=160)
    results = [price(MARKET, payoff, epsilon=0.2, seed=seed, **PLAIN) for seed in range(10)]
    assert any("high_kurtosis" in codes(result) for result in results)


def test_the_level_limit(monkeypatch):
    monkeypatch.setattr("engine.core.grid._MAX_LEVEL", 4)
    result = price(*load("paper-clark-cameron-call"), epsilon=1e-3, seed=0)
    assert codes(result) == {"level_limit"}
    assert not result.converged
    assert abs(result.price - result.reference.price) < 3 * result.rmse


def test_an_epsilon_below_rounding_ends():
    result = price(*load("no-variance-at-all"), epsilon=1e-30, seed=0)
    assert codes(result) == {"precision_limit"}
    assert not result.converged


def test_levels_that_do_not_telescope_are_caught(monkeypatch):
    def skewed(values):
        return values[0] if len(values) == 1 else values[0] - 0.5 * values[-1]

    monkeypatch.setattr("engine.estimator.sampler.correction", skewed)
    monkeypatch.setattr("engine.core.grid._MAX_LEVEL", 4)
    result = price(*load("paper-clark-cameron-cosine"), epsilon=0.01, seed=0)
    assert "inconsistent_levels" in codes(result)
    assert not result.converged


def test_the_time_limit_gives_the_estimate_so_far(counted_time):
    result = price(MARKET, CALL, epsilon=1e-9, seed=0, time_limit=1.5)
    assert "time_limit" in codes(result)
    assert not result.converged
    assert abs(result.price - result.reference.price) < 5 * result.rmse
    with pytest.raises(engine.OutOfTime):
        price(MARKET, CALL, epsilon=1, time_limit=1e-6)


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda: Heston(s0=0, v0=0, r=0, kappa=0, theta=0, sigma=0), "s0"),
        (lambda: dataclasses.replace(MARKET, rho=math.nan), "rho"),
        (lambda: European(option="call", maturity=1), "strike"),
        (lambda: Asian(option="put", strike=1, maturity=1, fixings=[0.5, 2]), "fixings.1"),
        (lambda: price(MARKET, CALL, epsilon=0), "epsilon"),
        (lambda: price(ClarkCameron(), CALL, epsilon=1, scheme="qe"), "scheme"),
    ],
)
def test_bad_arguments_are_named(build, field):
    with pytest.raises(engine.InvalidInput) as raised:
        build()
    assert raised.value.field == field


@pytest.mark.parametrize("case_id", ["lewis-call-100", "index-note", "daily-up-out"])
def test_levels_show_the_price_settling(case_id):
    result = price(*load(case_id), epsilon=0.02, seed=0)
    sums = result.offset + np.cumsum([level.mean for level in result.levels])
    assert [level.price for level in result.levels] == pytest.approx(sums)
    assert result.levels[-1].price == result.price
    assert result.levels[-1].price_error == pytest.approx(result.standard_error)
    assert all(rate is None or rate > 0 for rate in vars(result.rates).values())
