"""The forward equation under a leverage, and the fit that rests on it."""

import math

import numpy as np
import pytest

import engine
from benchmarks import leverage as flat
from engine.analytic.dupire import Stencil, extrapolated
from engine.analytic.fokker_planck import Variance, solutions
from tests.surfaces import quotes_of

BROKEN = Variance(v0=0.03, kappa=4.0, theta=0.04, sigma=1.1, rho=-0.77)
HESTON = engine.Heston(s0=100, r=0.02, **BROKEN._asdict())
SKEW = [
    engine.Quote(maturity=t, strike=100 * math.exp(z * t**0.5), volatility=0.2 - 0.2 * z)
    for t in (0.25, 0.5)
    for z in (-0.3, -0.15, 0, 0.1, 0.2)
]


def fit(quotes, **choices):
    return engine.calibrate(quotes, s0=100, r=0.02, type="local_stochastic", **choices)


@pytest.mark.parametrize("variance", [BROKEN, Variance(0.04, 15.0, 0.05, 3.5, -0.8)])
def test_the_solver_gives_hestons_prices_with_feller_broken(variance):
    one = engine.Surface(times=[1], moneyness=[1], values=[[1]])
    model, expiries = engine.Heston(s0=1, r=0, **variance._asdict()), [1 / 365, 0.25, 3.0]
    for t, *meshes in zip(
        expiries, *(solutions(variance, one, expiries, n) for n in (1, 2)), strict=True
    ):
        k = 0.2 * t**0.5 * np.array([-2, -1, 0, 1])
        options = [
            engine.European(option="call" if x > 0 else "put", strike=math.exp(x), maturity=t)
            for x in k
        ]
        found = extrapolated(*(Stencil(each.k, k)(each.values) for each in meshes))
        truths = [each.reference(model).price for each in options]
        assert found == pytest.approx(truths, abs=1e-4 * t**0.5)


def test_hestons_quotes_give_a_leverage_near_one_and_hestons_exotic():
    quotes = quotes_of(HESTON, np.linspace(0.2, 1, 9) ** 2, np.linspace(-3, 3, 13))
    model = fit(quotes).model
    assert model.sigma == pytest.approx(HESTON.sigma, rel=1e-3)
    assert model.leverage.mean_square(1, np.array([-0.05, 0, 0.03])) == pytest.approx(1, abs=0.06)
    option = engine.ForwardStart(option="call", start=0.5, maturity=1)
    truth = option.reference(HESTON).price
    found = engine.price(model, option, epsilon=0.004 * truth, seed=1).price
    assert found == pytest.approx(truth, rel=0.015)


def test_a_flat_smile_is_met():
    errors = np.abs(np.array(flat.ours()[1]) - flat.FLAT)
    assert errors.mean() < 2e-4
    assert errors.max() < 8e-4


def test_no_mixing_is_the_local_volatility():
    local = engine.calibrate(SKEW, s0=100, r=0.02, type="local_volatility")
    mixed = fit(SKEW, fixed=BROKEN._asdict(), mixing=0)
    assert mixed.model.sigma == 0
    for ours, theirs in zip(mixed.quotes, local.quotes, strict=True):
        assert ours.fitted_volatility == pytest.approx(theirs.fitted_volatility, abs=2e-5)


def test_a_simulation_of_the_returned_model_gives_its_fitted_volatilities():
    first, again = (fit(SKEW, fixed=BROKEN._asdict(), mixing=0.8) for _ in range(2))
    assert first.converged
    assert first.model == again.model
    assert first.model.sigma == pytest.approx(0.8 * BROKEN.sigma)
    for quote in first.quotes[6:9:2]:
        put = engine.European(option="put", strike=quote.strike, maturity=quote.maturity)
        black = engine.BlackScholes(s0=100, r=0.02, volatility=quote.fitted_volatility)
        found = engine.price(first.model, put, epsilon=0.01, seed=1).price
        assert found == pytest.approx(put.reference(black).price, abs=0.03)


@pytest.mark.usefixtures("counted_time")
def test_a_fit_that_is_cut_short_returns_no_model():
    with pytest.raises(engine.OutOfTime):
        fit(SKEW, fixed=BROKEN._asdict(), time_limit=1.5)
