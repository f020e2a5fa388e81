"""Prices under a local volatility or a leverage."""

import math
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import engine
from benchmarks.local import rough_attempt, skewed_phoenix
from engine.core.grid import Schedule
from engine.driver.hierarchy import LevelTerm
from engine.hosting import Settings
from engine.jobs.diagnostics import consistency
from engine.jobs.preparation import Preparation
from engine.schemes.tiles import Grid
from tests.cases import MARKET_CASES, SEEDED, fault, prepared, priced
from tests.engine.checks import assert_near
from tests.engine.levels import level_moments, variance_rate
from tests.surfaces import steep_at_first
from tests.truths import phoenix_by_pde

LOCAL = [name for name, case in MARKET_CASES.items() if case["topic"] == "local"]
X = np.geomspace(0.02, 8, 600)
# S + 50 is lognormal with a volatility of 15%.
DISPLACED = engine.LocalVolatility(
    s0=100, r=0, surface=engine.Surface(times=[1], moneyness=X, values=[0.15 * (X + 0.5) / X])
)
SHIFTED = engine.BlackScholes(s0=150, r=0, volatility=0.15)
CALL = {"option": "call", "maturity": 2}


def model_of(name):
    return prepared(MARKET_CASES[name]["request"] | {"epsilon": 1})[1]._model


@pytest.mark.parametrize("name", LOCAL)
def test_independent_prices(name):
    case = MARKET_CASES[name]
    result = priced(case["request"] | {"epsilon": 0.06 if "worst" in name else 0.02})
    assert result.converged and not result.warnings
    assert abs(result.price - case["price"]) < 3 * result.rmse + case["tolerance"]


@pytest.mark.parametrize("kind", [engine.European, engine.Digital])
@pytest.mark.parametrize("strike", [60, 100, 140])
def test_the_pde_gives_a_displaced_diffusions_closed_form(kind, strike):
    truth = kind(**CALL, strike=strike + 50).reference(SHIFTED).price
    reference = kind(**CALL, strike=strike).reference(DISPLACED)
    assert reference.method == "PDE"
    assert reference.price == pytest.approx(truth, abs=1e-4 if kind is engine.European else 1e-5)


@pytest.mark.parametrize(
    ("kind", "terms", "levels"),
    [
        (engine.European, CALL, {"strike": 110}),
        (engine.Barrier, CALL | {"kind": "down_out"}, {"strike": 100, "barrier": 85}),
        (engine.Barrier, CALL | {"kind": "up_out"}, {"strike": 90, "barrier": 135}),
        (engine.Lookback, CALL, {"strike": 105}),
    ],
)
def test_paths_give_a_displaced_diffusions_closed_forms(kind, terms, levels):
    truth = kind(**terms, **{name: level + 50 for name, level in levels.items()}).reference(SHIFTED)
    assert_near(engine.price(DISPLACED, kind(**terms, **levels), epsilon=0.02, seed=0), truth.price)


def test_a_note_against_a_displaced_diffusions_closed_form():
    note = engine.Autocallable(maturity=2, observations=1, coupon=0.1, knock_in_barrier=0.7)
    above = engine.Digital(**CALL, strike=150).reference(SHIFTED).price
    put, below = (
        kind(option="put", strike=120, maturity=2).reference(SHIFTED).price
        for kind in (engine.European, engine.Digital)
    )
    result = engine.price(DISPLACED, note, epsilon=0.02, seed=0)
    assert_near(result, 100 + 10 * above - put - 30 * below)


def test_a_callable_note_against_the_same_one_under_black_and_scholes():
    terms = {"maturity": 2, "observations": 8, "coupon": 0.02, "memory": True}
    note = engine.Autocallable(**terms, coupon_barrier=0.85, knock_in_barrier=0.7)
    shifted = engine.Autocallable(
        **terms, coupon_barrier=0.9, knock_in_barrier=0.8, put_gearing=1.5
    )
    truth = engine.price(SHIFTED, shifted, epsilon=0.001, seed=1).price
    assert_near(engine.price(DISPLACED, note, epsilon=0.01, seed=0), truth)


