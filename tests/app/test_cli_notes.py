"""Notes as their issuers write them, solved for and booked from the command line."""

import json
import re
from pathlib import Path

import pytest

from app.cli import main
from app.examples import PRICE, SOLVE
from tests.app.test_book_sheets import saved
from tests.app.test_cli import on_a_terminal

ROOT = Path(__file__).parents[2]
TERM_SHEET = ROOT / "examples/quanto-worst-of.json"
PHOENIX = PRICE["phoenix"]["value"]


@pytest.fixture
def command(capsys, tmp_path):
    """Runs a command in which a dict stands for a file of JSON, and bytes for a book."""

    def as_text(index, argument):
        if not isinstance(argument, dict | bytes):
            return str(argument)
        is_book = isinstance(argument, bytes)
        path = tmp_path / f"{index}.{'csv' if is_book else 'json'}"
        path.write_bytes(argument if is_book else json.dumps(argument).encode())
        return str(path)

    def run(*arguments, code=0):
        exit_code = main([as_text(*each) for each in enumerate(arguments)])
        out, err = capsys.readouterr()
        assert exit_code == code, err
        return err if code else json.loads(out)

    return run


def test_the_term_sheet_in_the_docs_is_the_example_and_solves_to_par(command):
    request = json.loads(TERM_SHEET.read_text())
    page = (ROOT / "docs/term-sheet.md").read_text("utf-8")
    clauses = re.findall(r"\| `(\".*)` \|$", page.partition("## The market")[0], re.M)
    assert json.loads(f"{{{', '.join(clauses)}}}") == request["payoff"]

    solved = command("solve", TERM_SHEET, "--for", "coupon", "--target", 1000)
    for name, value, error in [
        ("price", *map(command("price", TERM_SHEET).get, ("price", "rmse"))),
        ("coupon", solved["value"], solved["value_rmse"]),
    ]:
        assert abs(float(re.search(rf"^{name} +(\S+) ±", page, re.M)[1]) - value) < 4 * error
    request["payoff"]["coupon"] = solved["value"]
    again = command("price", request, "--seed", 2)
    assert again["warnings"] == [] and abs(again["price"] - 1000) < 4 * request["epsilon"]


def test_solve_takes_a_model_and_a_bare_payoff(command):
    model = {"type": "black_scholes", "s0": 100, "r": 0.05, "volatility": 0.2}
    call = {"type": "european", "option": "call", "maturity": 1}
    flags = "--for", "strike", "--target", 10.450584, "--epsilon", 0.001, "--seed", 0
    solved = command("solve", call, "--model", model, *flags)  # Black-Scholes at the money
    assert solved["value"] == pytest.approx(100, abs=0.01)


def test_a_terminal_gets_the_value_and_its_error(tmp_path):
    request = SOLVE["solve-coupon"]["value"] | {"seed": 0}
    code, shown = on_a_terminal(tmp_path, request, command="solve")
    assert code == 0 and re.search(r"coupon +0\.0\d+ ± 0\.000\d+\s+price +100\.0+ ±", shown)


@pytest.mark.parametrize(
    ("file", "flags", "said"),
    [
        (PHOENIX, ["--target", 100], "--for: is required"),
        (PHOENIX, ["--for", "coupon"], "--target: is required"),
        (PHOENIX, ["--for", "strike", "--target", 100], "--for: must be one of"),
        (PHOENIX, ["--for", "coupon", "--target", 50], "--target: cannot be reached"),
        ({"payoffs": []}, [], "for one payoff"),
        (b"type,maturity\neuropean,1\n", [], "for one payoff"),
    ],
)
def test_solve_names_the_flag_at_fault(command, file, flags, said):
    assert said in command("solve", file, *flags, code=2)


def test_a_book_prices_its_cells_as_their_json_would(command):
    days = ["2026-10-15", "2027-04-15", "2027-10-15"]
    listed = {"observations": ("|".join(days), days), "maturity": days[-1]}
    rows = [
        listed
        | {
            "type": "autocallable",
            "initial": 100,
            "autocall_barrier": "none",
            "coupon": ("1% 2% 3%", [0.01, 0.02, 0.03]),
            "memory": True,
            "missed_coupons": 1,
            "missed_amount": ("1.5%", 0.015),
            "payments": "3d",
            "knock_in_barrier": ("90%", 0.9),
            "put_gearing": ("125%", 1.25),
            "protection": ("70%", 0.7),
            "bonus": ("4%", 0.04),
            "participation": ("150%", 1.5),
            "upside_strike": ("105%", 1.05),
            "upside_cap": ("20%", 0.2),
            "funding_spread": ("50bp", 0.005),
        },
        listed
        | {
            "type": "variance",
            "option": "forward",
            "strike": 0.04,
            "start": days[0],
            "annualisation": 2,
            "cap": 0.25,
            "past_variance": 0.05,
            "past_observations": 1,
        },
        {"type": "touch", "option": "no_touch", "kind": "up", "barrier": 110, "maturity": 1}
        | {"cash": 10, "window": ("3m|6m", [0.25, 0.5])},
    ]

    def form(row, side):
        return {key: cell[side] if isinstance(cell, tuple) else cell for key, cell in row.items()}

    headings = list(dict.fromkeys(key for row in rows for key in row))
    book = saved([headings, *(map(form(row, 0).get, headings) for row in rows)])
    model = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
    flags = "--model", model, "--epsilon", 0.01, "--seed", 0, "--valuation-date", "2027-01-15"
    batch = command("price", {"payoffs": [form(row, 1) for row in rows]}, *flags)
    prices = [each["price"] for each in command("price", book, *flags)["results"]]
    assert prices == pytest.approx([each["price"] for each in batch["results"]], abs=0.04)
