"""`calibrate`, and `price` with its model. In this process, which saves a start for each."""

import io
import json
import re
import shlex
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import cli
from app.schemas.calibration import CalibrationResponse
from app.terminal import inputs, smiles
from tests.cases import SEEDED
from tests.server import PATIENCE

ROOT = Path(__file__).parents[2]
DAX = ROOT / "examples/dax-quotes.csv"
MARKET = ["--s0", "4468.17", "--r", "0.0357", "--valuation-date", "2002-07-05"]
SMILE = "maturity,strike,volatility\n1,90,0.23\n1,100,0.2\n1,110,0.18\n"
MODEL = {"type": "black_scholes", "s0": 100, "r": 0, "volatility": 0.2}
CALL = {"type": "european", "option": "call", "strike": 100, "maturity": 1}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Done(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def run(*arguments, out=io.StringIO, err=io.StringIO):
    with redirect_stdout(out()) as shown, redirect_stderr(err()) as said:
        code = cli.main([*map(str, arguments), "--time-limit", str(PATIENCE)])
    return Done(code, shown.getvalue(), said.getvalue())


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return save


@pytest.fixture(scope="module")
def dax():
    return run("calibrate", DAX, *MARKET).json()


def test_the_docs_go_from_quotes_to_a_notes_price(tmp_path, monkeypatch):
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    block = re.search(r"```sh\n(.*?)```", page, re.S)[1].replace("\\\n", "")
    fit, price = (shlex.split(line)[1:] for line in block.splitlines())
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    Path(fit[-1]).write_text(run(*fit[:-2]).out)
    assert Path("smiles.png").read_bytes().startswith(b"\x89PNG")
    answer = run(*price, "--seed", "0").json()
    assert answer["request"]["valuation_date"] == "2002-07-05"
    promised = float(re.search(r"^price +([\d.]+)", page, re.M)[1])
    assert abs(answer["price"] - promised) < 4 * answer["request"]["epsilon"]


def test_a_german_spreadsheet_on_standard_input_gives_the_same_model(dax, monkeypatch):
    text = DAX.read_text().replace(",", ";").replace(".", ",")
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text)
    text = re.sub(r"^(\d)(\d{3});", r"\1.\2;", text, flags=re.M)
    data = f"sep=;\nVolatilitäten\n\n{text}".replace("\n", "\r\n").encode("cp1252")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert run("calibrate", "-", *MARKET).json()["model"] == dax["model"]
    # The best fit under the day's curve has 177.2, and a flat rate is nearly as good.
    assert 104 * (100 * dax["rmse"]) ** 2 == pytest.approx(177.2, rel=0.02)


def test_flags_win_over_a_json_request(saved):
    quotes = [{"maturity": 1, "strike": k, "volatility": 0.4 - k / 500} for k in (90, 100, 110)]
    file = saved({"S0": 100, "r": 0.05, "DayCount": "act_365f", "quotes": quotes})
    flags = ["--r", "-0.01", "--day-count", "ACT/360", "--fixed", "kappa=2, RHO=-0.7", "--feller"]
    fit = run("calibrate", file, *flags).json()
    model = fit["model"]
    assert [model[name] for name in ("s0", "r", "kappa", "rho")] == [100, -0.01, 2, -0.7]
    assert fit["day_count"] == "act_360"
    assert model["sigma"] ** 2 <= 4 * model["theta"] * (1 + 1e-9)


