"""A server whose kernels take as long to compile as a test likes."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.cli import main
from tests.cases import request_for
from tests.server import PATIENCE, serving, wait_for

SCRIPT = """
import os, time, app.cli, app.service

def compile_until_told(load):
    while not os.path.exists("compiled"):
        time.sleep(0.02)

app.service.is_compiled, app.service.warm_up = lambda: False, compile_until_told
raise SystemExit(app.cli.main())
"""
REQUEST = request_for("lewis-call-100", epsilon=0.01, seed=0)


@pytest.fixture
def waiting(tmp_path):
    """The server, and the answer to a request that it holds."""
    command = [sys.executable, "-c", SCRIPT, "serve"]
    with (
        ThreadPoolExecutor(1) as caller,
        serving("--workers", "1", command=command, cwd=tmp_path) as server,
    ):
        answer = caller.submit(server.post, REQUEST)
        wait_for(lambda: server.metric("mlmc_requests_in_flight"))
        yield server, answer


def test_it_is_alive_but_not_ready_and_charges_no_request(waiting, tmp_path):
    server, answer = waiting
    refusal = server.client.get("/readyz")
    assert refusal.status_code == 503 and "compiled" in refusal.text
    (tmp_path / "compiled").touch()
    result = answer.result().json()
    assert result["converged"] and server.client.get("/readyz").is_success
    (line,) = wait_for(lambda: [each for each in server.log() if each.get("path") == "/price"])
    assert result["elapsed_seconds"] < line["seconds"]


def test_it_stops_without_waiting_for_the_compiler(waiting):
    server, answer = waiting
    server.process.terminate()
    assert answer.result().status_code == 503
    assert server.process.wait(PATIENCE) == 0


def test_the_command_is_silent_when_there_is_nothing_to_compile(capfd):
    assert main(["compile"]) == 0
    assert capfd.readouterr() == ("", "")
