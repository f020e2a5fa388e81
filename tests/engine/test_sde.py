"""A user's own equation."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from engine import (
    SDE,
    Asian,
    ClarkCameron,
    CustomPayoff,
    European,
    InvalidInput,
    NumericalError,
    price,
)
from engine.driver.hierarchy import LevelTerm
from engine.estimator.sampler import Sampler
from engine.paths.normals import Draw
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from tests.cases import TWISTED
from tests.engine.levels import variance_rate


def on_coupled_paths(model, payoff):
    expectation = pricer_of(payoff, model).expectation(Method("milstein", False, model))
    sampler = Sampler(
        expectation.schedule, [{expectation.functional: np.ones(1)}], antithetic=True, quasi=False
    )
    return next(sampler.sample(LevelTerm(4, True), Draw((0,), 0, 256)))


@pytest.mark.parametrize("h", [None, lambda x: [[[0, 0], [0, 0]], [[0, 0], [0.5, 0]]]])
@pytest.mark.parametrize("kind", [European, Asian])
def test_clark_cameron_agrees_with_the_built_in_model_path_by_path(kind, h):
    written = SDE(x0=[0.3, 0], drift=lambda x: [0, 0], diffusion=lambda x: [[1, 0], [0, x[0]]], h=h)
    payoff = CustomPayoff(function=lambda x: x[1], maturity=2, average=kind is Asian)
    np.testing.assert_allclose(
        on_coupled_paths(written, payoff),
        on_coupled_paths(ClarkCameron(x1_0=0.3), kind(option="forward", maturity=2)),
        atol=1e-9,
    )


@pytest.mark.parametrize(("antithetic", "beta"), [(False, 1), (True, 2)])
def test_variance_rates_with_correlated_noise_that_does_not_commute(antithetic, beta):
    payoff = CustomPayoff(function=lambda x: np.cos(x.sum(axis=0)), maturity=1)
    rate = variance_rate(TWISTED, payoff, range(5, 9), antithetic=antithetic, paths=2**12)
    assert rate == pytest.approx(beta, abs=0.2)


def test_correlated_drivers_leave_no_drift():
    # Without Ω in the Milstein term, x would drift by ½·0.3·0.4·0.8·2 = 0.096 of itself a year.
    model = SDE(
        x0=[1],
        drift=lambda x: 0 * x,
        diffusion=lambda x: [[0.3 * x[0], 0.4 * x[0]]],
        correlation=[[1, 0.8], [0.8, 1]],
    )
    payoff = CustomPayoff(function=lambda x: np.maximum(x[0] - 1, 0), maturity=1)
    result = price(model, payoff, epsilon=3e-4, seed=0)
    truth = 2 * norm.cdf(math.sqrt(0.09 + 0.16 + 2 * 0.8 * 0.12) / 2) - 1
    assert result.converged
    assert abs(result.price - truth) < 4 * result.rmse


def test_a_stiff_equation_cannot_hide_behind_a_bounded_payoff():
    model = SDE(x0=[1], drift=lambda x: -100 * x, diffusion=lambda x: [[1]])
    payoff = CustomPayoff(function=lambda x: np.cos(3 * x[0]), maturity=1)
    result = price(model, payoff, epsilon=0.003, seed=0)
    assert abs(result.price - math.exp(-9 / 400)) < 4 * result.rmse


def test_a_periodic_drift_is_not_stepped_over():
    model = SDE(
        x0=[0, 0], drift=lambda x: [np.cos(2 * np.pi * x[1]), 1], diffusion=lambda x: [[0.1], [0]]
    )
    result = price(model, CustomPayoff(function=lambda x: x[0], maturity=8), epsilon=0.01, seed=0)
    assert abs(result.price) < 4 * result.rmse


def test_a_rare_jump_on_top_of_a_quiet_payoff_is_found():
    model = SDE(x0=[1], drift=lambda x: 0 * x, diffusion=lambda x: [0.2 * x])
    payoff = CustomPayoff(function=lambda x: x[0] + 1e3 * (x[0] > 2), maturity=1)
    result = price(model, payoff, epsilon=0.02, seed=0)
    assert abs(result.price - 1 - 1e3 * norm.sf(math.log(2) / 0.2 + 0.1)) < 4 * result.rmse


def test_no_grid_has_fewer_than_min_steps():
    model = SDE(x0=[1], drift=lambda x: -50 * x, diffusion=lambda x: [[1]], min_steps=100)
    result = price(
        model, CustomPayoff(function=lambda x: x[0] ** 2, maturity=1), epsilon=3e-4, seed=0
    )
    assert result.converged and result.levels[0].steps >= 100
    assert abs(result.price - 1 / 100) < 4 * result.rmse


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"drift": lambda x: x.T}, "drift"),
        ({"drift": lambda x: x[0]}, "drift"),
        ({"diffusion": lambda x: x}, "diffusion"),
        ({"diffusion": lambda x: [[1, 0], [x[0]]]}, "diffusion"),
        ({"h": lambda x: np.zeros((2, 2))}, "h"),
        ({"correlation": np.eye(3)}, "correlation"),
        ({"x0": 1.0}, "x0"),
    ],
)
def test_a_wrong_shape_is_named(change, field):
    sound = {"x0": [0, 0], "drift": lambda x: -x, "diffusion": lambda x: np.eye(2)}
    with pytest.raises(InvalidInput) as raised:
        SDE(**sound | change)
    assert raised.value.field == field


def test_a_wrong_payoff_is_named():
    with pytest.raises(InvalidInput, match=r"payoff\.function.*\(paths\)"):
        price(TWISTED, CustomPayoff(function=lambda x: x, maturity=1), epsilon=1)
    with pytest.raises(InvalidInput, match="CustomPayoff"):
        price(TWISTED, European(option="forward", maturity=1), epsilon=1)


def test_a_path_that_is_not_a_number_is_an_error_even_under_a_comparison():
    model = SDE(x0=[0.01], drift=lambda x: 0 * x, diffusion=lambda x: [np.sqrt(x)])
    with pytest.raises(NumericalError):
        price(model, CustomPayoff(function=lambda x: x[0] > 0.5, maturity=1), epsilon=0.1, seed=0)
