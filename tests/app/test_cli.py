import json
import os
import re
import signal
import subprocess
from contextlib import suppress

import pytest

from app.cli import main
from app.examples import BATCH
from tests.cases import request_for
from tests.server import COMMAND, PATIENCE

pty = pytest.importorskip("pty")

REQUEST = request_for("fang-oosterlee-1y", epsilon=0.01, seed=0, time_limit=PATIENCE)
ESCAPES = r"\x1b\[[\d;?]*\w"
STILL = {"v0": 0, "theta": 0}


def run(*arguments, request):
    body = request if isinstance(request, bytes) else json.dumps(request).encode()
    return subprocess.run([COMMAND, *arguments], input=body, capture_output=True, timeout=PATIENCE)


def on_a_terminal(tmp_path, request, *, command="price", interrupt_at=None):
    (tmp_path / "request.json").write_text(json.dumps({"time_limit": PATIENCE} | request))
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [COMMAND, command, tmp_path / "request.json"],
        stdout=theirs,
        stderr=theirs,
        env=env,
        # A shell starts its background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
                if interrupt_at and interrupt_at.encode() in shown:
                    process.send_signal(signal.SIGINT)
                    interrupt_at = None
    return process.returncode, re.sub(ESCAPES, "", shown.decode())


@pytest.fixture
def tabulate(tmp_path, capsys, monkeypatch):
    """A command's exit code and what a terminal would show, without the cost of a process."""

    def run(request, command="price"):
        (tmp_path / "request.json").write_text(json.dumps(request))
        monkeypatch.setenv("COLUMNS", "100")
        monkeypatch.setattr("sys.stdout.isatty", lambda: True)
        code = main([command, str(tmp_path / "request.json")])
        return code, re.sub(ESCAPES, "", capsys.readouterr().out)

    return run


def test_a_pipe_gets_the_servers_answer_as_json(server):
    done = run("price", "-", request=json.dumps(REQUEST).upper().encode("utf-16"))
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout)["price"] == server.price(REQUEST)["price"]


@pytest.mark.parametrize(
    ("change", "code", "said"),
    [
        ({"epsilom": 1}, 2, "did you mean 'epsilon'"),
        ({"epsilon": 1e-10, "time_limit": None}, 2, "out of reach"),
        ({"epsilon": 1e-30, "model": REQUEST["model"] | STILL}, 3, '"converged": false'),
    ],
)
def test_exit_codes(tmp_path, capsys, change, code, said):
    (tmp_path / "request.json").write_text(json.dumps(REQUEST | change))
    assert main(["price", str(tmp_path / "request.json")]) == code
    out, err = capsys.readouterr()
    assert said in (err if code == 2 else out)


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert main(["price", str(tmp_path / "absent.json")]) == 2
    assert "No such file" in capsys.readouterr().err


def test_a_terminal_gets_a_table(tmp_path):
    code, shown = on_a_terminal(tmp_path, REQUEST | {"greeks": ["delta"]})
    assert code == 0
    assert re.search(r"price +5\.7\d+ ± 0\.00\d+ +converged", shown)
    assert re.search(r"delta +0\.6\d+ ± 0\.00\d+", shown)
    assert re.search(r"level +steps +price .* kurtosis", shown)
    assert re.search(r"\d+ +\d+ +5\.7\d+ ± 0\.0\d+ +[\d,]+ ", shown)
    assert "known in closed form" in shown and "implied" in shown


def test_a_notes_table_has_its_calls_by_date(tabulate):
    note = {"type": "autocallable", "maturity": "2027-12-17", "coupon": 0.02}
    note["observations"] = ["2026-06-18", "2027-06-18", "2027-12-17"]
    request = REQUEST | {"payoff": note, "valuation_date": "2026-12-18", "epsilon": 0.1}
    shown = tabulate(request)[1]
    assert re.findall(r"(\d{4}-\d\d-\d\d) .*%", shown) == ["2027-06-18", "2027-12-17"]
    assert "chance of a loss" in shown


def test_a_batch_is_known_by_its_payoffs(tabulate):
    code, shown = tabulate(BATCH["batch-book"]["value"])
    assert code == 0
    assert re.findall(r"(\w+) call .* ± .* yes", shown) == ["european", "digital", "asian"]
    assert shown.count("delta") == 3


def test_ctrl_c_during_the_progress_bar_is_clean(tmp_path):
    code, shown = on_a_terminal(
        tmp_path, REQUEST | {"epsilon": 1e-9, "time_limit": 3600}, interrupt_at="±"
    )
    assert code == 130
    assert "%" in shown and "Interrupted" in shown and "Traceback" not in shown


def test_a_study_is_drawn_and_tabulated(tmp_path, tabulate):
    request = request_for("paper-clark-cameron-call", seed=0, samples=2000, epsilons=[0.01])
    assert "var antithetic" in tabulate(request, "study")[1]
    drawing = ["study", str(tmp_path / "request.json"), "--plot"]
    assert main([*drawing, str(tmp_path / "out.png")]) == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert main([*drawing, str(tmp_path / "out.txt")]) == 2


def test_the_version(server):
    served = server.client.get("/openapi.json").json()["info"]["version"]
    assert run("--version", request=b"").stdout.decode() == f"mlmc-pricer {served}\n"
