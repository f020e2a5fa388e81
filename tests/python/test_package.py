"""`import mlmc_pricer`, against Black's formula and against the service."""

import json
import math
import random
import runpy
import sys
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import engine
import mlmc_pricer
from mlmc_pricer import InvalidInput

EXAMPLES = Path(__file__).parents[2] / "examples"
CHAIN = EXAMPLES / "acme-chain.csv"
CHAIN_MODEL = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.35, "rho": -0.7}
TODAY = date(2027, 1, 4)
MODEL = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
PUT = {"type": "european", "option": "put", "strike": 90, "maturity": 1}
ASIAN = {"type": "asian", "option": "call", "strike": 100, "maturity": "2027-12-17"}
QUICK = {"epsilon": 0.01, "seed": 0, "valuation_date": TODAY.isoformat()}

MARKET = {"assets": {"SPX": MODEL, "Sx5e": MODEL | {"s0": 50, "volatility": 0.3}}}
TRADES = pd.DataFrame(
    [
        ("a", "SPX", 10, "european", "call", 105, 1.0),
        ("b", "SPX", -4, "european", "put", 90, 0.5),
        ("c", "Sx5e", 25, "european", "put", 48.125, 2.0),
    ],
    columns=["id", "asset", "quantity", "type", "option", "strike", "maturity"],
)
POSITIONS = [
    {"asset": row.pop("asset"), "quantity": row.pop("quantity"), "payoff": row}
    for row in TRADES.to_dict("records")
]
CRASH = {"id": "crash", "spot": -0.1, "volatility": 0.05}
BOOK = QUICK | {"greeks": ["delta"], "scenarios": [CRASH]}


def numbers(response):
    body = response if isinstance(response, dict) else json.loads(response.to_json())
    request = body.get("request", {}) | {"time_limit": None}
    return body | {"elapsed_seconds": None, "request": request}


def black(trade, spot=0.0, volatility=0.0):
    """A position's value and delta."""
    model, sign = MARKET["assets"][trade.asset], 1 if trade.option == "call" else -1
    s, k = model["s0"] * (1 + spot), trade.strike * math.exp(-model["r"] * trade.maturity)
    width = (model["volatility"] + volatility) * math.sqrt(trade.maturity)
    d1, cdf = math.log(s / k) / width + width / 2, NormalDist().cdf
    delta = sign * cdf(sign * d1)
    return trade.quantity * np.array([s * delta - sign * k * cdf(sign * (d1 - width)), delta])


@pytest.fixture(scope="module")
def fit():
    return mlmc_pricer.calibrate(CHAIN)


@pytest.fixture(scope="module")
def book():
    return mlmc_pricer.risk(MARKET, POSITIONS, **BOOK)


@pytest.mark.parametrize("as_written", [False, True])
def test_a_book_of_europeans_gives_blacks_value_delta_and_scenario(as_written):
    book = mlmc_pricer.risk(MARKET, TRADES, **BOOK, variance_reduction=not as_written)
    trades, rounding = list(TRADES.itertuples()), 1e-9
    value = sum(black(trade)[0] for trade in trades)
    assert book.converged and abs(book.value - value) < 4 * book.rmse + rounding
    for asset in MARKET["assets"]:
        true = sum(black(trade)[1] for trade in trades if trade.asset == asset)
        delta = book.net_greeks[asset]["delta"]
        assert abs(delta.value - true) < 4 * delta.rmse + rounding
    pnl = sum(black(trade, -0.1, 0.05)[0] for trade in trades) - value
    assert abs(book.scenarios[0].pnl - pnl) < 4 * book.scenarios[0].rmse + rounding


def test_a_book_is_alike_over_http_from_files_and_on_two_cores(book, server, tmp_path):
    served = server.price({"market": MARKET, "positions": POSITIONS} | BOOK, "/risk")
    assert numbers(book) == numbers(served)
    TRADES.to_csv(tmp_path / "book.csv", index=False)
    TRADES.to_excel(tmp_path / "book.xlsx", index=False)
    pd.DataFrame([CRASH]).to_csv(tmp_path / "shocks.csv", index=False)
    (tmp_path / "market.json").write_text(json.dumps(MARKET))
    for market, positions, more in [
        (MARKET, TRADES.set_index("id"), {"workers": 2, "scenarios": pd.DataFrame([CRASH])}),
        (MARKET, tmp_path / "book.xlsx", {"scenarios": tmp_path / "shocks.csv"}),
        (tmp_path / "market.json", str(tmp_path / "book.csv"), {}),
    ]:
        assert numbers(mlmc_pricer.risk(market, positions, **BOOK | more)) == numbers(served)