def test_a_step_keeps_the_forward_between_the_nodes_of_its_table():
    """Coefficients from a cell's edge would give a drift of order √h a year: here, 4e-4."""
    surface = engine.Surface(times=[1], moneyness=[0.5, 2], values=[[0.5, 0.1]])
    step = replace(DISPLACED, surface=surface).scheme("qe").stepper(Grid(np.array([0, 1 / 100])))
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    starts = np.linspace(-0.2, 0.2, 500)
    x, v = np.ones((2, 2, len(starts) * len(z)))
    x[0], dw = np.repeat(starts, len(z)), np.tile(z / 10, (1, len(starts)))
    step(dw, dw, x, v, np.empty_like(dw), np.empty_like(dw))
    growth = np.exp(x[1] - x[0]).reshape(len(starts), -1) @ weights / weights.sum()
    assert abs(100 * (growth.mean() - 1)) < 1e-5


def test_delta_holds_the_surface_against_the_price_and_vega_raises_it():
    flat = replace(DISPLACED, surface=engine.Surface(times=[1], moneyness=[1], values=[[0.2]]))
    call, options = engine.European(**CALL, strike=100), {"epsilon": 0.05, "seed": 0}
    delta = engine.price(DISPLACED, call, greeks=["delta"], **options).greeks["delta"]
    assert abs(delta.value - ndtr(0.15 * math.sqrt(2) / 2)) < 4 * delta.rmse
    names = ["vega", "theta", "d_maturity"]
    found = engine.price(flat, call, greeks=names, **options).greeks
    vega = 100 * math.exp(-0.01) / math.sqrt(math.pi)
    for name, truth in zip(names, (vega, -vega / 20, vega / 20), strict=True):
        assert abs(found[name].value - truth) < 4 * found[name].rmse


def test_a_flat_leverage_is_hestons_model_with_another_variance():
    heston = engine.Heston(s0=100, r=0.02, v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
    leverage = engine.Surface(times=[1], moneyness=[1], values=[[2]])
    leveraged = replace(heston, v0=0.01, theta=0.0125, sigma=0.3, leverage=leverage)
    put = engine.European(option="put", strike=90, maturity=1)
    assert_near(engine.price(leveraged, put, epsilon=0.01, seed=0), put.reference(heston).price)


@pytest.mark.parametrize("name", ["local-note", "leveraged-note"])
def test_levels_telescope_though_the_smoothing_narrows(name):
    note = engine.Autocallable(maturity=1, observations=2, coupon=0.05, knock_in_barrier=0.8)
    options = {"scheme": "qe", "reduce_variance": True}
    levels = [level_moments(model_of(name), note, level, **options) for level in range(1, 5)]
    assert all(consistency(level, below) < 1 for below, level in pairwise(levels))


def test_the_twin_gains_under_a_leverage():
    model, forward = model_of("leveraged-note"), engine.European(option="forward", maturity=1)
    plain, twinned = (
        variance_rate(model, forward, range(5, 9), scheme="qe", antithetic=twin, paths=2**13)
        for twin in (False, True)
    )
    assert plain == pytest.approx(1, abs=0.2) and twinned > plain + 0.3


def test_errors_are_honest_on_rough_surfaces():
    errors = [rough_attempt(index, most_roughness=0.15, epsilon=0.04) for index in range(16)]
    assert None not in errors
    assert math.sqrt(np.mean(np.square(errors))) < 1 + 2 / math.sqrt(32)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"times": [1, 0.5, 3]}, "times.1"),
        ({"times": [0, 1, 3]}, "times.0"),
        ({"times": [1, 2]}, "values"),
        ({"moneyness": [0.9, 1.1]}, "values.0"),
        ({"moneyness": [[0.9, 1.1]]}, "moneyness"),
        ({"moneyness": [1.0] * 1001}, "moneyness"),
        ({"values": [[-0.2] * 12] * 3}, "values.0.0"),
    ],
)
def test_a_bad_grid_is_named(change, field):
    request = MARKET_CASES["local-european"]["request"]
    model = request["model"] | {"surface": request["model"]["surface"] | change}
    assert fault(request | {"model": model})[0] == f"model.surface.{field}"


RISING = st.lists(st.floats(1e-3, 50), min_size=1, max_size=4, unique=True).map(sorted)


