"""Prices through a real server."""

import dataclasses
import json
import math
from pathlib import Path
from typing import get_args

import pytest

import engine
from app.examples import BY_SCHEMA
from app.openapi import generated_files
from app.schemas.requests import GreekName
from engine.settings import GREEKS
from tests.cases import CASES, PAPERS_METHOD, load, request_for

OPENAPI = Path(__file__).parents[2] / "openapi"


def assert_right(answer, case_id, epsilon):
    case = CASES[case_id]
    assert answer["converged"]
    assert answer["rmse"] <= epsilon
    assert abs(answer["price"] - case["price"]) <= 4 * epsilon + case["tolerance"]


@pytest.mark.parametrize("estimator", ["standard", "antithetic"])
@pytest.mark.parametrize("case_id", [c for c in CASES if c.startswith(("paper", "clark"))])
def test_the_papers_method(server, case_id, estimator):
    request = request_for(case_id, epsilon=1e-3, estimator=estimator, seed=0, **PAPERS_METHOD)
    answer = server.price(request)
    assert_right(answer, case_id, 1e-3)
    assert answer["offset"] == 0
    assert [level["steps"] for level in answer["levels"]] == [
        2**n for n in range(len(answer["levels"]))
    ]
    assert answer["cost"] == sum(n["samples"] * n["cost_per_sample"] for n in answer["levels"])


@pytest.mark.parametrize("estimator", ["antithetic", "standard", "single_level"])
@pytest.mark.parametrize(
    "case_id", ["lewis-call-100", "fang-oosterlee-1y", "broadie-kaya-1", "ballestra-arith"]
)
def test_market_cases_and_the_identities_of_the_response(server, case_id, estimator):
    answer = server.price(request_for(case_id, epsilon=0.01, estimator=estimator, seed=0))
    assert_right(answer, case_id, 0.01)
    levels = answer["levels"]
    assert answer["price"] == answer["offset"] + sum(level["mean"] for level in levels)
    assert answer["rmse"] == pytest.approx(math.hypot(answer["standard_error"], answer["bias"]))
    assert answer["standard_error"] == pytest.approx(
        math.hypot(*(n["standard_error"] for n in levels))
    )
    assert (len(levels) == 1) == (estimator == "single_level")
    assert answer["warnings"] == []


def test_the_same_seed_gives_the_same_bits_on_any_pool(server, prefixed):
    """`server` has two workers, and `prefixed` has one."""
    for options in ({"epsilon": 5e-4}, {"epsilon": 0.03, **PAPERS_METHOD}):
        request = request_for("ballestra-arith", seed=7, **options)
        direct = engine.price(*load("ballestra-arith"), seed=7, **options)
        assert direct.price == prefixed.price(request)["price"] == server.price(request)["price"]
    assert server.price(request | {"seed": 0})["price"] != direct.price


def test_the_echo_fills_every_default_and_reproduces_the_price(server):
    payoff = {"type": "european", "option": "cosine", "maturity": 1}
    first = server.price({"model": {"type": "clark_cameron"}, "payoff": payoff, "epsilon": 0.01})
    echo = first["request"]
    assert (echo["scheme"], echo["sampling"], echo["time_limit"]) == ("milstein", "sobol", 120)
    assert (echo["seed"], echo["payoff"]["strike"], echo["model"]["x1_0"]) == (first["seed"], 0, 0)
    assert server.price(echo)["price"] == first["price"]


def examples():
    routes = {
        "PriceRequest": "/price",
        "BatchRequest": "/price/batch",
        "SolveRequest": "/solve",
        "StudyRequest": "/convergence",
    }
    for schema, route in routes.items():
        for name, example in BY_SCHEMA[schema].items():
            yield pytest.param(route, example["value"], id=name)


@pytest.mark.parametrize(("route", "example"), list(examples()))
def test_examples_run_as_they_stand(server, route, example):
    answer = server.price(example | {"seed": 0}, route)
    for result in answer.get("results", [answer]):
        assert result["warnings"] == []


def test_the_generated_schema_is_not_stale(server):
    stored = {
        p.relative_to(OPENAPI).as_posix(): p.read_text("utf-8") for p in OPENAPI.rglob("*.json")
    }
    assert stored == generated_files(), "run `make openapi`"
    assert server.client.get("/openapi.json").json() == json.loads(stored["openapi.json"])


def test_every_field_is_described(server):
    schemas = server.client.get("/openapi.json").json()["components"]["schemas"]
    fields = {(s, f): field for s in schemas for f, field in schemas[s]["properties"].items()}
    assert [name for name, field in fields.items() if not field.get("description")] == []


def test_greeks_and_batches_have_the_same_bits_as_the_plain_call(server):
    model, call = load("nag-greeks-pos-rates")
    request = request_for("nag-greeks-pos-rates", epsilon=0.005, seed=1, greeks=["Gamma", "d_rho"])
    options = {"epsilon": 0.005, "seed": 1, "greeks": ["d_rho", "gamma"]}
    direct = engine.price(model, call, **options)
    greeks = {name: {"value": g.value, "rmse": g.rmse} for name, g in direct.greeks.items()}
    assert server.price(request)["greeks"] == greeks

    changes = [{"strike": 110}, {"maturity": 0.5}, {"option": "put"}]
    payoff = request.pop("payoff")
    answer = server.price(request | {"payoffs": [payoff | c for c in changes]}, "/price/batch")
    batch = engine.price_batch(model, [dataclasses.replace(call, **c) for c in changes], **options)
    assert [r["price"] for r in answer["results"]] == [r.price for r in batch.results]
    assert answer["cost"] == batch.cost
    assert server.price(answer["request"], "/price/batch")["results"] == answer["results"]


def test_the_schema_offers_every_greek():
    assert get_args(GreekName) == tuple(GREEKS)


def test_a_full_batch_is_priced_or_cut_short(server):
    request = request_for("fang-oosterlee-1y", epsilon=0.02, seed=0)
    payoff = request.pop("payoff")
    request["payoffs"] = [payoff | {"strike": 80 + index / 25} for index in range(1000)]
    results = server.price(request, "/price/batch")["results"]
    assert all(r["converged"] and abs(r["price"] - r["reference"]["price"]) < 0.08 for r in results)

    cut = server.client.post("/price/batch", json=request | {"epsilon": 1e-6, "time_limit": 3})
    assert cut.status_code == 503 or not any(r["converged"] for r in cut.json()["results"])


def test_the_echo_fills_a_baskets_weights(server):
    request = BY_SCHEMA["PriceRequest"]["worst-of"]["value"]
    payoff = request["payoff"] | {"underlying": "Basket"}
    echo = server.price(request | {"payoff": payoff, "epsilon": 0.1})["request"]["payoff"]
    assert (echo["underlying"], echo["basket_weights"]) == ("basket", [0.5, 0.5])
