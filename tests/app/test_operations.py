"""Time limits, load, faults and settings, against real server processes."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from app.cpus import available_cpus
from app.settings import ServerSettings
from tests.cases import CASES, PAPERS_METHOD, request_for
from tests.server import (
    COMMAND,
    PATIENCE,
    events,
    serving,
    wait_for,
    wait_until_busy,
    wait_until_idle,
)

SMALL = request_for("ballestra-arith", epsilon=0.01, seed=0, time_limit=PATIENCE)
LONG = request_for("paper-heston-call", epsilon=7e-4, seed=0, time_limit=PATIENCE, **PAPERS_METHOD)
ENDLESS = request_for("fang-oosterlee-1y", epsilon=1e-9, seed=0)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def background():
    with ThreadPoolExecutor(8) as threads:
        yield threads.submit


@pytest.fixture(scope="module")
def strict():
    env = {
        "MLMC_MAX_REQUESTS": "6",
        "MLMC_HANG_SECONDS": "3",
        "MLMC_CORS_ORIGINS": "https://a.example",
    }
    with serving("--workers", "2", "--default-time-limit", "10", env=env) as started:
        yield started


def test_the_time_limit_holds_and_the_rmse_is_true(server):
    unconverged = server.metric("mlmc_unconverged_results_total")
    answer = server.cut_short(ENDLESS)
    assert answer["elapsed_seconds"] >= answer["request"]["time_limit"]
    assert not answer["converged"]
    assert "time_limit" in [warning["code"] for warning in answer["warnings"]]
    assert abs(answer["price"] - CASES["fang-oosterlee-1y"]["price"]) < 5 * answer["rmse"]
    assert server.metric("mlmc_unconverged_results_total") == unconverged + 1


def test_no_estimate_in_time_is_a_503(server):
    slow = SMALL | {"model": SMALL["model"] | {"kappa": 1000}, "time_limit": 0.2}
    slow["payoff"] = SMALL["payoff"] | {"maturity": 100, "fixings": 10_000}
    response = server.post(slow)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    wait_until_idle(server.workers())


@pytest.mark.parametrize("options", [{}, PAPERS_METHOD])
def test_a_hopeless_epsilon_is_refused_with_one_within_reach(strict, options):
    request = request_for("lewis-call-100", epsilon=1e-9, seed=0, **options)
    response = strict.post(request)
    assert (response.status_code, response.json()["errors"][0]["field"]) == (422, "epsilon")
    within_reach = {"epsilon": response.json()["achievable_epsilon"], "time_limit": PATIENCE}
    assert strict.price(request | within_reach)["converged"]


@pytest.mark.parametrize("route", ["/price", "/price/stream"])
def test_work_stops_when_the_client_leaves(server, route):
    with server.holding(ENDLESS, route, request_id=f"leaves{route}"):
        wait_until_busy(server.workers())
    (line,) = wait_for(lambda: [n for n in server.log() if n.get("request_id") == f"leaves{route}"])
    assert line["status"] == 499
    wait_for(lambda: server.metric("mlmc_requests_in_flight") == 0)
    wait_until_idle(server.workers())


def test_the_stream_closes_in_on_the_same_price(server):
    request = SMALL | {"epsilon": 5e-5}  # too much for the first task alone
    *progress, (last, result) = events(server.post(request, "/price/stream").iter_lines())
    assert {name for name, _ in progress} == {"progress"}
    assert (last, result["price"]) == ("result", server.price(request)["price"])
    done = [event["fraction_done"] for _, event in progress]
    assert done == sorted(done) and 0 < done[-1] <= 1
    assert progress[-1][1]["rmse"] < progress[0][1]["rmse"]


def test_the_stream_ends_in_an_error_event_and_bad_input_never_starts_one(server):
    *_, (name, error) = events(server.post(ENDLESS, "/price/stream").iter_lines())
    assert (name, error["status"]) == ("error", 422)
    assert server.post({}, "/price/stream").status_code == 422


def test_load_is_shared_fairly_and_then_refused(strict):
    alone = strict.price(SMALL)["price"]
    with ExitStack() as heavy:
        for _ in range(5):
            heavy.enter_context(strict.holding(ENDLESS))
        wait_for(lambda: strict.metric("mlmc_requests_in_flight") == 5)
        wait_until_busy(strict.workers())
        assert strict.price(SMALL)["price"] == alone  # while the five go on

        heavy.enter_context(strict.holding(ENDLESS))
        wait_for(lambda: strict.metric("mlmc_requests_in_flight") == 6)
        refusal = strict.post(SMALL)
        assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "1")
        assert strict.client.get("/healthz").is_success
        wait_for(lambda: strict.metric("mlmc_queue_depth") > 0)
        assert strict.metric('mlmc_refusals_total{reason="busy"}') == 1
    wait_for(lambda: strict.metric("mlmc_requests_in_flight") == 0)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_a_lost_worker_is_replaced_and_the_price_is_the_same(strict, background, fault):
    expected, restarts = strict.price(LONG)["price"], strict.metric("mlmc_worker_restarts_total")
    victim = strict.workers()[0]
    answer = background(strict.price, LONG)
    wait_for(lambda: answer.done() or strict.metric("mlmc_queue_depth") > 0)
    victim.send_signal(fault)
    assert answer.result()["price"] == expected
    wait_for(lambda: strict.metric("mlmc_worker_restarts_total") == restarts + 1)
    wait_for(lambda: is_gone(victim) and len(strict.workers()) == 2)


def test_defaults_are_loopback_and_no_cors(server, strict):
    listening = [
        c for c in psutil.Process(server.process.pid).net_connections() if c.status == "LISTEN"
    ]
    assert [c.laddr.ip for c in listening] == ["127.0.0.1"]
    origin, header = {"Origin": "https://a.example"}, "access-control-allow-origin"
    assert header not in server.client.get("/readyz", headers=origin).headers
    assert strict.client.get("/readyz", headers=origin).headers[header] == "https://a.example"


def test_workers_lost_while_idle_are_replaced(strict):
    expected, victims = strict.price(SMALL)["price"], strict.workers()
    for victim in victims:
        victim.kill()
    wait_for(lambda: len(set(strict.workers()) - set(victims)) == 2)
    assert strict.price(SMALL | {"time_limit": PATIENCE})["price"] == expected


def last_answer_on_sigterm(server, body):
    """To a request that is running when the signal comes. Every process then ends cleanly."""
    children = psutil.Process(server.process.pid).children()
    with server.client.stream("POST", "/price/stream", json=body | {"time_limit": 300}) as response:
        stream = events(response.iter_lines())
        assert next(stream)[0] == "progress"
        server.process.terminate()
        *_, (name, answer) = stream
    assert name == "result" and server.process.wait() == 0
    wait_for(lambda: all(map(is_gone, children)))
    return answer


def test_sigterm_cuts_short_what_cannot_drain_in_time():
    with serving("--workers", "1", "--drain-seconds", "1") as server:
        assert not last_answer_on_sigterm(server, ENDLESS)["converged"]


def test_after_sigterm_it_is_unready_but_serves_until_told_again_and_then_drains():
    delays = "--shutdown-delay-seconds", "3600", "--drain-seconds", str(PATIENCE)
    with serving("--workers", "1", *delays) as server:
        server.process.terminate()
        wait_for(lambda: server.client.get("/readyz").status_code == 503)
        assert server.price(SMALL)["converged"] and server.client.get("/healthz").is_success
        assert last_answer_on_sigterm(server, LONG)["converged"]


def test_head_works_wherever_get_does(server):
    for route in (
        "/",
        "/docs",
        "/openapi.json",
        "/healthz",
        "/readyz",
        "/metrics",
        "/static/page.js",
    ):
        head, get = server.client.head(route), server.client.get(route)
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["content-type"] == get.headers["content-type"]


def test_the_plotting_script_is_sent_once(server):
    first = server.client.head("/static/plotly.min.js").headers
    for asked, given in [("If-None-Match", "etag"), ("If-Modified-Since", "last-modified")]:
        again = server.client.get("/static/plotly.min.js", headers={asked: first[given]})
        assert (again.status_code, again.content) == (304, b"")
    stale = server.client.head("/static/plotly.min.js", headers={"If-None-Match": '"old"'})
    assert stale.status_code == 200


def test_a_crash_ends_a_stream_with_an_error_event():
    script = "import app.cli, app.service; app.service.Service.run = None; app.cli.main()"
    with serving("--workers", "1", command=[sys.executable, "-c", script, "serve"]) as server:
        ((name, error),) = events(server.post(SMALL, "/price/stream").iter_lines())
        assert (name, error["status"]) == ("error", 500)
        (line,) = wait_for(lambda: [line for line in server.log() if "exception" in line])
        assert line["status"] == 500 and line["request_id"] in error["detail"]


def test_kubernetes_link_to_a_service_named_mlmc_is_not_a_port(monkeypatch):
    monkeypatch.setenv("MLMC_PORT", "tcp://10.0.0.11:80")
    assert (ServerSettings().port, ServerSettings(port=9000).port) == (8000, 9000)


def test_no_orphan_outlives_sigkill(background):
    with serving("--workers", "2") as server:
        children = psutil.Process(server.process.pid).children()
        background(server.post, ENDLESS | {"time_limit": PATIENCE})
        wait_for(lambda: server.metric("mlmc_requests_in_flight") == 1)
        server.process.kill()
        assert len(children) >= 2
        wait_for(lambda: all(map(is_gone, children)))


def test_each_request_has_one_log_line_and_text_stays_text(server):
    assert (
        server.post(SMALL, headers={"X-Request-ID": "trade-7"}).headers["X-Request-ID"] == "trade-7"
    )
    odd = server.client.get('/x%0A{"level":"forged"}', headers={"X-Request-ID": 'a "b" <c>'})
    odd_id = odd.headers["X-Request-ID"]
    assert odd_id.isalnum()
    wait_for(lambda: any(line.get("request_id") == odd_id for line in server.log()))
    (line,) = [line for line in server.log() if line.get("request_id") == "trade-7"]
    assert (line["path"], line["status"], line["converged"], line["seed"]) == (
        "/price",
        200,
        True,
        0,
    )
    assert "forged" not in {line["level"] for line in server.log()}
    assert "forged" not in server.client.get("/metrics").text
    assert server.metric('mlmc_requests_total{route="/price",status="200"}') >= 1
    assert server.metric('mlmc_request_duration_seconds_count{route="/price"}') >= 1


@pytest.mark.parametrize(
    ("flags", "env", "named"),
    [
        (["--workers", "0"], {}, "--workers"),
        ([], {"MLMC_PORT": "http"}, "MLMC_PORT"),
        (["--default-time-limit", "9", "--max-time-limit", "5"], {}, "max_time_limit"),
    ],
)
def test_settings_are_checked_at_start(flags, env, named):
    run = subprocess.run(
        [COMMAND, "serve", *flags],
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert run.returncode == 2
    assert named in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        ({"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "max 100000"}, 2),
        ({"pod/cpu.max": "400000 100000", "pod/box/cpu.max": "300000 100000"}, 3),
        ({"other/cpu.max": "100000 100000"}, 8),
        ({"cpu/old/cpu.cfs_quota_us": "200000", "cpu/old/cpu.cfs_period_us": "100000"}, 2),
    ],
)
def test_the_pool_respects_a_cpu_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "membership").write_text("4:cpu,cpuacct:/old/box\n0::/pod/box\n")
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_cpus(tmp_path, tmp_path / "membership") == expected
