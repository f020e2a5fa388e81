import csv
import io
import json
import math
import os
import sys
from pathlib import Path
from statistics import NormalDist

import pytest
from openpyxl import Workbook, load_workbook

from app.cli import main
from app.terminal.book import risk, workers
from app.terminal.figures import with_error

EXAMPLES = Path(__file__).parents[2] / "examples"
A = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
B = {"type": "black_scholes", "s0": 4000, "r": 0.01, "volatility": 0.3}
MARKET = {"assets": {"Acme": A, "SX5E": B}}
ROWS = [
    ["id", "asset", "quantity", "type", "option", "strike", "maturity", "initial", "price", "desk"],
    ["007", "Acme", 10, "european", "call", 105, 1, None, -2.5, "=1+1"],
    ["b", "Acme", -4, "european", "put", "90%", 0.5, 110, 3, "#N/A"],
    ["c", "SX5E", 0.5, "european", "put", 4100, 2, None, None, "1-2"],
]
HELD = [(A, 10, 1, 105, 1), (A, -4, -1, 99, 0.5), (B, 0.5, -1, 4100, 2)]
SHOCKS = "Scenario,Spot,Vol (points),Rate\ncrash,-10%,5,25bp\n"
FLAGS = ["--market", "market.json", "--epsilon", "0.02%", "--seed", "1"]


def black(model, sign, strike, maturity, spot=0.0, volatility=0.0, rate=0.0):
    """The price and the delta."""
    s0, discount = model["s0"] * (1 + spot), math.exp(-(model["r"] + rate) * maturity)
    deviation, cdf = (model["volatility"] + volatility) * math.sqrt(maturity), NormalDist().cdf
    d1 = math.log(s0 / strike / discount) / deviation + deviation / 2
    delta = sign * cdf(sign * d1)
    return s0 * delta - sign * strike * discount * cdf(sign * (d1 - deviation)), delta


