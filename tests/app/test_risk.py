"""`POST /risk`, and `relative_epsilon`."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import intake
from app.examples import PRICE, RISK
from app.operations import translated_errors
from app.problems import Problem
from app.schemas.risk import RiskRequest
from engine.hosting import run
from tests.cases import SEEDED, fault

BOOK = RISK["risk-book"]["value"] | {"seed": 0, "relative_epsilon": 0.002, "greek_tolerance": 0.1}
MARKET, (NOTE, CALL, BASKET) = BOOK["market"], BOOK["positions"]
STOCK = MARKET["assets"]["STOCK"]


def job_of(request):
    with translated_errors():
        document = intake.read(json.dumps(request).encode())
        return intake.validate(document, RiskRequest).prepared(60)[1]


def test_the_route_gives_the_engines_numbers_and_its_echo_the_same(server):
    answer, own = server.price(BOOK | {"time_limit": 60}, "/risk"), run(job_of(BOOK))
    assert answer["converged"] and (answer["value"], answer["rmse"]) == (own.value, own.rmse)
    assert answer["value"] == pytest.approx(sum(each["value"] for each in answer["positions"]))
    assert list(answer["net_greeks"]) == ["INDEX", "STOCK"]
    assert server.price(answer["request"], "/risk")["scenarios"] == answer["scenarios"]


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"positions": [CALL, CALL | {"asset": "index"}]}, "positions.1.asset", "It has INDEX"),
        ({"market": {"assets": MARKET["assets"]}}, "positions.2.asset", "INDEX and STOCK"),
        ({"positions": [CALL | {"asset": ["STOCK", "STOCK"]}]}, "positions.0.asset", "once"),
        (
            {"positions": [CALL | {"payoff": {"type": "european"}}]},
            "positions.0.payoff.maturity",
            "",
        ),
        ({"positions": [BASKET | {"asset": "STOCK"}]}, "positions.0.payoff.underlying", "several"),
        ({"market": {"assets": {"S": STOCK | {"s0": -1}}}}, "market.assets.S.s0", "greater"),
        ({"scenarios": [{"spot": -10}]}, "scenarios.0.spot", "-0.1 is a fall"),
        ({"scenarios": [{"volatility": 5}]}, "scenarios.0.volatility", "5 points"),
        ({"scenarios": [{"rate": 0.25}]}, "scenarios.0.rate", "basis points"),
        ({"scenarios": [{"spot": 0.1, "asset": "X"}]}, "scenarios.0.asset", "lacks"),
        ({"positions": [CALL], "greeks": ["d_correlation"]}, "greeks", "several assets"),
        ({"epsilon": 0.01}, "relative_epsilon", "only one"),
        ({"relative_epsilon": None}, "epsilon", "is required"),
        ({"relative_epsilon": 1}, "relative_epsilon", "0.01 for 1%"),
    ],
)
def test_a_fault_is_named(change, field, words):
    with pytest.raises(Problem) as caught:
        job_of(BOOK | change)
    error = caught.value.details.errors[0]
    assert error.field == field and words in error.message


def test_all_that_a_calibration_returned_stands_for_its_model():
    market = {"assets": {"INDEX": {"model": STOCK, "rmse": 0.01, "converged": True}}}
    assert run(job_of(BOOK | {"market": market, "positions": [CALL], "scenarios": []})).converged


@SEEDED
@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=40))
def test_any_name_is_an_assets(name):
    positions, scenarios = [CALL | {"asset": name}], [{"asset": name, "spot": 0.1}]
    job_of(
        BOOK | {"market": {"assets": {name: STOCK}}, "positions": positions, "scenarios": scenarios}
    )


def test_a_relative_epsilon_on_the_other_routes(server):
    request = PRICE["autocallable"]["value"] | {
        "epsilon": None,
        "relative_epsilon": 5e-4,
        "seed": 0,
    }
    request["payoff"] = request["payoff"] | {"notional": 1e6}
    assert 0 < server.price(request)["rmse"] <= 500
    solved = server.price(request | {"solve_for": "coupon", "target": 1e6}, "/solve")
    assert solved["converged"] and solved["rmse"] <= 500
    refused = server.post(request | {"relative_epsilon": 1e-9}).json()
    assert (
        refused["errors"][0]["field"] == "relative_epsilon" and refused["achievable_epsilon"] < 0.01
    )
    assert fault(request | {"relative_epsilon": None})[0] == "epsilon"
