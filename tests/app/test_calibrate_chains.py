"""Bids and asks over HTTP."""

import json
from datetime import date, timedelta

import pytest

from app import intake
from app.limits import MAX_CHAIN_BODY
from app.problems import Problem
from tests.engine.test_chains import FORWARDS, chain_of

QUOTE = {"maturity": 1, "strike": 100, "option": "call", "bid": 8, "ask": 8.1}


def quotes():
    return [{key: getattr(quote, key) for key in QUOTE} for quote in chain_of()]


def test_a_stale_spot_still_gives_a_model_that_prices(server):
    today = date(2026, 1, 9)
    expired = QUOTE | {"maturity": str(today - timedelta(1))}
    request = {"s0": 101, "valuation_date": str(today), "left_out": {"expired": 2, "blank": 1}}
    fit = server.price(request | {"quotes": [*quotes(), expired]}, "/calibrate")
    assert fit["left_out"] == {"in the money": 96, "expired": 3, "blank": 1}
    assert [each["forward"] for each in fit["forwards"]] == pytest.approx(FORWARDS, abs=2e-3)
    assert "spot_disagrees" in [warning["code"] for warning in fit["warnings"]]
    put = fit["quotes"][141]
    assert put["bid_volatility"] < put["fitted_volatility"] < put["ask_volatility"]
    payoff = {"type": "european"} | {key: put[key] for key in ("option", "strike", "maturity")}
    answer = server.price({"model": fit["model"], "payoff": payoff, "epsilon": 0.05, "seed": 0})
    assert put["bid"] < answer["reference"]["price"] < put["ask"] and not answer["warnings"]


def test_fifty_thousand_quotes_are_fitted(server):
    many = (quotes() * 261)[:50_000]
    request = {"s0": 100, "quotes": many, "max_maturity": 0.1, "time_limit": 120}
    assert len(server.price(request, "/calibrate")["quotes"]) == 50_000


def test_far_more_are_refused_unparsed():
    body = json.dumps({"quotes": [{}] * 400_000}).encode()[:-1]
    with pytest.raises(Problem) as caught:
        intake.read(body, MAX_CHAIN_BODY)
    assert "50,000" in caught.value.details.errors[0].message


@pytest.mark.parametrize(
    ("change", "field", "mend"),
    [
        ({"quotes": [QUOTE | {"ask": None}]}, "quotes.0.ask", "give 0"),
        ({"quotes": [QUOTE | {"price": 8}]}, "quotes.0.price", "keep it or them"),
        ({"quotes": [QUOTE | {"option": None}]}, "quotes.0.option", "'call' or 'put'"),
        ({"quotes": [QUOTE | {"bid": 0}]}, "quotes", "zero bid: 1"),
        ({"min_strike": 110, "max_strike": 90}, "min_strike", "swap"),
        ({"left_out": {str(i): 1 for i in range(33)}}, "left_out", "at most 32"),
        ({"left_out": {"blank": -1}}, "left_out.blank", "0"),
    ],
)
def test_a_slip_is_named_with_its_mend(server, change, field, mend):
    response = server.post({"s0": 100, "quotes": [QUOTE]} | change, "/calibrate")
    error = response.json()["errors"][0]
    assert (response.status_code, error["field"]) == (422, field) and mend in error["message"]