@pytest.mark.parametrize(
    ("function", "route", "fields"),
    [
        (mlmc_pricer.price, "/price", {"payoff": ASIAN, "greeks": ["delta"]}),
        (mlmc_pricer.price_batch, "/price/batch", {"payoffs": [ASIAN, PUT]}),
        (mlmc_pricer.solve, "/solve", {"payoff": ASIAN, "solve_for": "strike", "target": 3}),
    ],
)
def test_each_function_gives_its_routes_response(server, function, route, fields):
    request = {"model": MODEL} | QUICK | fields
    result = function(**request)
    assert numbers(result) == numbers(server.price(request, route))
    assert result.request.time_limit is None and len(result.to_frame()) > 0
    assert len(repr(result)) < 100 and str(result) == repr(result)


def test_a_fit_finds_the_chains_model_from_a_file_or_a_frame(fit, server):
    assert (fit.model.s0, fit.valuation_date, fit.inside_spread) == (100, TODAY, 1)
    assert {name: getattr(fit.model, name) for name in CHAIN_MODEL} == pytest.approx(
        CHAIN_MODEL, rel=0.05
    )
    frame = pd.read_csv(CHAIN, parse_dates=["quote_date", "expiry"])
    assert mlmc_pricer.calibrate(frame).model == fit.model
    quotes = frame.rename(columns={"expiry": "maturity"}).iloc[:, 2:].to_dict("records")
    listed = mlmc_pricer.calibrate(quotes, s0=100, valuation_date=TODAY)
    request = {"quotes": quotes, "s0": 100, "valuation_date": TODAY}
    served = server.price(json.loads(json.dumps(request, default=str)), "/calibrate")
    assert numbers(listed) == numbers(served)
    assert len(fit.to_frame()) == len(fit.quotes) and len(fit.to_frame("forwards")) == 4


def test_keywords_win_over_a_file():
    curve = {"times": (1, 2), "rates": np.array([0.03, 0.03])}
    held = mlmc_pricer.calibrate(CHAIN, r=curve, fixed={"kappa": 2}, max_maturity=date(2028, 1, 1))
    assert (held.model.kappa, held.model.r.rates, len(held.forwards)) == (2, [0.03, 0.03], 3)


def test_a_fit_stands_for_its_model_and_brings_its_date(fit, tmp_path, caplog):
    (path := tmp_path / "fit.json").write_text(fit.to_json())
    expected = mlmc_pricer.price(fit.model, ASIAN, **QUICK).price
    for model in (fit, fit.to_dict(), path, str(path)):
        assert mlmc_pricer.price(model, ASIAN, epsilon=0.01, seed=0).price == expected
        book = mlmc_pricer.risk(
            {"assets": {"A": model}}, [{"asset": "A", "payoff": ASIAN}], epsilon=0.01, seed=0
        )
        assert abs(book.value - expected) < 0.06
    assert not caplog.text
    mlmc_pricer.price(fit, ASIAN, epsilon=0.1, valuation_date=date(2027, 1, 5))
    assert "fitted with valuation_date 2027-01-04" in caplog.text


def test_any_form_of_a_value_is_read_alike():
    rng = random.Random(0)
    days = [str, pd.Timestamp, np.datetime64, lambda day: pd.Timestamp(day, tz="Asia/Tokyo")]
    lists = [tuple, pd.to_datetime, pd.Series, lambda each: np.array(each, "datetime64[ns]")]
    for _ in range(12):
        fixings = sorted(TODAY + timedelta(n) for n in rng.sample(range(1, 900), 3))
        terms = {"strike": rng.randrange(800, 1200) / 10, "maturity": fixings[-1]}
        varied = {
            "strike": rng.choice([np.float32, np.float64, np.array])(terms["strike"]),
            "maturity": rng.choice(days)(fixings[-1]),
            "fixings": rng.choice(lists)(fixings),
        }
        options = QUICK | {"epsilon": 1, "seed": np.int64(3)}
        read = mlmc_pricer.price(MODEL, ASIAN | varied, **options).request.payoff
        assert (read.strike, read.maturity, read.fixings) == (*terms.values(), fixings)