def as_text(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def save(name, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active.iter_rows() for cell in row):
        if isinstance(cell.value, str):
            cell.data_type = "s"
    book.save(name)


def sheets(name):
    pages = {page.title: list(page.values) for page in load_workbook(name)}
    return {k: [dict(zip(v[0], row, strict=True)) for row in v[1:]] for k, v in pages.items()}


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """In this process, whose threads make it unsafe to fork."""
    for module in (risk, workers):
        monkeypatch.setattr(module, "available_cpus", lambda: 1)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.chdir(tmp_path)
    Path("market.json").write_text(json.dumps(MARKET))
    Path("model.json").write_text(json.dumps(A))
    Path("book.csv").write_text(as_text(ROWS))
    Path("shocks.csv").write_text(SHOCKS)

    def run(*arguments, terminal=False):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        code = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return code, out if terminal or not out else json.loads(out), err

    return run


def test_europeans_have_blacks_risk_alike_from_csv_a_workbook_and_http(run, server):
    save("book.xlsx", ROWS)
    flags = *FLAGS, "--greeks", "delta", "--scenarios", "shocks.csv"
    (code, answer, _), (_, other, _) = (run("risk", f"book.{x}", *flags) for x in ("csv", "xlsx"))
    assert code == 0 and answer["converged"]

    def value(*shock):
        return sum(quantity * black(model, *terms, *shock)[0] for model, quantity, *terms in HELD)

    # Black's formula may serve as the control, which leaves only rounding.
    assert answer["value"] == pytest.approx(value(), abs=4 * answer["rmse"] + 1e-8)
    (crash,) = answer["scenarios"]
    truth = value(-0.1, 0.05, 0.0025) - value()
    assert crash["pnl"] == pytest.approx(truth, abs=4 * crash["rmse"] + 1e-8)
    for name, stock in MARKET["assets"].items():
        truth = sum(q * black(model, *terms)[1] for model, q, *terms in HELD if model is stock)
        delta = answer["net_greeks"][name]["delta"]
        assert delta["value"] == pytest.approx(truth, abs=4 * delta["rmse"] + 1e-8)

    sent = {"content": Path("book.xlsx").read_bytes(), "headers": {"Content-Type": "text/csv"}}
    request = {
        "market": MARKET,
        "positions": server.client.post("/positions", **sent).json()["positions"],
        "scenarios": [{"id": "crash", "spot": -0.1, "volatility": 0.05, "rate": 0.0025}],
        "relative_epsilon": 2e-4,
        "greeks": ["delta"],
        "seed": 1,
        "time_limit": 100,
    }
    Path("request.json").write_text(json.dumps(request))
    posted = server.client.post("/risk", json=request).json()
    for each in (other, posted, run("risk", "request.json")[1]):
        assert list(each) == list(answer)
        for name in ("value", "rmse", "net_greeks", "scenarios", "positions"):
            assert each[name] == answer[name]


def test_a_workbook_has_the_totals_and_the_users_cells(run):
    flags = *FLAGS, "--greeks", "vega", "--scenarios", "shocks.csv"
    _, answer, _ = run("risk", "book.csv", *flags, "--out", "out.xlsx")
    written = sheets("out.xlsx")
    rows = written["positions"]
    assert [(row["id"], row["book_price"], row["desk"]) for row in rows] == [
        (row[0], *row[-2:]) for row in ROWS[1:]
    ]
    types = {cell.data_type for row in load_workbook("out.xlsx").active for cell in row}
    assert not types & {"f", "e"}
    assert sum(row["value"] for row in rows) == pytest.approx(written["total"][0]["value"])
    assert sum(row["pnl crash"] for row in rows) == pytest.approx(written["scenarios"][0]["pnl"])
    vega = answer["net_greeks"]["Acme"]["vega"]
    assert written["net greeks"][0] == pytest.approx({"asset": "Acme", "greek": "vega"} | vega)


def test_with_a_bad_row_no_total_passes_for_the_books(run):
    whole = run("risk", "book.csv", *FLAGS)[1]
    terms = "european", "call", 100, 1
    bad = [["x", "Nope", 1, *terms], ["y", "Acme|SX5E", 1, *terms], ["z", "Acme", "", *terms]]
    Path("book.csv").write_text(as_text([ROWS[0], *bad, *ROWS[1:]]))
    code, answer, said = run("risk", "book.csv", *FLAGS, "--out", "out.xlsx")
    assert (code, answer["converged"]) == (2, False)
    assert [answer[name] for name in ("value", "rmse", "net_greeks", "scenarios")] == [None] * 4
    assert answer["good_rows"]["value"] == whole["value"]
    assert [each["value"] for each in answer["positions"][:3]] == [None] * 3
    assert answer["positions"][3:] == whole["positions"]
    assert "row 2, column B (asset): names 'Nope'" in said
    assert "row 3, column B (asset): needs the correlation of Acme and SX5E" in said
    assert "row 4, column C (quantity): has nothing" in said
    (total,) = sheets("out.xlsx")["total"]
    assert total["value"] is None and total["good_rows_value"] == pytest.approx(whole["value"])
    assert "value of the good rows only" in run("risk", "book.csv", *FLAGS, terminal=True)[1]

    Path("book.csv").write_text(as_text([ROWS[0], *bad]))
    code, answer, _ = run("risk", "book.csv", *FLAGS, "--out", "out.xlsx")
    assert (code, answer["value"], answer["good_rows"]) == (2, None, None)


def test_a_terminal_has_a_desks_units(run):
    flags = *FLAGS, "--greeks", "vega,theta,rho"
    greeks = run("risk", "book.csv", *flags)[1]["net_greeks"]["SX5E"]
    shown = run("risk", "book.csv", *flags, terminal=True)[1]
    for name, unit, parts in (("vega", "point", 100), ("theta", "day", 365), ("rho", "bp", 1e4)):
        assert f"{name} per {unit}" in shown
        assert with_error(greeks[name]["value"] / parts, greeks[name]["rmse"] / parts) in shown


def test_a_market_of_fits_and_a_book_too_long_for_the_route(run):
    fit = {"model": A, "converged": False, "valuation_date": "2026-12-18", "quotes": [0] * 60_000}
    Path("fit.json").write_text(json.dumps(fit | {"quotes": []}))
    Path("market.json").write_text(json.dumps({"assets": {"Acme": fit}}))
    Path("book.csv").write_text("type,option,maturity\n" + "european,forward,2027-12-18\n" * 1001)
    code, answer, said = run("risk", "book.csv", *FLAGS)
    assert code == 0 and "Acme's fit did not converge" in said
    assert answer["value"] == pytest.approx(1001 * 100, abs=4 * answer["rmse"] + 1e-6)

    other = fit | {"valuation_date": "2026-12-17"}
    Path("market.json").write_text(json.dumps({"assets": {"Acme": "fit.json", "B": other}}))
    assert "--valuation-date: is required, as the fits differ" in run("risk", "book.csv", *FLAGS)[2]


@pytest.mark.parametrize(
    ("file", "text", "reason"),
    [
        ("shocks.csv", "id,spot\na,-5%\nb,-10\n", "--scenarios row 3 (spot): must be a decimal"),
        ("shocks.csv", "spot,asset\n1%,Nope\n", "--scenarios row 2 (asset): names 'Nope'"),
        ("shocks.csv", "spot,skew\n1%,2%\n", "--scenarios row 1, column B: 'skew' is not"),
        ("shocks.csv", "id,spot\na,#N/A\n", "--scenarios row 2, column B: '#N/A' is not a number"),
        ("market.json", "[]", "--market: must be as in"),
        ("market.json", '{"assets": ', "--market: The JSON breaks at line 1"),
        ("market.json", '{"assets": {"A": {}, "A": {}}}', "--market A: is repeated"),
        ("market.json", json.dumps({"assets": {"A": A | {"s0": -1}}}), "--market assets.A.s0: "),
        ("book.csv", "type,option,maturity\neuropean,forward,1\n", "has no column for asset"),
    ],
)
def test_a_fault_that_is_no_rows_is_named_by_its_file(run, file, text, reason):
    Path(file).write_text(text)
    code, answer, said = run("risk", "book.csv", *FLAGS, "--scenarios", "shocks.csv")
    assert (code, answer) == (2, "") and reason in said


def test_the_example(run):
    book, market, shocks = (
        EXAMPLES / f"book-{name}" for name in ("positions.csv", "market.json", "scenarios.csv")
    )
    flags = "--market", market, "--scenarios", shocks, "--epsilon", "0.1%", "--seed", 1
    code, answer, _ = run("risk", book, *flags)
    assert code == 0 and answer["request"]["positions"][0]["payoff"]["strike"] == 5400
    assert [each["scenarios"][1]["pnl"] != 0 for each in answer["positions"]] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("stored", "flags", "taken"),
    [
        ({"epsilon": 1}, ["--epsilon", "0,1 %"], [None, 0.001]),
        ({"epsilon": 1}, ["--epsilon", "35bp"], [None, 0.0035]),
        ({"Relative Epsilon": 0.01}, ["--epsilon", "0.5"], [0.5, None]),
        ({"relative_epsilon": 0.01}, [], [None, 0.01]),
    ],
)
def test_the_flag_replaces_either_epsilon(run, stored, flags, taken):
    payoff = {"type": "european", "option": "call", "strike": 100, "maturity": 1}
    Path("call.json").write_text(json.dumps({"payoff": payoff} | stored))
    for command in (["price"], ["solve", "--for", "strike", "--target", "9"]):
        request = run(*command, "call.json", "--model", "model.json", *flags)[1]["request"]
        assert [request["epsilon"], request["relative_epsilon"]] == taken


