"""Requests as people really send them."""

import json
import tracemalloc

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings

from app import intake, operations
from app.examples import BATCH, PRICE
from app.problems import Problem
from app.schemas.requests import BatchRequest
from tests.cases import CASES

CLEAN = json.dumps(
    {
        "model": CASES["fang-oosterlee-1y"]["request"]["model"],
        "payoff": {"type": "asian", "option": "call", "strike": 100, "maturity": 1, "fixings": 12},
        "epsilon": 0.05,
        "seed": 3,
    },
    indent=1,
)
ASIAN = json.loads(CLEAN)["payoff"]


def send(server, body, content_type="application/json", route="/price"):
    content = body.encode() if isinstance(body, str) else body
    return server.client.post(route, content=content, headers={"content-type": content_type})


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


HARMLESS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "upper case": CLEAN.upper(),
    "title case": CLEAN.title(),
    "quoted number": changed("0.0175", '" 1.75E-2 "'),
    "typeset minus": changed("-0.5711", '"−0.5711"'),
    "count with a point": changed(": 12", ": 12.0"),
    "nulls": changed('"seed"', '"estimator": null, "time_limit": null, "seed"'),
    "quoted flag": changed('"seed"', '"variance_reduction": "True", "seed"'),
}


@pytest.mark.parametrize("form", HARMLESS)
def test_harmless_variations_give_the_same_price(server, form):
    assert send(server, HARMLESS[form]).json()["price"] == send(server, CLEAN).json()["price"]


@pytest.mark.parametrize("name", ["Clark-Cameron", "Clark–Cameron", "clark cameron"])
def test_spellings_of_a_name(server, name):
    request = json.loads(CLEAN) | {"model": {"type": name}}
    assert server.price(request)["request"]["model"]["type"] == "clark_cameron"