def test_a_frames_cells_may_be_lists_dates_and_gaps():
    payoffs = [
        ASIAN | {"fixings": 12},
        ASIAN | {"fixings": [date(2027, 6, 1), date(2027, 12, 17)]},
        ASIAN | {"maturity": 2, "fixings": [2.0]},
        ASIAN | {"fixings": {"first": "2027-03-17", "every": "3m"}},
        PUT | {"maturity": pd.Timestamp("2027-06-17")},
    ]
    market = {"assets": {"SPX": MODEL}}
    for some in (payoffs, payoffs[::4]):
        listed = mlmc_pricer.risk(market, [{"asset": "SPX", "payoff": p} for p in some], **QUICK)
        framed = mlmc_pricer.risk(market, pd.DataFrame(some), **QUICK)
        assert [each.price for each in framed.positions] == [e.price for e in listed.positions]


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"payoff": PUT | {"option": "cal"}}, "payoff.option", "'call'"),
        ({"payoff": PUT | {"strike": np.nan}}, "payoff.strike", "finite"),
        ({"payoff": PUT | {"strike": 10**400}}, "payoff.strike", "finite"),
        ({"payoff": PUT | {"maturity": pd.NaT}}, "payoff.maturity", "missing"),
        ({"payoff": PUT | {"maturity": np.timedelta64(3, "D")}}, "payoff.maturity", "timedelta"),
        ({"valuation_date": datetime(2027, 1, 4, 9)}, "valuation_date", "time of day"),
        ({"model": "no such.json"}, "model", "no such.json"),
        ({"model": "~no one/\0"}, "model", "cannot read"),
        ({"payoff": TRADES}, "payoff", "DataFrame"),
        ({"model": CHAIN}, "model", "JSON"),
        ({"model": engine.BlackScholes(s0=1, r=0, volatility=0.2)}, "model", "engine"),
        ({"epsilom": 1}, "epsilom", "epsilon"),
        ({"epsilon": None}, "epsilon", "required"),
        ({"time_limit": 0}, "time_limit", "greater than 0"),
        ({"workers": 0}, "workers", "all"),
    ],
)
def test_bad_input_names_its_field(change, field, words):
    with pytest.raises(InvalidInput, match=words) as raised:
        mlmc_pricer.price(**{"model": MODEL, "payoff": PUT} | QUICK | change)
    assert raised.value.field == field


def test_a_fault_of_quotes_names_a_keyword_and_no_flag():
    with pytest.raises(InvalidInput, match="\nvaluation_date: is required") as raised:
        mlmc_pricer.calibrate(EXAMPLES / "dax-quotes.csv")
    assert raised.value.field == "s0" and "--" not in str(raised.value)


def test_the_frames_add_up_to_the_totals(book):
    positions = book.to_frame()
    assert list(positions.id) == list(TRADES.id)
    assert positions.value.sum() == pytest.approx(book.value)
    assert positions.pnl_crash.sum() == pytest.approx(book.to_frame("scenarios").pnl[0])
    net = (positions.delta * positions.quantity).groupby(positions.asset).sum()
    assert dict(net) == pytest.approx(dict(book.to_frame("greeks").set_index("asset").value))


def test_a_bad_row_spares_the_others_and_leaves_no_total(caplog):
    trades = TRADES.set_axis([30, 10, 20]).assign(asset=["NDX", "SPX", "Sx5e"])
    book = mlmc_pricer.risk(MARKET, trades, **BOOK)
    assert (book.value, book.rmse, book.net_greeks, book.scenarios) == (None,) * 4
    assert not book.converged and book.to_dict()["value"] is None and "no totals" in repr(book)
    assert book.good_rows.value == mlmc_pricer.risk(MARKET, POSITIONS[1:], **BOOK).value
    frame = book.to_frame()
    assert dict(frame.value.isna()) == {30: True, 10: False, 20: False}
    assert "row 2" in frame.warnings[30] and "NDX" in frame.warnings[30] and "NDX" in caplog.text
    with pytest.raises(InvalidInput, match="no totals"):
        book.to_frame("greeks")
    with pytest.raises(InvalidInput, match=r"positions: row 2.*NDX"):
        mlmc_pricer.risk(MARKET, trades[:1], **BOOK)
    with pytest.raises(InvalidInput, match=r"positions\.0\.asset"):
        mlmc_pricer.risk(MARKET, [POSITIONS[0] | {"asset": "NDX"}], **BOOK)


def test_a_result_that_fell_short_says_so(counted_time):
    result = mlmc_pricer.price(MODEL, ASIAN, **QUICK | {"epsilon": 1e-9, "time_limit": 10})
    assert "NOT CONVERGED" in repr(result) and "time_limit" in repr(result)


def test_only_a_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = mlmc_pricer.price(MODEL, PUT, **QUICK)
    assert result.greeks is None
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


def test_the_example_goes_from_a_chain_to_risk_in_15_lines(capsys):
    script = EXAMPLES / "chain_to_risk.py"
    assert len(script.read_text().splitlines()) <= 15
    book = runpy.run_path(script)["book"]
    assert book.converged and "knock-in" in capsys.readouterr().out
    chain = pd.read_csv(CHAIN).set_index(["option", "strike", "expiry"])
    put, quote = book.positions[0], chain.loc["put", 90, "2027-12-17"]
    assert quote.bid - 4 * put.rmse < put.price < quote.ask + 4 * put.rmse
