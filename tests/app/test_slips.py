"""A new user's slips get the right answer or the mend."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from app import intake
from app.examples import PRICE
from app.problems import Problem
from app.schemas.requests import PriceRequest
from tests.cases import SEEDED

EUROPEAN = PRICE["market-european"]["value"] | {"epsilon": 0.05, "seed": 0}


def read(request):
    body = request if isinstance(request, str) else json.dumps(request)
    return intake.validate(intake.read(body.encode()), PriceRequest)


def faults(request):
    with pytest.raises(Problem) as raised:
        read(request)
    details = raised.value.details
    return {error.field: error.message for error in details.errors or ()} or details.detail


def renamed(part, old, new):
    return EUROPEAN | {part: {new if k == old else k: v for k, v in EUROPEAN[part].items()}}


@pytest.mark.parametrize(
    ("part", "written", "meant"),
    [
        *[("model", key, "sigma") for key in ("eta", "xi", "vol_of_vol", "volOfVol", "sigam")],
        ("model", "spot", "s0"),
        ("model", "dividend_yield", "q"),
        ("model", "k", "kappa"),
        ("payoff", "expiry", "maturity"),
        ("payoff", "K", "strike"),
        ("payoff", "T", "maturity"),
    ],
)
def test_an_unknown_key_gets_the_one_that_was_meant(part, written, meant):
    assert faults(renamed(part, meant, written)) == {
        f"{part}.{written.lower()}": f"is not a known key; did you mean '{meant}'?"
    }


@pytest.mark.parametrize(("written", "meant"), [("S_0", "s0"), ("κ", "kappa"), ("v-0", "v0")])
def test_a_key_spelled_another_way_is_accepted_once(written, meant):
    assert read(renamed("model", meant, written)) == read(EUROPEAN)
    twice = EUROPEAN | {"model": EUROPEAN["model"] | {written: 1}}
    assert "repeated" in faults(twice)[f"model.{meant}"]


@pytest.mark.parametrize(
    ("example", "key", "written", "meant"),
    [
        ("barrier", "option", "C", "call"),
        ("barrier", "option", "p", "put"),
        ("barrier", "kind", "Up-and-Out", "up_out"),
        ("barrier", "kind", "DownIn", "down_in"),
        ("worst-of", "underlying", "worst_of", "min"),
        ("worst-of", "underlying", "Best of", "max"),
        ("worst-of", "type", "Vanilla", "european"),
    ],
)
def test_a_name_that_can_mean_one_thing_is_accepted(example, key, written, meant):
    request = PRICE[example]["value"]
    payoff = read(request | {"payoff": request["payoff"] | {key: written}}).payoff
    assert getattr(payoff, key) == meant


@SEEDED
@given(st.text(max_size=12), st.sampled_from(["model", "payoff"]))
def test_any_key_or_name_is_read_or_refused_with_its_place(text, part):
    for change in ({text: 1}, {"type": text}):
        try:
            read(EUROPEAN | {part: EUROPEAN[part] | change})
        except Problem as problem:
            assert all(error.field.startswith(part) for error in problem.details.errors)


def test_a_flat_body_is_told_which_keys_go_where():
    flat = EUROPEAN["model"] | {"K": 100, "maturity": 1, "option": "call", "epsilon": 0.1}
    found = faults(flat)
    assert list(found) == ["model", "payoff"]
    assert (
        "required" in found["model"] and "s0, v0, r, q, kappa, theta, sigma, rho" in found["model"]
    )
    assert "required" in found["payoff"] and "k (as strike), maturity, option" in found["payoff"]


def test_a_stray_key_is_sent_home():
    assert "in 'payoff'" in faults(EUROPEAN | {"strike": 1})["strike"]
    assert "in 'model'" in faults(renamed("payoff", "strike", "r"))["payoff.r"]
    assert "top" in faults(renamed("payoff", "strike", "seed"))["payoff.seed"]


@pytest.mark.parametrize("fraction", ["1/4", "1 / 4", '"1/4"'])
def test_a_fraction_is_told_to_be_a_decimal(fraction):
    said = str(faults(json.dumps(EUROPEAN).replace('"maturity": 1', f'"maturity": {fraction}')))
    assert "maturity" in said and "decimal" in said and "0.25" in said


def test_a_desks_greeks_are_not_taken_for_the_models():
    assert read(EUROPEAN | {"greeks": ["Vega", "theta", "rho"]}).greeks == ["vega", "theta", "rho"]


@pytest.mark.parametrize(
    ("part", "key", "value", "meant"),
    [
        ("model", "v0", 20, "0.04"),
        ("model", "theta", 25, "0.0625"),
        ("model", "r", 1, "0.01"),
        ("model", "q", -1, "-0.01"),
        ("payoff", "maturity", 90, "0.2466"),
    ],
)
def test_a_figure_in_the_wrong_unit_keeps_its_price_and_warns(server, part, key, value, meant):
    answer = server.price(EUROPEAN | {part: EUROPEAN[part] | {key: value}, "epsilon": 0.5})
    (message,) = [w["message"] for w in answer["warnings"] if w["code"] == "implausible_input"]
    assert key in message and meant in message
    assert answer["converged"] and abs(answer["price"] - answer["reference"]["price"]) < 2


def several(correlation):
    asset = engine.Asset(s0=1, v0=0.04, kappa=1, theta=0.04, sigma=0.3)
    return engine.MultiHeston(r=0, assets=[asset] * len(correlation), correlation=correlation)


@SEEDED
@given(st.integers(0, 2**32), st.integers(3, 10), st.integers(1, 4), st.booleans())
def test_a_rounded_singular_correlation_is_accepted(seed, size, rank, single):
    loadings = np.random.default_rng(seed).standard_normal((size, rank))
    loadings = loadings.astype(np.float32 if single else float)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    given = loadings @ loadings.T if single else (loadings @ loadings.T).round(4)
    used = np.array(several(given.tolist()).correlation)
    assert np.abs(used - given).max() < 5.2e-5
    assert np.linalg.eigvalsh(used)[0] > -1e-8


def test_a_correlation_beyond_its_rounding_is_refused():
    with pytest.raises(engine.InvalidInput, match="semi-definite"):
        several((1.5001 * np.eye(3) - 0.5001).tolist())
