"""A real server process on loopback, for tests and benchmarks."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from engine.hosting import compile_ahead

BIN = Path(sys.executable).parent
COMMAND = str(BIN / "mlmc-pricer")
API_KEY = "Key$For-${Tests}"
# Seconds. It ends a test that has failed, and no test that passes comes near it.
PATIENCE = int(os.environ.get("PATIENCE", 240))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(httpx.TransportError):
            if outcome := condition():
                return outcome
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.03)


@contextmanager
def running(command, **options):
    """A process that is ended, with its children, when the block is left."""
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        children = []
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        process.kill()
        process.wait()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def wait_until_busy(processes):
    before = cpu_seconds(processes)
    wait_for(lambda: cpu_seconds(processes) > before + 0.3)


def wait_until_idle(processes):
    """A process with work to do is runnable, however little of a core it gets."""

    def resting():
        for _ in range(10):
            if any(process.status() == psutil.STATUS_RUNNING for process in processes):
                return False
            time.sleep(0.02)
        return True

    wait_for(resting)


class Server:
    def __init__(self, process, port, client, log_file):
        self.process, self.port, self.client, self._log_file = process, port, client, log_file
        self.url = f"http://127.0.0.1:{port}"

    def post(self, request, route="/price", **options):
        return self.client.post(route, json=request, **options)

    def price(self, request, route="/price"):
        response = self.post(request, route)
        assert response.status_code == 200, response.text
        return response.json()

    def cut_short(self, request, route="/price", seconds=1):
        """The answer at the shortest of some time limits that leaves room for an estimate."""
        while True:
            response = self.post(request | {"time_limit": seconds}, route)
            if response.status_code != 503:
                assert response.status_code == 200, response.text
                return response.json()
            seconds *= 2

    @contextmanager
    def holding(self, request, route="/price", request_id="held"):
        """A request that stays open until the block is left."""
        body = json.dumps(request | {"time_limit": 300})
        head = f"POST {route} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
        head += f"X-Request-ID: {request_id}\r\n"
        with socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
            yield

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] if "spawn_main" in " ".join(child.cmdline()) else []
        return found

    def metric(self, name):
        lines = self.client.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def log(self):
        return [json.loads(line) for line in self._log_file.read_text().splitlines()]


@contextmanager
def serving(*flags, env=None, command=(COMMAND, "serve"), cwd=None):
    compile_ahead()  # so that it is ready once it is alive
    port = free_port()
    # No request runs out of time unless its test asks for that.
    patient = {"MLMC_DEFAULT_TIME_LIMIT": "120", "MLMC_HANG_SECONDS": "60"}
    with tempfile.TemporaryDirectory() as folder:
        log_file = Path(folder, "log")
        with (
            log_file.open("w") as log,
            running(
                [*command, "--port", str(port), *flags],
                stderr=log,
                env=os.environ | patient | (env or {}),
                cwd=cwd or folder,
            ) as process,
            httpx.Client(
                base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False
            ) as client,
        ):
            wait_for(lambda: process.poll() is not None or client.get("/healthz").is_success)
            assert process.poll() is None, log_file.read_text()
            yield Server(process, port, client, log_file)


def events(lines):
    """(name, data) for each server-sent event."""
    name = None
    for line in lines:
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "))
