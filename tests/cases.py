"""Requests with known prices. Each entry of the data file names its source."""

import json
import math
import os
from pathlib import Path

import numpy as np
from hypothesis import settings

import engine
from app import intake
from app.operations import translated_errors
from app.problems import Problem
from app.schemas.requests import BatchRequest, PriceRequest
from engine.hosting import run

SEEDED = settings(
    max_examples=int(os.environ.get("EXAMPLES", 50)), derandomize=True, deadline=None, database=None
)


def _cases(name):
    return {
        case["id"]: case for case in json.loads((Path(__file__).parent / "data" / name).read_text())
    }


CASES = _cases("reference-prices.json")
DESK = _cases("desk-prices.json")
# `steps` is the grid that a plain loop would use. `long_run` is our own price, to about 0.002.
HARD = _cases("hard-trades.json")
MARKET_CASES = _cases("market-prices.json")
DAX = json.loads((Path(__file__).parent / "data" / "dax-2002-07-05.json").read_text())["request"]


def build(fields):
    """The engine's object for a request's model or payoff."""
    name = fields["type"].title().replace("_", "")
    fields = {key: value for key, value in fields.items() if key != "type"}
    if "assets" in fields:
        fields["assets"] = [engine.Asset(**asset) for asset in fields["assets"]]
    return getattr(engine, name)(**fields)


def load(case_id):
    request = (CASES | HARD)[case_id]["request"]
    return build(request["model"]), build(request["payoff"])


def load_desk(case_id):
    """Through the schema, which turns dates into years."""
    job = prepared(DESK[case_id]["request"] | {"epsilon": 1})[1]
    return job._model, job._payoffs[0]


def request_for(case_id, **fields):
    return CASES[case_id]["request"] | fields


PAPERS_METHOD = {"scheme": "milstein", "sampling": "pseudo", "variance_reduction": False}

# Three components, with correlated noise that does not commute.
TWISTED = engine.SDE(
    x0=[0.2, -0.1, 0.4],
    drift=lambda x: -0.3 * x,
    diffusion=lambda x: [[1, 0, 0.3 * np.sin(x[1])], [0, np.cos(x[0]), 0], [0.5 * x[1], 0, 0.5]],
    correlation=[[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]],
)


def draw_case(rng):
    """A market-like Heston model, and a call or put on it that has a `reference`."""

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    model = engine.Heston(
        s0=100,
        v0=spread(0.005, 0.3),
        r=rng.uniform(-0.02, 0.08),
        q=rng.uniform(0, 0.04),
        kappa=spread(0.1, 10),
        theta=spread(0.01, 0.3),
        sigma=spread(0.1, 2),
        rho=rng.uniform(-0.95, 0.5),
    )
    maturity = spread(0.05, 10)
    strike = 100 * math.exp(rng.uniform(-1.5, 1.5) * math.sqrt(model.integrated_variance(maturity)))
    terms = {"option": str(rng.choice(["call", "put"])), "strike": strike, "maturity": maturity}
    if rng.random() < 0.6:
        return model, engine.European(**terms)
    fixings = [None, 4, 12, 52][rng.integers(4)]
    return model, engine.Asian(**terms, average="geometric", fixings=fixings)


def prepared(request):
    """The echo and the job of a request, as the service makes them."""
    schema = BatchRequest if "payoffs" in request else PriceRequest
    return intake.validate(intake.read(json.dumps(request).encode()), schema).prepared(10)


def priced(request):
    return run(prepared({"epsilon": 0.01, "seed": 0} | request)[1]).results[0]


def fault(request):
    """The field and the message of a request's refusal."""
    try:
        with translated_errors():
            prepared({"epsilon": 0.01} | request)
    except Problem as problem:
        return problem.details.errors[0].field, problem.details.errors[0].message
    raise AssertionError("it was accepted")
