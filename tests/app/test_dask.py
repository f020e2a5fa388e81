"""A real Dask scheduler and workers, on loopback."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tests.cases import MARKET_CASES, PAPERS_METHOD, request_for
from tests.server import events, free_port, running, serving, wait_for, wait_until_busy

SMALL = request_for("ballestra-arith", epsilon=0.002, seed=0)
CALLABLE = MARKET_CASES["callable-note"]["request"] | {"epsilon": 0.1, "seed": 0}
LONG = request_for("paper-heston-call", epsilon=6e-4, seed=0, **PAPERS_METHOD)
ENDLESS = LONG | {"epsilon": 1e-6, "time_limit": 300}
WITHOUT_THE_PACKAGE = "sys.modules['app'] = None"


class Cluster:
    def __init__(self, stack, folder, port):
        self._stack, self._folder, self._port = stack, folder, port
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.background = stack.enter_context(ThreadPoolExecutor()).submit

    def _dask(self, prelude, *arguments):
        script = f"import sys, dask.__main__\n{prelude}\ndask.__main__.main()"
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", script, *arguments, *loopback]
        started = running(command, stderr=subprocess.DEVNULL, cwd=self._folder)
        return self._stack.enter_context(started)

    def scheduler(self, prelude=""):
        return self._dask(prelude, "scheduler", "--port", str(self._port))

    def worker(self, prelude=""):
        return self._dask(prelude, "worker", self.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def remote(port):
    """One service, which outlives each test's cluster."""
    with serving("--dask-scheduler", f"tcp://127.0.0.1:{port}") as started:
        yield started


@pytest.fixture
def cluster(tmp_path, port, remote):
    wait_for(lambda: remote.client.get("/readyz").status_code == 503)
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path, port)


def assert_unavailable(server):
    wait_for(lambda: server.client.get("/readyz").status_code == 503)
    response = server.post(SMALL)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert server.client.get("/healthz").is_success


def test_a_cluster_from_absent_to_healthy_to_gone(server, cluster, remote):
    assert_unavailable(remote)
    scheduler, workers = cluster.scheduler(), [cluster.worker(), cluster.worker()]
    wait_for(lambda: remote.metric("mlmc_workers") == 2)
    for request in (SMALL, CALLABLE):
        assert remote.price(request)["price"] == server.price(request)["price"]

    expected = server.price(LONG)["price"]
    answer = cluster.background(remote.price, LONG)
    wait_for(lambda: answer.done() or remote.metric("mlmc_queue_depth") > 0)
    workers[0].kill()
    assert answer.result()["price"] == expected

    for victim in (workers[1], scheduler):
        wait_for(lambda: remote.metric("mlmc_workers") == 1)
        answer = cluster.background(remote.post, ENDLESS, "/price/stream")
        wait_for(lambda: remote.metric("mlmc_queue_depth") > 0)
        victim.kill()
        *_, (name, error) = events(answer.result().iter_lines())
        assert (name, error["status"]) == ("error", 503)
        assert_unavailable(remote)
        if victim is not scheduler:
            cluster.worker()


def test_a_running_task_stops_when_its_client_leaves_and_outlasts_a_pause(cluster, remote):
    # On this worker, a task with one seed runs until it is told to stop.
    endless = """
import app.pool.worker
from engine.core.interrupt import checkpoint
from engine.jobs.preparation import Preparation
prepare = Preparation.__call__
def stall(task):
    while task.settings.seed == 13:
        checkpoint()
    return prepare(task)
Preparation.__call__ = stall
"""
    scheduler, worker = cluster.scheduler(), cluster.worker(endless)
    wait_for(lambda: remote.client.get("/readyz").is_success)
    with remote.holding(SMALL | {"seed": 13}):
        wait_until_busy([psutil.Process(worker.pid)])
        scheduler.send_signal(signal.SIGSTOP)
        time.sleep(3)
        scheduler.send_signal(signal.SIGCONT)
        wait_until_busy([psutil.Process(worker.pid)])
        assert remote.metric("mlmc_requests_in_flight") == 1
    assert remote.price(SMALL)["converged"]  # which needs the worker's only thread


@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_cluster_without_the_package_is_named(cluster, remote, lacking):
    cluster.scheduler(WITHOUT_THE_PACKAGE * (lacking == "scheduler"))
    cluster.worker(WITHOUT_THE_PACKAGE * (lacking == "worker"))
    said = f"{lacking} cannot load mlmc-pricer"
    wait_for(lambda: any(said in n["message"] and n["level"] == "error" for n in remote.log()))
    assert_unavailable(remote)
    assert said in remote.client.get("/readyz").json()["detail"]