@SEEDED
@given(
    st.dictionaries(st.sampled_from(["v0", "kappa", "rho"]), st.floats(-1, 9), min_size=1),
    st.sampled_from(["{}={}", " {} = {} "]),
)
def test_fixed_parameters_survive_the_flag(fixed, form):
    flag = ",".join(form.format(*pair) for pair in fixed.items())
    flags = {"s0": "4468", "valuation_date": "2002-07-05", "fixed": [flag.upper()]}
    read = inputs.for_calibration(str(DAX), flags).document["fixed"]
    assert {name: float(value) for name, value in read.items()} == fixed


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (SMILE, "", "--s0: is required"),
        (SMILE, "--s0 1,5", "--s0: has a comma"),
        (SMILE, "--s0 100 --r 3.5", "--r: is beyond ±1, so probably a percentage"),
        (SMILE, "--s0 100 --fixed kappa=2,5", "--fixed: must be names with values"),
        (SMILE, "--s0 100 --fixed kapa=2", "--fixed kapa: is not a known key; did you mean"),
        (SMILE, "--s0 100 --plot out.txt", "--plot: must be"),
        (SMILE + "\n1,-5,0.2", "--s0 100", "row 6, column B (strike): must be greater than 0"),
        (SMILE + "2027-03-19,100,0.2", "--s0 100", "--valuation-date: is required"),
        (
            "K,2027-03-19\n90,0.2\n100,0.2",
            "--s0 100 --valuation-date 2028-01-03",
            "row 1, column B (maturity): is before the valuation date",
        ),
        ('{"s0": 100,}', "", "The JSON breaks at line 1"),
        ("PK\x03\x04", "--s0 100", "save as CSV"),
    ],
)
def test_a_fault_is_named_by_its_flag_or_its_row(saved, text, flags, said):
    done = run("calibrate", saved(text), *flags.split())
    assert (done.code, done.out) == (2, "")
    assert said in done.err


def test_a_terminal_gets_a_summary_with_rows_and_plain_text(saved):
    prices = "".join(f"1,{k},call,{p}\n" for k, p in [(90, 14.5), (100, 8), (110, 3.5), (80, 1)])
    file = saved(f"T,K,option,price,[bold]\x1b[2J\n{prices}")
    done = run("calibrate", file, "--s0", 100, out=Terminal)
    assert done.code == 0
    assert re.search(r"rmse 0\.\d\d, worst .*converged", done.out)
    assert "row 5 " in done.out and "quotes.3" not in done.out
    assert r"columns not used: '[bold]\x1b[2J'" in done.err
    redirected = run("calibrate", file, "--s0", 100, err=Terminal)
    assert "row 5 " in redirected.err and redirected.json()["quotes"][3]["volatility"] is None


@pytest.mark.parametrize(("maturities", "panels"), [(1, 1), (70, 64)])
def test_any_number_of_smiles_is_drawn(dax, tmp_path, monkeypatch, maturities, panels):
    quotes = [dax["quotes"][0] | {"maturity": i + 1, "years": i + 1} for i in range(maturities)]
    quotes[-1] |= {"volatility": None, "fitted_volatility": None}
    drawn = []
    monkeypatch.setattr(smiles.Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    smiles.draw_smiles(CalibrationResponse.model_validate(dax | {"quotes": quotes}), tmp_path)
    titles = [axes.get_title() for axes in drawn[0].axes]
    assert (len(set(titles)), titles[0], titles[-1]) == (panels, "1y", f"{maturities}y")


@pytest.mark.parametrize(
    "content", [CALL, [CALL], {"payoff": CALL, "epsilon": 5, "model": MODEL | {"s0": 1}}]
)
def test_a_model_file_completes_a_payoff_or_a_request(saved, content):
    flags = ["--model", saved(MODEL, "model"), "--epsilon", 0.01, "--greeks", "delta, Vega"]
    answer = run("price", saved(content), *flags, "--seed", 0).json()
    (result,) = answer.get("results", [answer])
    assert result["price"] == pytest.approx(7.96557, abs=0.04)  # Black's formula
    assert result["greeks"]["vega"]["value"] == pytest.approx(39.695, rel=0.04)


def test_a_long_fit_gives_its_clock_as_the_default(dax, saved):
    fit = saved(dax | {"day_count": "act_360", "quotes": dax["quotes"] * 100}, "fit")
    arguments = ["price", saved(CALL | {"maturity": "2003-07-05"}), "--model", fit, "--epsilon", 5]
    done = run(*arguments)
    assert (done.json()["request"]["day_count"], done.err) == ("act_360", "")
    later = run(*arguments, "--valuation-date", "2002-07-08")
    assert later.json()["request"]["valuation_date"] == "2002-07-08"
    assert "was fitted with valuation_date 2002-07-05" in later.err


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("", "--model: The JSON breaks"),
        ([1], "--model: must be a model"),
        (MODEL | {"s0": -1}, "model.s0: must be greater"),
        (MODEL, "--epsilon: is required"),
    ],
)
def test_a_bad_model_file_is_named(saved, model, said):
    done = run("price", saved(CALL), "--model", saved(model, "model"))
    assert done.code == 2 and said in done.err
