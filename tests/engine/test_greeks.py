"""Greeks, against published values and against differences of `reference`."""

import dataclasses
import math

import numpy as np
import pytest

import engine
from engine import Asian, Barrier, Digital, European, Lookback, price
from engine.driver.hierarchy import LevelTerm
from engine.jobs.greeks.parameters import Parameter
from engine.jobs.greeks.preparation import Attempt, GreekPreparation
from engine.jobs.greeks.stencils import stencil
from engine.paths.normals import Draw
from engine.settings import Settings
from tests.cases import CASES, load
from tests.engine.checks import codes
from tests.truths import NINE_GREEKS, true_greek

NAG, CALL = load("nag-greeks-pos-rates")
TERMS = {"option": "call", "strike": 100, "maturity": 1}
SEASONED = Asian(**TERMS, average="geometric", fixings=[0, 0.3, 0.8], past_fixings=[95, 108])


def assert_true(model, payoff, names=tuple(NINE_GREEKS), **options):
    result = price(model, payoff, epsilon=0.02, greeks=names, seed=0, **options)
    assert result.converged and not result.warnings
    for name, greek in result.greeks.items():
        truth = true_greek(model, payoff, name)
        assert abs(greek.value - truth) <= 4 * greek.rmse + 1e-6 * (1 + abs(truth)), name


def test_the_published_greeks():
    result = price(NAG, CALL, epsilon=0.01, greeks=list(NINE_GREEKS), seed=0)
    assert result.converged and not result.warnings
    for name, published in CASES["nag-greeks-pos-rates"]["greeks"].items():
        greek = result.greeks[name]
        assert abs(greek.value - published) <= 4 * greek.rmse + 5e-5  # given to four places
        assert 0 < greek.rmse <= 0.01 * abs(greek.value)


@pytest.mark.parametrize(
    "payoff", [Digital(**TERMS, cash=10), Asian(**TERMS, average="geometric", fixings=12), SEASONED]
)
def test_against_differences_of_the_reference(payoff):
    assert_true(NAG, payoff)


@pytest.mark.parametrize(
    "edge", [{"rho": -1}, {"rho": 1}, {"sigma": 0}, {"kappa": 0}, {"v0": 0}, {"theta": 0}]
)
def test_the_edges_of_the_range(edge):
    assert_true(dataclasses.replace(NAG, **edge), CALL, greek_tolerance=0.04)


def test_across_the_switch_of_branch():
    model, payoff = load("andersen-1-call-100")
    assert_true(model, payoff, ["delta", "d_v0", "d_theta", "d_sigma"], greek_tolerance=0.03)


@pytest.mark.parametrize("estimator", ["antithetic", "standard", "single_level"])
def test_with_the_payoff_as_written(estimator):
    options = {"estimator": estimator, "variance_reduction": False, "sampling": "pseudo"}
    model, payoff = load("paper-heston-call")
    assert_true(model, payoff, ["delta", "gamma", "d_v0"], greek_tolerance=0.05, **options)


def test_a_barrier_near_the_spot_against_its_closed_form():
    flat = dataclasses.replace(NAG, sigma=0, v0=0.04, theta=0.04)
    barrier, power = 99, 1 - 2 * (flat.r - flat.q) / 0.04

    def exact(spot):  # by reflection in the barrier
        here, image = (
            CALL.reference(dataclasses.replace(flat, s0=s)).price for s in (spot, barrier**2 / spot)
        )
        return here - (spot / barrier) ** power * image

    payoff = Barrier(**TERMS, barrier=barrier, kind="down_out")
    delta = price(flat, payoff, epsilon=0.01, greeks=["delta"], seed=0).greeks["delta"]
    assert abs(delta.value - (exact(100.01) - exact(99.99)) / 0.02) < 4 * delta.rmse


def test_a_floating_lookback_is_proportional_to_the_spot():
    payoff = Lookback(option="put", maturity=1)
    result = price(NAG, payoff, epsilon=0.05, greeks=["delta", "gamma"], seed=0)
    delta, gamma = result.greeks.values()
    assert abs(delta.value - result.price / 100) < 4 * math.hypot(delta.rmse, result.rmse / 100)
    assert abs(gamma.value) <= 4 * gamma.rmse < 1e-9


def test_a_payoff_that_is_already_fixed_feels_only_the_discount():
    payoff = Asian(**TERMS, fixings=[], past_fixings=[110])
    assert_true(NAG, payoff)


