"""deploy/nginx.conf.template on a real nginx."""

import socket
from contextlib import ExitStack

import httpx
import pytest

from tests.cases import CASES, request_for
from tests.conftest import nginx_before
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


def test_the_limit_on_size(client):
    assert client.post("/price", content=b" " * (2**20 + 1)).json()["status"] == 413


def test_only_quotes_may_be_larger(client):
    request = b'{"s0": 1, "quotes": [{"maturity": 1, "strike": 1, "volatility": 0.2}]}'
    sent = {"content": request.ljust(2**24), "headers": {"Content-Type": "application/json"}}
    assert client.post("/calibrate", **sent).status_code == 200
    assert client.post("/calibrate", content=b" " * (2**24 + 1)).json()["status"] == 413
    for route in ("/calibrate", "/quotes"):
        assert client.post(route, content=b" ", headers={"X-API-Key": "no"}).status_code == 401


def statuses(url, heads):
    """Of requests that are sent all at once."""
    with ExitStack() as stack:
        address = "127.0.0.1", httpx.URL(url).port
        connections = [stack.enter_context(socket.create_connection(address)) for _ in heads]
        for connection, head in zip(connections, heads, strict=True):
            connection.sendall(f"{head}\r\n\r\n".encode())
        return {int(connection.recv(64).split()[1]) for connection in connections}


def test_a_probe_with_no_host(gateway):
    for method in ("GET", "HEAD"):
        assert statuses(gateway, [f"{method} /pricer/healthz HTTP/1.0"]) == {200}


def test_a_preflight_needs_no_key_and_opens_nothing_else(client):
    asking = {"X-API-Key": "", "Origin": "https://a.example"}
    preflight = asking | {"Access-Control-Request-Method": "POST"}
    answer = client.options(
        "/price", headers=preflight | {"Access-Control-Request-Headers": "x-api-key"}
    )
    assert answer.status_code == 200
    assert answer.headers["access-control-allow-origin"] == "https://a.example"
    assert client.options("/price", headers=asking).status_code == 401
    assert client.post("/price", json=REQUEST, headers=preflight).status_code == 401


@pytest.mark.parametrize(
    ("head", "status"),
    [
        (f"POST /pricer/price HTTP/1.0\r\nX-API-Key: {API_KEY}", 415),
        ("POST /pricer/price HTTP/1.0\r\nX-API-Key: guess", 401),
        ("GET /pricer/docs HTTP/1.0", 200),
    ],
    ids=["with the key", "guessing it", "needing none"],
)
@pytest.mark.parametrize("settings", [{}, {"BEHIND_PROXY": "false"}, {"BEHIND_PROXY": "true"}])
def test_each_caller_has_a_rate_limit(prefixed, tmp_path, head, status, settings):
    def from_(chain):
        return [f"{head}\r\nX-Forwarded-For: {chain.format(n)}" for n in range(100)]

    with nginx_before(prefixed, tmp_path, RATE=1, BURST=3, **settings) as url:
        assert statuses(url, from_("192.0.2.{}, 2001:db8::1")) == {status, 429}
        apart = settings.get("BEHIND_PROXY") == "true"
        assert (429 not in statuses(url, from_("192.0.2.{}"))) == apart
