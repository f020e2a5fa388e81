"""The package's types, against the schemas and under mypy."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints, is_typeddict

import pytest
from pydantic import BaseModel

import mlmc_pricer
from app import operations
from app.terminal.inputs import OF_A_SHEET
from mlmc_pricer import types

ROOT = Path(__file__).parents[2]
ROUTES = {
    mlmc_pricer.price: operations.PRICE,
    mlmc_pricer.price_batch: operations.BATCH,
    mlmc_pricer.solve: operations.SOLVE,
    mlmc_pricer.risk: operations.RISK,
    mlmc_pricer.calibrate: operations.CALIBRATE,
}


def leaves(hint):
    yield hint
    for part in () if get_origin(hint) is Literal else get_args(hint):
        yield from leaves(part)


def choices(hint):
    return {name for each in leaves(hint) if get_origin(each) is Literal for name in get_args(each)}


def assert_alike(hints, schema):
    assert hints.keys() == schema.model_fields.keys(), schema
    for name, field in schema.model_fields.items():
        assert choices(hints[name]) == choices(field.annotation), (schema, name)
        dicts = {each.__name__: each for each in leaves(hints[name]) if is_typeddict(each)}
        parts = [e for e in leaves(field.annotation) if type(e) is type(BaseModel)]
        assert dicts.keys() == {part.__name__ for part in parts}, (schema, name)
        for part in parts:
            required = {key for key, each in part.model_fields.items() if each.is_required()}
            assert dicts[part.__name__].__required_keys__ == required, part
            assert getattr(types, part.__name__) is dicts[part.__name__]
            assert_alike(get_type_hints(dicts[part.__name__]), part)


@pytest.mark.parametrize("function", ROUTES)
def test_the_types_and_the_help_have_the_schemas_fields(function):
    hints = get_type_hints(function)
    hints |= get_type_hints(*get_args(hints.pop("fields")))
    own = {"return", "workers", *OF_A_SHEET}
    assert_alike({k: v for k, v in hints.items() if k not in own}, ROUTES[function].schema)
    told = f"{inspect.signature(function)} {function.__doc__}"
    assert all(f"{name}:" in told for name in ROUTES[function].schema.model_fields)


# For speed, mypy reads only the signatures of our packages, and none of the larger libraries.
CONFIG = """
[mypy]
ignore_missing_imports = True
[mypy-app.*,engine.*,mlmc_pricer.*]
ignore_errors = True
[mypy-holidays.*,llvmlite.*,numba.*,openpyxl.*,pandas.*,rich.*,scipy.*]
follow_imports = skip
follow_imports_for_stubs = True
"""
SLIPS = """
import mlmc_pricer as m
m.price("f", {"type": "european", "option": "call", "strike": 1, "maturity": 1}, epsilon=1)
m.price("f", {"type": "european", "option": "cal", "strike": 1, "maturity": 1})  # wrong
m.price("f", {"type": "european", "option": "call", "strik": 1, "maturity": 1})  # wrong
m.price_batch("f", [], greeks=["delat"])  # wrong
m.price_batch("f", [], epsilom=1)  # wrong
m.price_batch("f", []).results[0].greeks["delta"].valu  # wrong
m.risk("m", "b").net_greeks["SPX"]["delta"].value + ""  # wrong
m.price_batch("f", []).results[0].greeks is None
"""


def test_mypy_passes_the_docs_and_catches_slips(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    for index, code in enumerate([SLIPS, *examples]):
        (tmp_path / f"example_{index}.py").write_text(code)
    (config := tmp_path / "mypy.ini").write_text(CONFIG)
    options = [f"--config-file={config}", f"--cache-dir={os.devnull}"]
    command = [sys.executable, "-m", "mypy", *options, *tmp_path.glob("*.py")]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = {("0", str(n)) for n, line in enumerate(SLIPS.split("\n"), 1) if "# wrong" in line}
    assert set(re.findall(r"example_(\d+)\.py:(\d+): error", report)) == wrong, report