@pytest.mark.parametrize("strike", [99.2, 100.1, 100.85])
@pytest.mark.parametrize(("fixings", "weights"), [([0], None), ([0, 1], [99, 1]), ([0.003], None)])
def test_an_asian_that_is_nearly_fixed_bends_sharply(strike, fixings, weights):
    payoff = Asian(
        **TERMS | {"strike": strike}, average="geometric", fixings=fixings, weights=weights
    )
    delta = price(NAG, payoff, epsilon=0.01, greeks=["delta"], seed=0).greeks["delta"]
    up, down = (payoff.reference(dataclasses.replace(NAG, s0=s)).price for s in (100.001, 99.999))
    assert abs(delta.value - (up - down) / 0.002) <= 4 * delta.rmse + 1e-6


def test_a_cosine_is_not_bumped_by_whole_periods():
    model, payoff = dataclasses.replace(NAG, s0=5000), European(option="cosine", maturity=1e-8)
    delta = price(model, payoff, epsilon=0.01, greeks=["delta"], seed=0).greeks["delta"]
    variance = 5000**2 * NAG.v0 * 1e-8
    assert abs(delta.value + math.sin(5000) * math.exp(-variance / 2)) < 4 * delta.rmse


def test_greeks_leave_the_price_as_it_is():
    alone = price(NAG, SEASONED, epsilon=0.002, seed=3)
    assert alone.greeks is None
    assert price(NAG, SEASONED, epsilon=0.002, seed=3, greeks=["gamma"]).price == alone.price


def test_a_derivative_that_does_not_exist_is_flagged():
    still = dataclasses.replace(NAG, v0=0, theta=0, r=0, q=0)
    result = price(still, CALL, epsilon=0.01, greeks=["gamma"], seed=0)
    assert codes(result) == {"greek_accuracy"}
    assert not result.converged


def test_a_spot_on_the_barrier_is_flagged():
    payoff = Barrier(**TERMS, barrier=100, kind="down_out")
    result = price(NAG, payoff, epsilon=0.01, greeks=["delta"], seed=0)
    assert codes(result) == {"greek_one_sided"}
    assert result.greeks["delta"].value == 0


def test_a_greek_out_of_reach_does_not_starve_the_price(counted_time):
    options = {"greeks": ["d_rho"], "greek_tolerance": 1e-6, "time_limit": 1.5}
    result = price(NAG, CALL, epsilon=0.002, seed=0, **options)
    assert codes(result) == {"greek_accuracy", "time_limit"}
    assert result.rmse <= 0.002 and not result.converged
    greek = result.greeks["d_rho"]
    assert abs(greek.value - true_greek(NAG, CALL, "d_rho")) < 5 * greek.rmse


def test_other_models_are_refused():
    with pytest.raises(engine.InvalidInput, match=r"greeks.*a stock's"):
        price(engine.ClarkCameron(), European(**TERMS), epsilon=1, greeks=["delta"])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("low", "high"), [(-9, 9), (0, 9), (-9, 0), (-0.015, 9), (-1e-3, 0.02)])
def test_a_stencil_stays_in_range_and_knows_its_error(order, low, high):
    points, derivative, error = stencil(Parameter(0, 1, low, high, None), order, 0.01)
    assert points[0] == 0 and low <= min(points) and max(points) <= high
    values = np.exp(points)
    assert values @ derivative - 1 == pytest.approx(values @ error, rel=0.05)


def test_a_bumps_error_taken_off_leaves_the_true_greek(monkeypatch):
    monkeypatch.setattr("engine.jobs.greeks.rounds._LONG_RUN", 0)
    monkeypatch.setattr("engine.driver.driver._LONG_ROUND", 1e7)
    assert_true(NAG, Digital(option="call", strike=100, maturity=1))


def test_bumped_assets_that_share_their_steps_move_as_they_do_alone():
    model, note = load("worst-of-note")
    settings = Settings(epsilon=0.1, seed=0, scheme="qe", sampling="sobol")
    attempts = tuple(Attempt(0, "vega", asset) for asset in range(3))
    sampler = GreekPreparation(model, {0: note}, attempts, settings)()[0].sampler
    term, draw = LevelTerm(3, True), Draw((0,), 0, 256)
    stacked = list(sampler.sample(term, draw))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("engine.schemes.base.FactorScheme.__ne__", lambda *_: True)
        alone = list(sampler.sample(term, draw))
    assert np.array_equal(stacked, alone) and np.ptp(stacked) > 0
