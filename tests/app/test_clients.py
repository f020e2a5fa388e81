"""Clients generated from the schema."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import engine
from tests.conftest import program

CLIENTS = Path(__file__).parents[1] / "clients"


def test_a_typescript_client_compiles_and_prices(server, tmp_path):
    node = program("node")
    if not (CLIENTS / "node_modules").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run `npm ci` in tests/clients")
    for name in ("price.ts", "package.json"):
        shutil.copy(CLIENTS / name, tmp_path)
    (tmp_path / "node_modules").symlink_to(CLIENTS / "node_modules")
    (tmp_path / "openapi.json").write_text(server.client.get("/openapi.json").text)

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("node_modules/.bin/openapi-typescript", "openapi.json", "-o", "schema.d.ts")
    run("node_modules/.bin/tsc", "--strict", "--module", "nodenext", "--skipLibCheck", "price.ts")
    script = f"import('./price.js').then(m => m.price('{server.url}')).then(JSON.stringify)"
    answer = json.loads(run(node, "-e", f"{script}.then(console.log)"))

    model = engine.Heston(s0=100, v0=0.04, r=0.03, kappa=1.5, theta=0.04, sigma=0.5)
    asian = engine.Asian(option="call", strike=100, maturity=1, fixings=12)
    direct = engine.price(model, asian, epsilon=0.01, seed=2**53 - 1)
    assert answer == [direct.price, True, 2**53 - 1]


def integers(schema):
    if isinstance(schema, dict) and schema.get("type") == "integer":
        yield schema
    for part in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(part, dict | list):
            yield from integers(part)


def test_an_integer_that_can_outgrow_32_bits_says_so(server):
    small = {"level", "first_level", "steps", "status", "line", "column"}
    for schema in server.client.get("/openapi.json").json()["components"]["schemas"].values():
        for name, field in schema["properties"].items():
            for each in integers(field):
                fits = name in small or each.get("maximum", 2**31) < 2**31
                assert fits or each.get("format") == "int64", name
