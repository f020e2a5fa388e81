"""deploy/nginx.conf.template on a real nginx."""

import socket
import time
from contextlib import ExitStack

import httpx
import pytest

from tests.cases import CASES, request_for
from tests.server import API_KEY, PATIENCE

REQUEST = request_for("lewis-call-100", epsilon=0.01, seed=0)


@pytest.fixture
def client(gateway):
    with httpx.Client(
        base_url=gateway, headers={"X-API-Key": API_KEY}, timeout=PATIENCE, trust_env=False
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
    request = REQUEST | {"epsilon": 1e-9, "time_limit": 300}
    with client.stream("POST", "/price/stream", json=request) as response:
        first = next(response.iter_raw())
    # A buffer would hold back a page of events, or all of them.
    assert first.startswith(b"event: progress") and len(first) < 2048


def test_the_schema_names_the_prefix_and_the_key(client):
    schema = client.get("/openapi.json", headers={"X-API-Key": ""}).json()
    assert schema["servers"] == [{"url": "/pricer"}]
    assert schema["components"]["securitySchemes"]["gateway"]["name"] == "X-API-Key"


def test_the_limits_on_size_and_rate(client):
    assert client.post("/price", content=b" " * (2**20 + 1)).json()["status"] == 413
    request = b"POST /pricer/price HTTP/1.1\r\nHost: x\r\nX-API-Key: %s\r\n\r\n" % API_KEY.encode()
    assert {415, 429} == statuses_of_a_burst(client.base_url.port, request)
    time.sleep(2)  # lets the burst allowance fill again for other tests


def statuses_of_a_burst(port, request):
    with ExitStack() as stack:
        connections = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(150)
        ]
        for connection in connections:
            connection.sendall(request)
        return {int(connection.recv(64).split()[1]) for connection in connections}
