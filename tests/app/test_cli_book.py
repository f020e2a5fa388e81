import csv
import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import engine
from app.cli import main
from app.terminal.book import workers
from tests.server import COMMAND, PATIENCE

pty = pytest.importorskip("pty")

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = json.loads((EXAMPLES / "model.json").read_text())
FLAGS = ["--model", str(EXAMPLES / "model.json"), "--epsilon", "0.05", "--seed", "1"]
FLAGS += ["--valuation-date", "2026-12-18"]
HEADER = "id,type,option,strike,maturity\n"
GERMAN = """\
Bestand für März;;;
id;Type;Option;Strike;Maturity;Fixings;Kind;Barrier;Observations;Coupon;Autocall barrier;\
Knock-in barrier;Memory;Händler
call-100;european;call;100,00;17.12.2027;;;;;;;;FALSCH;Jörg
put-92.5;european;put;92,5;18.06.2027;;;;;;;;;
asian;asian;call;102,50;17.12.2027;every 1m from 17.01.2027;;;;;;;;
corridor;barrier;call;100;18.06.2027;;double_out;"80;125";;;;;;
var-swap;variance;forward;0,04;17.12.2027;;;;;;;;;
note;autocallable;;;18.12.2028;;;;4;3,50%;1 1 0,95 0,9;0,6;WAHR;
;;;;;;;;;;;;;
""".replace("\n", "\r\n")


@pytest.fixture
def price(tmp_path, capsys, monkeypatch):
    """In this process, whose threads make it unsafe to fork."""
    monkeypatch.setattr(workers, "available_cpus", lambda: 1)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.chdir(tmp_path)

    def run(book, *flags):
        Path("book.csv").write_bytes(book if isinstance(book, bytes) else book.encode())
        code = main(["price", "book.csv", *FLAGS, *flags])
        out, err = capsys.readouterr()
        return code, json.loads(out)["results"] if out else None, err

    return run


def figures(results):
    return [(each["id"], each["price"], each["rmse"]) for each in results]


