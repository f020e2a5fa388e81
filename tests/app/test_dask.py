"""A real Dask scheduler and two workers, on loopback."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.cases import PAPERS_METHOD, request_for
from tests.server import BIN, free_port, running, serving, wait_for

SMALL = request_for("ballestra-arith", epsilon=0.002, seed=0)
LONG = request_for("paper-heston-call", epsilon=2.5e-4, seed=0, **PAPERS_METHOD)


def assert_unavailable(server):
    wait_for(lambda: server.client.get("/readyz").status_code == 503)
    response = server.post(SMALL)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert server.client.get("/healthz").is_success


def test_a_cluster_from_absent_to_healthy_to_gone(server, tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            loopback = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            command = [BIN / "dask", *arguments, *loopback]
            return stack.enter_context(running(command, stderr=subprocess.DEVNULL, cwd=tmp_path))

        remote = stack.enter_context(serving("--dask-scheduler", address))
        background = stack.enter_context(ThreadPoolExecutor()).submit
        assert_unavailable(remote)
        scheduler = dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: remote.metric("mlmc_workers") == 2)
        assert remote.price(SMALL)["price"] == server.price(SMALL)["price"]

        expected = server.price(LONG)["price"]
        answer = background(remote.price, LONG)
        wait_for(lambda: answer.done() or remote.metric("mlmc_queue_depth") > 0)
        workers[0].kill()
        assert answer.result()["price"] == expected

        for victim in (workers[1], scheduler):
            wait_for(lambda: remote.client.get("/readyz").is_success)
            answer = background(remote.post, LONG | {"epsilon": 1e-6, "time_limit": 300})
            wait_for(
                lambda: remote.metric("mlmc_queue_depth") > 0 and remote.metric("mlmc_workers") == 1
            )
            victim.kill()
            assert answer.result().status_code == 503
            assert_unavailable(remote)
            if victim is not scheduler:
                dask("worker", address, "--nthreads", "1", "--no-nanny")
