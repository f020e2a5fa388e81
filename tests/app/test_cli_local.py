"""The command line under a local volatility, a leverage and mixed assets."""

import json

import pytest

from app import cli
from app.examples import CALIBRATION, PRICE
from app.schemas.calibration import CalibrationResponse
from app.terminal import inputs, smiles, tables
from tests.app.test_cli_calibrate import CALL, DAX, MARKET, Terminal, run
from tests.server import PATIENCE

MODELS = ("local-volatility", "leverage", "mixed-assets")


def saved(path, document):
    path.write_text(json.dumps(document))
    return path


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    monkeypatch.setattr(smiles.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    return figures


@pytest.fixture
def quotes(tmp_path):
    return saved(tmp_path / "quotes.json", CALIBRATION["calibrate-surface"]["value"])


def test_a_local_volatility_is_fitted_drawn_and_priced_with(quotes, tmp_path, drawn, capsys):
    fit = run("calibrate", quotes, "--type", "local_volatility", "--plot", "fit.png").json()
    *panels, grid = drawn[0].axes
    assert (len(panels), len(grid.lines), grid.get_ylabel()) == (4, 4, "local volatility")
    tables.show(CalibrationResponse.model_validate(fit))
    table = capsys.readouterr().out
    assert "at the money" in table and "kappa" not in table and table.count("\n") < 20

    call, model = saved(tmp_path / "call.json", CALL), saved(tmp_path / "fit.json", fit)
    answer = run("price", call, "--model", model, "--epsilon", 0.02, "--seed", 0).json()
    assert answer["implied_volatility"] == pytest.approx(0.195, abs=0.003)


def test_a_leverage_is_drawn_and_summed_up_beside_hestons_parameters(quotes, drawn, capsys):
    fit = run("calibrate", quotes).json() | {"model": PRICE["leverage"]["value"]["model"]}
    response = CalibrationResponse.model_validate(fit)
    smiles.draw_smiles(response, quotes)
    assert drawn[0].axes[-1].get_ylabel() == "leverage"
    tables.show(response)
    table = capsys.readouterr().out
    assert "kappa" in table and "leverage 0.95 to 1.00 at the money; 10 values" in table


@pytest.mark.parametrize("flags", ["--type sabr", "--type local_stochastic --mixing 2"])
def test_a_bad_type_or_mixing_is_named_by_its_flag(flags):
    done = run("calibrate", DAX, *MARKET, *flags.split())
    assert done.code == 2 and f"{flags.split()[-2]}: " in done.err


def test_a_leverage_gets_more_time_unless_a_limit_is_given(quotes):
    def limit(**flags):
        return inputs.for_calibration(str(quotes), flags).document.get("time_limit")

    assert (limit(), limit(type="local_stochastic")) == (None, 120)
    assert limit(type="local_stochastic", time_limit="5") == "5"


@pytest.mark.parametrize("name", MODELS)
def test_greeks_of_a_trade_and_of_a_book(name, tmp_path):
    model = PRICE[name]["value"]["model"]
    call = CALL | ({"underlying": "min"} if "assets" in model else {})
    greeks = "delta,vega" if "surface" in model else "delta,d_v0"
    flags = ["--model", saved(tmp_path / "model.json", model), "--greeks", greeks]
    flags += ["--epsilon", 0.2, "--greek-tolerance", 0.3, "--seed", 0]
    (book := tmp_path / "book.csv").write_text(
        f"{','.join(call)}\n{','.join(map(str, call.values()))}"
    )
    for file in (saved(tmp_path / "call.json", call), book):
        done = run("price", file, *flags, out=Terminal)
        assert done.code == 0, done.err
        assert all(greek in done.out for greek in greeks.split(","))


@pytest.mark.parametrize("name", MODELS)
def test_a_study(name, tmp_path, capsys):
    model = PRICE[name]["value"]["model"]
    call = CALL | ({"underlying": "min"} if "assets" in model else {})
    request = {"model": model, "payoff": call, "max_level": 3, "epsilons": [0.5], "seed": 0}
    file = saved(tmp_path / "study.json", request | {"time_limit": PATIENCE})
    assert cli.main(["study", str(file)]) == 0
    assert json.loads(capsys.readouterr().out)["levels"]