def written():
    with Path("out.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_german_book_on_one_cpu_has_the_clean_ones_prices_on_all(price):
    clean = (EXAMPLES / "book.csv").read_bytes()
    done = subprocess.run(
        [COMMAND, "price", "-", *FLAGS], input=clean, capture_output=True, timeout=PATIENCE
    )
    assert (done.returncode, done.stderr) == (0, b"")
    for encoding in ("utf-8-sig", "cp1252", "utf-16"):
        code, results, said = price(GERMAN.encode(encoding))
        assert (code, figures(results)) == (0, figures(json.loads(done.stdout)["results"]))
        assert "not used: 'Händler'" in said


def test_prices_are_true_and_in_the_books_order(price):
    trades = [(120 - row / 2, (0.5, 2)[row % 9 == 0]) for row in range(80)]
    code, results, _ = price(HEADER + "".join(f"{k},european,put,{k},{t}\n" for k, t in trades))
    assert code == 0
    model = engine.Heston(**{name: value for name, value in MODEL.items() if name != "type"})
    for result, (strike, maturity) in zip(results, trades, strict=True):
        truth = engine.European(option="put", strike=strike, maturity=maturity).reference(model)
        assert result["id"] == str(strike) and abs(result["price"] - truth.price) < 0.15


def test_bad_rows_are_named_and_the_others_priced(price):
    rows = [
        "=1+1,european,forward,150,1",
        "b,european,call,abc,1",
        "c,eurpean,call,100,1",
        "d,european,call,-5,1",
        "e,european,call,100,2026-01-02",
        "f,barrier,call,100,1",
        "g,european,call,100,0,5",
        "007,european,put,100,1",
    ]
    code, _, said = price(HEADER + "\n".join(rows), "--out", "out.csv", "--greeks", "delta")
    first, *bad, last = written()
    assert code == 2
    assert list(first) == ["id", "price", "rmse", "converged", "delta", "delta_rmse", "warnings"]
    assert (first["id"], last["id"], last["converged"]) == ("'=1+1", "007", "true")
    assert float(first["price"]) < 0 and float(last["delta"]) < 0
    reasons = [
        "row 3, column D (strike): 'abc' is not a number",
        "row 4, column B (type): is not a known name; did you mean 'european'?",
        "row 5, column D (strike): cannot be negative",
        "row 6, column E (maturity): is before the valuation date",
        "row 7 (barrier): is required; add a column",
        "row 8: has more cells than the header",
    ]
    for row, reason in zip(bad, reasons, strict=True):
        assert (row["price"], row["converged"]) == ("", "false")
        assert reason in row["warnings"] and reason in said


def test_a_hopeless_row_does_not_take_its_lot_with_it(price):
    book = "type,option,strike,maturity,cash\ndigital,call,100,1,1e12\ndigital,call,100,1,1\n"
    code, (hopeless, easy), said = price(book)
    assert (code, hopeless["price"], easy["converged"]) == (2, None, True)
    assert "row 2: epsilon 0.05 is out of reach" in said


def test_a_time_limit_is_shared_by_the_whole_book(price, counted_time, monkeypatch):
    for module in ("command", "pricing", "workers"):
        monkeypatch.setattr(f"app.terminal.book.{module}.time", counted_time)
    book = "type,option,strike,maturity,cash\ndigital,call,100,1,1e12\ndigital,call,100,2,1\n"
    code, (hard, easy), _ = price(book, "--time-limit", "2")
    assert (code, hard["converged"], easy["converged"]) == (3, False, True)
    assert hard["price"] > 0 and hard["warnings"][0]["code"] == "time_limit"


def test_greeks_by_asset(price):
    asset = {name: MODEL[name] for name in ("s0", "v0", "kappa", "theta", "sigma")}
    model = {"type": "multi_heston", "r": 0, "assets": [asset] * 2, "correlation": [[1, 0], [0, 1]]}
    Path("two.json").write_text(json.dumps(model))
    book = "type,option,maturity,underlying,basket_weights\neuropean,forward,1,basket,25% 75%\n"
    book += "european,forward,1,,\n"
    code, _, said = price(book, "--model", "two.json", "--greeks", "delta", "--out", "out.csv")
    assert code == 2 and "row 3, column D (underlying)" in said
    deltas = [float(written()[0][f"delta_{asset}"]) for asset in (0, 1)]
    assert deltas == pytest.approx([0.25, 0.75], abs=0.03)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--out", "./book.csv"], "--out: is the book"),
        (["--out", "absent/out.csv"], "--out: cannot write"),
        (["--out", "."], "--out: cannot write"),
        (["--out", "out.xls"], "--out: is written as CSV or a workbook"),
        (["--out", "out.xlsx", "--dialect", "excel"], "--out: is a workbook"),
        (["--epsilon", "50%"], "--epsilon: must be above 0 and at most 20%"),
        (["--out", "out.csv", "--epsilon", "0"], "--epsilon: must be greater than 0"),
        (["--greeks", "dleta"], "did you mean 'delta'"),
    ],
)
def test_a_fault_of_the_whole_book_stops_it_before_the_work(price, flags, reason):
    book = HEADER + "a,european,call,100,1\n"
    code, results, said = price(book, *flags)
    assert (code, results) == (2, None) and reason in said
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("book.csv", book)]


def on_a_terminal(tmp_path, book, *flags, interrupt_at=None):
    (tmp_path / "book.csv").write_text(book)
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [COMMAND, "price", tmp_path / "book.csv", *FLAGS, *flags],
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown, children = b"", []
        with os.fdopen(ours, "rb", buffering=0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
                if interrupt_at and interrupt_at.encode() in shown:
                    children = psutil.Process(process.pid).children()
                    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
                    interrupt_at = None
    assert not psutil.wait_procs(children, PATIENCE)[1]
    return process.returncode, re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode())


def test_a_terminal_gets_a_table(tmp_path):
    code, shown = on_a_terminal(tmp_path, HEADER + "[red],european,call,100,1\nb,european,call,,1")
    assert code == 2
    assert re.search(r"2 +\[red\] +8\.1\d+ ± 0\.0\d+ +yes", shown)
    assert "1 of 2 rows converged, 1 bad" in shown


def test_ctrl_c_leaves_no_worker_and_the_old_results(tmp_path):
    book = HEADER + "".join(f",european,call,100,{years}\n" for years in range(1, 9))
    (out := tmp_path / "out.csv").write_text("old")
    flags = "--epsilon", "1e-9", "--time-limit", "3600", "--out", out
    code, shown = on_a_terminal(tmp_path, book, *flags, interrupt_at="of 8 rows")
    assert (code, out.read_text()) == (130, "old")
    assert "Interrupted" in shown and "Traceback" not in shown