def test_weights_follow_their_times(server):
    def answer(lists):
        return send(server, changed(": 12", f": {lists}")).json()

    shuffled = answer('[1, 0.2, 0.5], "past_fixings": [99], "weights": [7, 3, 1, 2]')
    assert (
        shuffled["price"]
        == answer('[0.2, 0.5, 1], "past_fixings": [99], "weights": [7, 1, 2, 3]')["price"]
    )
    assert shuffled["request"]["payoff"]["weights"] == [7, 3, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "field", "mend"),
    [
        ('"kappa"', '"kapa"', "model.kapa", "'kappa'"),
        ('"seed"', '"\\ud800\\n": 1, "seed"', "\\ud800", "not a known key"),
        ('"kappa"', '"KAPPA": 1, "kappa"', "model.kappa", "repeated"),
        ("1.5768", "NaN", "model.kappa", "finite"),
        ("1.5768", "1e999", "model.kappa", "finite"),
        ("1.5768", "9" * 5000, "model.kappa", "finite"),
        ("1.5768", '"inf"', "model.kappa", "finite"),
        ("1.5768", "true", "model.kappa", "not true or false"),
        ("1.5768", '"1,5768"', "model.kappa", "decimal point"),
        ("1.5768", "-1", "model.kappa", "0"),
        ("1.5768", "null", "model.kappa", "required"),
        ('"r": 0.0', '"r": 3', "model.r", "0.03"),
        ('"r": 0.0', '"r": "3%"', "model.r", "percentage"),
        ('"heston"', '"hestonn"', "model.type", "heston"),
        ('"heston"', "[]", "model.type", "heston"),
        ('"maturity": 1', '"maturity": "2027-06-30"', "payoff.maturity", "year fraction"),
        ('"maturity": 1', '"maturity": 20270630', "payoff.maturity", "year fraction"),
        ('"call"', '"\\udc00"', "payoff.option", "'put'"),
        ('"strike": 100,', "", "payoff.strike", "required"),
        ('"strike": 100', '"strike": -1', "payoff.strike", "negative"),
        (": 12", ": 12.5", "payoff.fixings", "whole"),
        (": 12", ": 10001", "payoff.fixings", "10000"),
        (": 12", ": []", "payoff.fixings", "empty"),
        (": 12", ": [0.5, 1.5]", "payoff.fixings.1", "at most 1"),
        (": 12", ': [0.5, "30/06/2027"]', "payoff.fixings.1", "date"),
        (": 12", ': 2, "weights": [1]', "payoff.weights", "2 entries"),
        (": 12", ': 2, "past_fixings": [0]', "payoff.past_fixings.0", "greater than 0"),
        ('"fixings": 12', '"past_fixings": [1]', "payoff.past_fixings", "continuous"),
        ("0.05", "0", "epsilon", "greater than"),
        ('"seed": 3', '"seed": 9007199254740992', "seed", "9007199254740991"),
        ('"seed": 3', '"time_limit": 301', "time_limit", "300"),
        ('"seed": 3', '"variance_reduction": 1', "variance_reduction", "true or false"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_field_and_the_mend(server, old, new, field, mend):
    (error,) = problem(send(server, changed(old, new)), 422)["errors"]
    assert error["field"] == field
    assert mend in error["message"]


def test_combinations_without_meaning(server):
    request = json.loads(changed(": 12", ': 12, "average": "geometric"')) | {
        "model": {"type": "clark_cameron"}
    }
    assert problem(server.post(request), 422)["errors"][0]["field"] == "payoff.average"
    assert problem(server.post(request | {"scheme": "qe"}), 422)["errors"][0]["field"] == "scheme"


@pytest.mark.parametrize(
    ("example", "part", "change", "field", "mend"),
    [
        ("worst-of", "model", {"correlation": [[1, 0.5], [0.4, 1]]}, "model.correlation", "symm"),
        ("worst-of", "model", {"correlation": [[1, 50], [50, 1]]}, "model.correlation.0.1", "1"),
        ("worst-of", "model", {"assets": [{}]}, "model.assets.0.s0", "required"),
        ("worst-of", "payoff", {"underlying": None}, "payoff.underlying", "min, max or basket"),
        ("worst-of", "payoff", {"basket_weights": [1, 1]}, "payoff.basket_weights", "'basket'"),
        ("basket-asian", "payoff", {"basket_weights": [1]}, "payoff.basket_weights", "2 entries"),
        ("greeks", None, {"greeks": ["d_correlation"]}, "greeks", "several assets"),
        ("worst-of", None, {"payoff": PRICE["lookback"]["value"]["payoff"]}, "payoff.type", "one"),
        ("digital", "payoff", {"underlying": "min"}, "payoff.underlying", "leave it out"),
        ("digital", "payoff", {"option": "cosine"}, "payoff.option", "'put'"),
        ("barrier", "payoff", {"kind": "out"}, "payoff.kind", "'up_out'"),
        ("barrier", "payoff", {"monitoring": [0.5, 2]}, "payoff.monitoring.1", "at most 1"),
        ("lookback", "payoff", {"monitoring": []}, "payoff.monitoring", "empty"),
        ("greeks", None, {"greeks": ["delta", "vaga"]}, "greeks.1", "'vega'"),
        ("greeks", None, {"greek_tolerance": 0}, "greek_tolerance", "greater than 0"),
    ],
)
def test_refusals_of_the_other_products(server, example, part, change, field, mend):
    request = PRICE[example]["value"]
    request = request | ({part: request[part] | change} if part else change)
    error = problem(server.post(request), 422)["errors"][0]
    assert error["field"] == field
    assert mend in error["message"]


@pytest.mark.parametrize(
    ("change", "copies", "field"),
    [
        ({"strike": "a"}, 1, "payoffs.5.strike"),
        ({"strike": -1}, 1, "payoffs.5.strike"),
        ({"type": "asain"}, 1, "payoffs.5.type"),
        ({"fixings": [0.5, True]}, 1, "payoffs.5.fixings.1"),
        ({"fixings": [2]}, 1, "payoffs.5.fixings.0"),
        ({}, 996, "payoffs"),
        ({"fixings": 10_000}, 200, "payoffs"),
    ],
)
def test_a_batch_names_the_payoff_at_fault(server, change, copies, field):
    request = BATCH["batch-ladder"]["value"]
    payoffs = request["payoffs"] + [request["payoffs"][0] | change] * copies
    (error,) = problem(server.post(request | {"payoffs": payoffs}, "/price/batch"), 422)["errors"]
    assert error["field"] == field


@pytest.mark.parametrize(("cash", "rate"), [(1e-200, 0), (1e15, -1)])
def test_a_studys_default_epsilons_can_be_posted_again(server, cash, rate):
    request = PRICE["digital"]["value"]
    model = request["model"] | {"r": rate, "q": rate}
    payoff = request["payoff"] | {"cash": cash, "maturity": 10}
    study = {"model": model, "payoff": payoff, "samples": 100, "seed": 0}
    echo = server.cut_short(study, "/convergence")["request"]
    assert server.cut_short(echo, "/convergence")["request"]["epsilons"] == echo["epsilons"]


def test_broken_json_is_located(server):
    answer = problem(send(server, changed("0.0175", "0,0175")), 400)
    assert (answer["line"], answer["column"]) == (5, 11)
    assert "decimal comma in v0" in answer["detail"]
    assert "UTF-8" in problem(send(server, '{"é": 1}'.encode("cp1252")), 400)["detail"]
    assert "empty" in problem(send(server, ""), 400)["detail"]
    assert "comments" in problem(send(server, f"// a note\n{CLEAN}"), 400)["detail"]
    assert "comma" in problem(send(server, changed('"seed": 3', '"seed": 3,')), 400)["detail"]
    problem(send(server, "[]"), 422)


def test_the_wrong_media_type_names_the_header(server):
    response = send(server, CLEAN, "application/x-www-form-urlencoded")
    assert "Content-Type: application/json" in problem(response, 415)["detail"]


def test_unknown_routes_and_methods_are_problems_too(server):
    problem(server.client.get("/nothing"), 404)
    problem(server.client.get("/price"), 405)


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (lambda: b" " * (2**20 + 1), 413),
        (lambda: (b" " * 2**16 for _ in range(17)), 413),  # chunked, with no length declared
        (lambda: "[" * 500_000, 400),
        (lambda: "[" * 50 + "]" * 50, 422),
        (lambda: changed(": 12", ": [" + '"x",' * 200_000 + "1]"), 422),
        (lambda: json.dumps({f"k{i}": 0 for i in range(70_000)}), 422),
        (lambda: changed("1.5768", '"' + "1" * 900_000 + 'x"'), 422),
    ],
)
def test_oversized_input_is_refused_briefly(server, body, status):
    response = send(server, body())
    problem(response, status)
    assert len(response.content) < 4000


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Schemathesis leaves its sessions open
def test_schemathesis_finds_no_crash_and_nothing_off_the_schema(server):
    from schemathesis.checks import not_a_server_error
    from schemathesis.specs.openapi import checks

    schema = schemathesis.openapi.from_url(f"{server.url}/openapi.json")
    conformance = [
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]
    seen = set()
    for result in schema.get_all_operations():
        for mode in schemathesis.GenerationMode:
            operation = result.ok()
            if operation.method.upper() == "GET" and mode is schemathesis.GenerationMode.NEGATIVE:
                continue

            @settings(
                max_examples=25,
                derandomize=True,
                deadline=None,
                database=None,
                suppress_health_check=list(HealthCheck),
            )
            @given(operation.as_strategy(generation_mode=mode))
            def check(case):
                if isinstance(case.body, dict):
                    case.body["time_limit"] = 0.3
                response = case.call()
                seen.add(response.status_code)
                # A 503 is the documented answer when there is no estimate in that time.
                crash = [] if response.status_code == 503 else [not_a_server_error]
                case.validate_response(response, checks=conformance + crash)

            check()
    assert {200, 422} <= seen


