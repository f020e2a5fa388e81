import pytest

from app.examples import CALIBRATION
from tests.cases import DAX
from tests.server import wait_until_busy, wait_until_idle

QUOTE = {"maturity": 1, "strike": 100, "volatility": 0.2}


def test_the_dax_surface_reaches_its_best_known_fit(server):
    fit = server.price(DAX, "/calibrate")
    errors = [100 * (q["fitted_volatility"] - q["volatility"]) for q in fit["quotes"]]
    assert 177.15 < sum(error**2 for error in errors) <= 177.3
    assert fit["max_error"] == pytest.approx(max(map(abs, errors)) / 100)
    assert fit["converged"] and [w["code"] for w in fit["warnings"]] == ["feller"]
    assert [q["maturity"] for q in fit["quotes"]] == [q["maturity"] for q in DAX["quotes"]]


def test_the_model_reprices_its_fitted_volatilities(server):
    dividends = [{"time": "2002-08-01", "amount": 60}, {"time": "2003-05-02", "amount": 70}]
    fit = server.price(DAX | {"dividends": dividends, "day_count": "act_360"}, "/calibrate")
    for quote in fit["quotes"][4::33]:
        put = {"type": "european", "option": "put", "strike": quote["strike"]}
        request = {"model": fit["model"], "payoff": put | {"maturity": quote["years"]}}
        answer = server.price(request | {"epsilon": 0.05, "seed": 0})
        # The least of these vegas is 250, so four times epsilon is this much volatility.
        assert answer["implied_volatility"] == pytest.approx(quote["fitted_volatility"], abs=8e-4)


@pytest.mark.parametrize(
    ("change", "field", "mend"),
    [
        ({"quotes": [QUOTE, QUOTE | {"volatility": 20.5}]}, "quotes.1.volatility", "0.205"),
        ({"quotes": [QUOTE | {"maturity": "2027-01-15"}]}, "quotes.0.maturity", "valuation_date"),
        ({"quotes": [QUOTE] * 50_001}, "quotes", "50,000"),
        ({"quotes": [QUOTE | {"weight": 0}]}, "quotes", "weight above 0"),
        ({"quotes": [QUOTE | {"maturity": 0}]}, "quotes.0", "expires today"),
        ({"fixed": {"eta": 1}}, "fixed.eta", "sigma"),
        ({"seed": 2}, "seed", "leave it out"),
        ({"kappa": 2}, "kappa", "'fixed'"),
        ({"fixed": {"kappa": 1, "theta": 0.04, "sigma": 1}, "feller": True}, "feller", "free one"),
        ({"dividends": [{"time": 0.5, "amount": 200}]}, "dividends", "cash for one share"),
    ],
)
def test_a_slip_is_named_with_its_mend(server, change, field, mend):
    response = server.post({"s0": 100, "quotes": [QUOTE]} | change, "/calibrate")
    error = response.json()["errors"][0]
    assert (response.status_code, error["field"]) == (422, field) and mend in error["message"]


def test_a_fit_runs_in_the_pool_and_stops_when_its_client_leaves(server):
    quotes = [
        {"maturity": 0.001 + i / 2500, "strike": 20 + i % 280, "volatility": 0.05 + i % 7 / 9}
        for i in range(5000)
    ]
    with server.holding({"s0": 100, "quotes": quotes}, "/calibrate"):
        wait_until_busy(server.workers())
    wait_until_idle(server.workers())


def test_the_example_runs_as_it_stands(server):
    fit = server.price(CALIBRATION["calibrate-surface"]["value"], "/calibrate")
    assert fit["converged"] and fit["rmse"] < 0.01
    assert {warning["code"] for warning in fit["warnings"]} <= {"feller"}


def test_a_local_volatility_prices_its_own_quotes(server):
    fit = server.price(DAX | {"type": "local_volatility"}, "/calibrate")
    assert fit["converged"] and fit["rmse"] < 0.005
    for quote in fit["quotes"][4::33]:
        put = {"type": "european", "option": "put", "strike": quote["strike"]}
        request = {"model": fit["model"], "payoff": put | {"maturity": quote["years"]}}
        answer = server.price(request | {"epsilon": 0.2, "seed": 0})
        assert not answer["warnings"]
        assert answer["implied_volatility"] == pytest.approx(quote["fitted_volatility"], abs=3e-3)
