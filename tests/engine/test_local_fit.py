"""Fits of a local volatility."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from tests.cases import SEEDED
from tests.engine.test_chains import chain_of

TIMES, STRIKES = (0.25, 0.5, 1.0, 2.0), range(70, 135, 5)


def fit(quotes, **options):
    return engine.calibrate(quotes, **{"s0": 100, "type": "local_volatility"} | options)


def grid(volatility=lambda t, k: 0.2 - 0.1 * np.log(k / 100)):
    terms = [(t, k) for t in TIMES for k in STRIKES]
    return [engine.Quote(maturity=t, strike=k, volatility=volatility(t, k)) for t, k in terms]


def call(maturity, strike, model):
    return engine.European(option="call", strike=strike, maturity=maturity).reference(model).price


def test_a_displaced_diffusion_gives_back_its_local_volatility():
    shifted = engine.BlackScholes(s0=150, r=0, volatility=0.15)
    quotes = [
        engine.Quote(maturity=t, strike=k, option="call", price=call(t, k + 50, shifted))
        for t in TIMES
        for k in 100 * np.exp(np.linspace(-0.5, 0.5, 11) * t**0.5)
    ]
    result, x = fit(quotes), np.linspace(0.85, 1.15, 7)
    assert result.converged and not result.warnings and result.max_error < 2e-4
    for row in range(len(TIMES)):
        found = result.model.surface.at(row, np.log(x))
        assert found == pytest.approx(0.15 * (x + 0.5) / x, rel=0.01)
    assert fit(quotes).model == result.model


@pytest.mark.parametrize("error", [0.05, -0.05])
def test_a_quote_in_arbitrage_is_named_and_leaves_no_spike(error):
    quotes = grid()
    quotes[18] = replace(quotes[18], volatility=quotes[18].volatility + error)
    result = fit(quotes)
    (warning,) = result.warnings
    assert warning.code == "arbitrage" and re.findall(r"quotes\.(\d+)", warning.message) == ["18"]
    clean = fit(grid()).model.surface
    assert result.model.surface.values[1] == pytest.approx(clean.values[1], rel=0.05)


def test_variance_that_falls_in_time_is_named():
    result = fit(grid(lambda t, k: 0.12 if t == 0.5 else 0.2))
    assert "arbitrage" in [warning.code for warning in result.warnings]


def test_a_chain_is_met_inside_its_spreads():
    assert fit(chain_of()).inside_spread > 0.97


@pytest.mark.parametrize("dividend_model", ["buehler", "escrowed"])
def test_fitted_volatilities_are_the_models_with_cash_dividends(dividend_model):
    dividends = [engine.Dividend(time=time, amount=3) for time in (0.3, 1.3)]
    result = fit(grid(), r=0.03, dividends=dividends, dividend_model=dividend_model)
    assert result.rmse < 5e-4
    for quote in result.quotes[3::11]:
        option = engine.European(option="call", strike=quote.strike, maturity=quote.maturity)
        implied = option.implied_volatility(result.model, option.reference(result.model).price)
        assert implied == pytest.approx(quote.fitted_volatility, abs=2e-5)


TERMS = st.tuples(st.floats(0.01, 5), st.floats(50, 200), st.floats(0.05, 1.5))


@settings(SEEDED, max_examples=25)
@given(st.lists(TERMS, min_size=1, max_size=8))
def test_any_quotes_give_a_model(terms):
    result = fit([engine.Quote(maturity=t, strike=k, volatility=v) for t, k, v in terms])
    assert result.model.surface.lowest > 0 and np.isfinite(result.max_error)


def test_no_part_of_a_surface_is_returned_when_time_runs_out(counted_time):
    with pytest.raises(engine.OutOfTime):
        fit(grid(), time_limit=0.05)


@pytest.mark.parametrize("options", [{"mixing": 0.5}, {"feller": True}, {"fixed": {"rho": 0}}])
def test_an_option_with_no_meaning_is_refused(options):
    with pytest.raises(engine.InvalidInput, match=next(iter(options))):
        fit(grid(), **options)