def test_price_takes_a_workbook_and_keeps_the_users_columns_after_ours(run):
    save("book.xlsx", [row[:1] + row[3:] for row in ROWS[:3]])
    flags = "--model", "model.json", "--epsilon", "2bp", "--seed", 1
    code, answer, _ = run("price", "book.xlsx", *flags, "--out", "out.csv")
    assert (code, answer["epsilon"], answer["relative_epsilon"]) == (0, None, 2e-4)
    header, first, _ = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["id", "price", "rmse", "converged", "warnings", "book_price", "desk"]
    assert first[-2:] == ["-2.5", "'=1+1"]
    run("price", "book.xlsx", *flags, "--out", "out.xlsx")
    second = sheets("out.xlsx")["results"][1]
    assert second["price"] == pytest.approx(black(A, -1, 99, 0.5)[0], abs=4 * 0.02)
    assert (second["strike"], second["initial"]) == (0.9, 110)


def test_the_route_names_bad_rows_and_limits_a_book(server):
    def post(text, query="", kind="text/csv"):
        headers = {"Content-Type": kind}
        return server.client.post(f"/positions{query}", content=text, headers=headers)

    header, row = "id,type,option,strike,maturity\n", "a,european,call,100,1\n"
    answer = post(header + "b,european,call,abc,1\n" + row, "?assets=Acme").json()
    assert (answer["rows"], answer["positions"][0]["asset"]) == ([3], "Acme")
    message = "row 2, column D (strike): 'abc' is not a number"
    assert answer["bad_rows"] == [{"row": 2, "id": "b", "messages": [message]}]
    assert "no column for asset" in post(header + row).json()["detail"]
    assert "1,000 rows" in post(header + row * 1001, "?assets=Acme").json()["detail"]
    assert post(header + row, kind="text/plain").status_code == 415
