"""Requests with known prices. Each entry of the data file names its source."""

import json
from pathlib import Path

import engine

CASES = {
    case["id"]: case
    for case in json.loads((Path(__file__).parent / "data/reference-prices.json").read_text())
}


def build(fields):
    """The engine's object for a request's model or payoff."""
    name = fields["type"].title().replace("_", "")
    return getattr(engine, name)(**{key: v for key, v in fields.items() if key != "type"})


def load(case_id):
    request = CASES[case_id]["request"]
    return build(request["model"]), build(request["payoff"])


def request_for(case_id, **fields):
    return CASES[case_id]["request"] | fields


PAPERS_METHOD = {"scheme": "milstein", "sampling": "pseudo", "variance_reduction": False}