@pytest.mark.parametrize(
    "change",
    [
        {"payoffs": [ASIAN | {"fixings": [-1] * 300}] * 1000},
        {"payoffs": [ASIAN | {"past_fixings": ["x"] * 10_000, "weights": [-1] * 20_000}] * 9},
        {"payoffs": [dict.fromkeys(map(str, range(60)), 0)] * 1000},
        {"greeks": [0] * 300_000},
        {"model": {"type": "multi_heston", "assets": [{}] * 10**5, "correlation": [["x"]] * 10**5}},
    ],
    ids=["fixings", "past fixings", "keys", "greeks", "assets"],
)
def test_a_request_full_of_faults_is_cheap_to_refuse(change):
    body = json.dumps(BATCH["batch-ladder"]["value"] | change, separators=(",", ":")).encode()
    tracemalloc.start()
    try:
        with pytest.raises(Problem) as raised:
            intake.validate(intake.read(body), BatchRequest)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert raised.value.details.status == 422 and len(raised.value.details.errors) <= 20
    assert peak < 30e6


def test_every_list_in_a_request_stops_at_its_first_fault():
    def lists(node):
        if isinstance(node, dict) and node.get("type") == "list":
            yield node
        if isinstance(node, dict | list):
            for part in node.values() if isinstance(node, dict) else node:
                yield from lists(part)

    schemas = [
        each.schema for each in vars(operations).values() if type(each) is operations.Operation
    ]
    found = [each for schema in schemas for each in lists(schema.__pydantic_core_schema__)]
    assert found and all(each.get("fail_fast") for each in found)