@SEEDED
@given(RISING, RISING, st.data())
def test_any_grid_gives_a_finite_step(times, moneyness, data):
    row = st.lists(st.floats(0, 5), min_size=len(moneyness), max_size=len(moneyness))
    values = [data.draw(row) for _ in times]
    model = replace(
        DISPLACED, surface=engine.Surface(times=times, moneyness=moneyness, values=values)
    )
    put = engine.European(option="put", strike=100, maturity=1)
    assert np.isfinite(level_moments(model, put, 3, paths=64).mean).all()
    assert -1e-3 <= getattr(put.reference(model), "price", 0) <= 100


def test_steps_are_shorter_where_a_surface_starts_steep():
    model = engine.LocalVolatility(s0=100, r=0.02, surface=steep_at_first(0.2))
    assert model.scheme("qe").starts_steep(2) and not DISPLACED.scheme("qe").starts_steep(2)
    note = engine.Autocallable(
        observations=4, maturity=2, autocall_barrier="none", knocked_in=True, initial=100
    )
    put = engine.European(option="put", strike=100, maturity=2).reference(model).price
    assert_near(engine.price(model, note, epsilon=0.02, seed=0), 100 * model.discount(2) - put)


@pytest.mark.parametrize("steep", [False, True])
def test_a_phoenix_and_its_delta_against_their_pde(steep):
    job = prepared(MARKET_CASES["local-note"]["request"] | {"epsilon": 1})[1]
    model, note = job._model, job._payoffs[0]
    model = replace(model, surface=steep_at_first(0.2)) if steep else model
    result = engine.price(model, note, epsilon=0.01, greeks=["delta"], greek_tolerance=0.05, seed=0)
    down, truth, up = phoenix_by_pde(model, note, [0.99, 1, 1.01])
    assert_near(result, truth)
    assert abs(result.greeks["delta"].value - (up - down) / 2) < 4 * result.greeks["delta"].rmse


def test_corrections_that_cancel_on_coarse_grids_do_not_end_a_run():
    """From 4 steps to 16 this price hardly moves, and it is 2 ε too low."""
    model, note, truth = skewed_phoenix(volatility=0.3, skew=2, maturity=1)
    errors = [engine.price(model, note, epsilon=0.02, seed=seed).price - truth for seed in range(8)]
    assert math.sqrt(np.mean(np.square(errors))) < 0.02 * (1 + 2 / math.sqrt(16))


def test_a_phoenix_on_a_volatile_stock_with_a_steep_skew():
    """A chord of the usual width would still be 0.4 too low here on 2,048 steps."""
    model, note, truth = skewed_phoenix(volatility=0.6, skew=1.6, maturity=4)
    result = engine.price(model, note, epsilon=0.1, seed=0)
    assert_near(result, truth)
    assert result.levels[-1].steps <= 1024


@SEEDED
@given(st.lists(st.integers(1, 400), min_size=1, max_size=12, unique=True))
def test_graded_grids_are_nested_and_keep_the_dates(days):
    even = Schedule(tuple(day / 100 for day in sorted(days)))
    graded = replace(even, graded=True)
    assert np.array_equal(graded.times(even.anchor_level), even.times(even.anchor_level))
    for level in range(graded.anchor_level + 2):
        places = np.append(0, np.cumsum(1 + graded.splits(level)))
        np.testing.assert_allclose(graded.times(level + 1)[places], graded.times(level), 1e-13)


def test_under_a_leverage_the_variances_skew_does_not_move_the_forward():
    leverage = engine.Surface(times=[1], moneyness=[0.5, 2], values=[[1.5, 0.5]])
    stock = engine.European(option="forward", maturity=1)

    def on_eight_steps(rho):
        model = engine.Heston(
            s0=100, r=0, v0=0.09, kappa=1, theta=0.09, sigma=0.6, rho=rho, leverage=leverage
        )
        settings = Settings(epsilon=1, seed=0, variance_reduction=False).resolved(model)
        (estimator,) = Preparation(model, {0: stock}, settings)()
        tasks = estimator.sampler.tasks(0, LevelTerm(3, False), 0, 2**17)
        return estimator.units[0] * reduce(add, (task() for task in tasks))[0, 0].mean

    drift = 100 * 0.36 * 0.9 * 0.6 * 0.09 / 8  # BC·ρσh·v, either way, were it not taken off
    assert abs(on_eight_steps(0.9) - on_eight_steps(-0.9)) < drift / 2
