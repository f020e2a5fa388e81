"""A job on several cores, with no server."""

import asyncio
import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from app import intake, operations
from app.pool import crew, in_process
from app.pool.in_process import run_job
from engine import OutOfTime
from tests.cases import request_for
from tests.server import PATIENCE, running, wait_for, wait_until_busy

ASIAN = {"type": "asian", "option": "call", "strike": 100, "maturity": 1}
REQUEST = request_for("lewis-call-100", epsilon=0.01, seed=0) | {"payoff": ASIAN}
ENDLESS = REQUEST | {"epsilon": 1e-7}
SCRIPT = "import mlmc_pricer\nprint('begun')\nprint(mlmc_pricer.price(**{!r}, workers=2).price)"


def estimate(request=REQUEST, **options):
    _, job = intake.validate(request, operations.PRICE.schema).prepared(1)
    return run_job(job, **options).results[0]


def test_workers_give_the_same_bits_under_a_running_event_loop():
    async def cell():
        return estimate(workers=2)

    others = multiprocessing.active_children()
    assert asyncio.run(cell()) == estimate()
    assert multiprocessing.active_children() == others


def test_a_killed_worker_changes_nothing():
    others, killed = set(multiprocessing.active_children()), []

    def kill():
        if not killed:
            killed.append((set(multiprocessing.active_children()) - others).pop())
            killed[0].kill()

    assert estimate(workers=2, report=kill) == estimate() and killed


def test_a_worker_that_dies_holding_the_queues_lock_does_not_hang_the_end(monkeypatch):
    run_rounds = in_process._run_rounds

    def leave_it_locked(job, backend, *rest):
        run_rounds(job, backend, *rest)
        backend.settle()
        backend._pool._result_queue._wlock.acquire()

    monkeypatch.setattr(in_process, "_run_rounds", leave_it_locked)
    assert estimate(workers=2) == estimate()


def test_a_time_limit_gives_the_best_so_far():
    for seconds in (0.5, 2, 8, 32):  # a busy machine may have no estimate at first
        with suppress(OutOfTime):
            result = estimate(ENDLESS, workers=2, time_limit=seconds)
            break
    assert not result.converged and "time_limit" in [each.code for each in result.warnings]
    assert abs(result.price - estimate().price) < 4 * (0.01 + result.rmse)


def test_a_report_may_stop_the_job():
    with pytest.raises(ZeroDivisionError):
        estimate(ENDLESS, workers=2, report=lambda: 1 / 0)


@pytest.mark.parametrize("forks", {crew.FORKS, False})
def test_a_script_needs_no_guard(tmp_path, forks):
    script = tmp_path / "script.py"
    script.write_text(f"from app.pool import crew\ncrew.FORKS = {forks}\n{SCRIPT.format(REQUEST)}")
    printed = subprocess.check_output([sys.executable, script], text=True, stderr=subprocess.STDOUT)
    assert printed.split() == ["begun", repr(estimate().price)]


def test_ctrl_c_stops_every_process(tmp_path):
    command = [sys.executable, "-c", SCRIPT.format(ENDLESS)]
    with (tmp_path / "errors").open("w") as errors, running(command, stderr=errors) as process:
        parent = psutil.Process(process.pid)
        wait_for(lambda: len(parent.children()) == 2)
        wait_until_busy(workers := parent.children())
        for each in (*workers, parent):  # as a terminal does
            os.kill(each.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == -signal.SIGINT
    assert not any(each.is_running() for each in workers)
    text = (tmp_path / "errors").read_text()
    assert text.count("Traceback") == 1 and text.endswith("KeyboardInterrupt\n")
