"""deploy/nginx.conf.template on a real nginx."""

import time

import httpx
import pytest

from tests.cases import CASES, request_for
from tests.server import API_KEY, events

REQUEST = request_for("lewis-call-100", epsilon=0.01, seed=0)


@pytest.fixture
def client(gateway):
    with httpx.Client(
        base_url=gateway, headers={"X-API-Key": API_KEY}, timeout=30, trust_env=False
    ) as opened:
        yield opened


def test_pricing_under_the_prefix(client):
    response = client.post("/price", json=REQUEST, headers={"X-Request-ID": "abc-1"})
    assert abs(response.json()["price"] - CASES["lewis-call-100"]["price"]) < 0.04
    assert response.headers["X-Request-ID"] == "abc-1"


@pytest.mark.parametrize("key", ["", "wrong", API_KEY.lower()])
@pytest.mark.parametrize("route", ["/price", "/price/stream", "/metrics", "/static/%2e%2e/price"])
def test_a_call_without_the_key_is_refused(client, route, key):
    response = client.post(route, json=REQUEST, headers={"X-API-Key": key})
    assert (response.status_code, response.json()["status"]) == (401, 401)
    assert response.headers["content-type"] == "application/problem+json"


def test_the_stream_is_not_buffered(client):
    with client.stream(
        "POST", "/price/stream", json=REQUEST | {"epsilon": 1e-9, "time_limit": 2}
    ) as response:
        arrivals = [(name, time.monotonic()) for name, _ in events(response.iter_lines())]
    assert (arrivals[0][0], arrivals[-1][0]) == ("progress", "result")
    assert arrivals[-1][1] - arrivals[0][1] > 1


def test_the_schema_names_the_prefix_and_the_key(client):
    schema = client.get("/openapi.json", headers={"X-API-Key": ""}).json()
    assert schema["servers"] == [{"url": "/pricer"}]
    assert schema["components"]["securitySchemes"]["gateway"]["name"] == "X-API-Key"


def test_the_limits_on_size_and_rate(client):
    assert client.post("/price", content=b" " * (2**20 + 1)).json()["status"] == 413
    statuses = {client.post("/price").status_code for _ in range(150)}
    time.sleep(2)  # lets the burst allowance fill again for other tests
    assert statuses == {415, 429}
