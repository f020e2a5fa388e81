"""Chains, vendors' grids and workbooks: the known model's forwards and parameters, or the cause."""

import io
import re
import zipfile
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.problems import Problem
from app.sheets import workbook
from app.sheets.quotes import read_quotes
from app.sheets.quotes.symbols import contract_of
from app.terminal import smiles
from tests.app import chains
from tests.app.test_cli_calibrate import Terminal, run
from tests.cases import SEEDED

MARKET = ["--s0", chains.SPOT, "--valuation-date", chains.TODAY]
CHAIN = "expiry,strike,type,bid,ask\n"


def read(text, **settled):
    return read_quotes(text.encode(), **settled)


def calibrate(tmp_path, content, *flags, **streams):
    (tmp_path / "quotes").write_bytes(content if isinstance(content, bytes) else content.encode())
    return run("calibrate", tmp_path / "quotes", *flags, **streams)


@pytest.mark.parametrize(
    ("layout", "flags"),
    [(chains.cboe, []), (chains.yfinance, MARKET), (chains.deribit, []), (chains.workbook, [])],
)
def test_each_layout_gives_the_model_back(tmp_path, layout, flags):
    fit = calibrate(tmp_path, layout(), *flags).json()
    assert {name: fit["model"][name] for name in chains.HESTON} == pytest.approx(
        chains.HESTON, 0.02
    )
    for found, expiry in zip(fit["forwards"], chains.EXPIRIES, strict=True):
        assert found["forward"] == pytest.approx(chains.forward(expiry), abs=0.1)
    assert fit["forwards"][-1]["discount"] == pytest.approx(0.9226, abs=1e-3)


def test_flags_settle_what_a_file_cannot_and_win_over_it(tmp_path):
    expiry = chains.EXPIRIES[0]
    assert "--expiry: is required" in calibrate(tmp_path, chains.nse(), *MARKET).err
    fit = calibrate(tmp_path, chains.nse(), *MARKET, "--expiry", expiry).json()
    assert fit["forwards"][0]["forward"] == pytest.approx(chains.forward(expiry), abs=0.1)
    fit = calibrate(tmp_path, chains.workbook(), "--r", 0.01, "--s0", 2010).json()
    assert (fit["model"]["r"], fit["model"]["s0"]) == (0.01, 2010)
    assert fit["forwards"][0]["forward"] == pytest.approx(chains.forward(expiry), abs=0.01)
    fit = calibrate(tmp_path, chains.cboe(), "--min-maturity", "6m", "--max-strike", 2200).json()
    used = [quote for quote in fit["quotes"] if quote["fitted_volatility"]]
    assert min(q["years"] for q in used) > 0.5 and max(q["strike"] for q in used) == 2200


def test_the_summary_is_short_and_the_picture_has_bids_and_asks(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(smiles.Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    done = calibrate(tmp_path, chains.yfinance("AAPL"), *MARKET, "--plot", "a.png", out=Terminal)
    assert "left out: " in done.out and len(done.out.splitlines()) < 30
    assert "columns used: 'contractSymbol'" in done.err and "American" in done.err
    assert {line.get_label() for line in drawn[0].axes[0].lines} == {"bid", "ask", "model"}


def test_bad_rows_are_counted_by_reason():
    day, now = chains.EXPIRIES[0], f"{chains.TODAY} 10:00"
    rows = [
        [chains.occ(chains.TODAY, 2000, "call"), now, 2000, 1, 1, 2],
        [chains.occ(day, 2050, "call"), "2026-11-02 10:00", 2050, 1, 500, 501],
        [chains.occ(day, 2150, "call"), now, 2150, 1, "#REF!", 2],
        [chains.occ(day, 2250, "call"), now, 2250, 1, 0, 99999],
        [chains.occ(day, 2350, "call"), now, 2350, 1, "-", ""],
        [chains.occ(day, 2000, "call", "SPXQ"), now, 2000, 1, 90, 91],
    ]
    sheet = read(chains.yfinance() + chains.as_text(rows), valuation_date=chains.TODAY)
    assert sheet.quotes == read(chains.yfinance()).quotes
    reasons = ("expired", "stale", "unreadable", "placeholder", "no quote", "other settlement")
    assert sheet.left_out == dict.fromkeys(reasons, 1)


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Strike,Put Bid,Put Ask,callBid,callAsk\n2027-06-18,90,1,2,11,12",
        "[EXPIRE_DATE],[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]\n2027-06-18 16:00,11,12,90,1,2",
        "PUTS,,,,CALLS\nexpiry,bid,ask,strike,bid.1,ask.1\n2027-06-18T08:00:00Z,1,2,90,11,12",
        "Calls,Bid,Ask,Puts,Bid,Ask\n27 Jun (SPX2718F90-E),11,12,27 Jun (SPX2718R90-E),1,2",
        "expiry,type,strike,bid,ask,\n2027-06-18,C,90,11,12,0\n2027-06-18,P,90,1,2,1",
        "exdate,cp_flag,strike,best_bid,best_offer\n20270618,C,90,11,12\n20270618,P,90,1,2",
    ],
)
def test_sides_are_told_by_what_the_columns_mean(text):
    quotes = read(text).quotes
    assert {(q["maturity"], q["strike"]) for q in quotes} == {("2027-06-18", 90)}
    assert {q["option"]: (q["bid"], q["ask"]) for q in quotes} == {"call": (11, 12), "put": (1, 2)}


def test_a_price_serves_where_no_bid_does_and_then_a_volatility():
    header = "symbol,bid,ask,lastPrice,impliedVolatility\nSPX270618C00090000,"
    assert read(header + "0,0,11.5,0.2").quotes[0]["price"] == 11.5
    assert read(header + "0,0,0,20.5").quotes[0]["volatility"] == 0.205


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{CHAIN}03/04/2027,100,C,1,2", "may be 2027-04-03 or 2027-03-04"),
        (f"{CHAIN}30,100,C,1,2", "write 30d"),
        (CHAIN + "1y,100,C,high,2\n" * 3, "row 2, column D (bid): 'high' is not a number"),
        (CHAIN + "".join(f"1y,{k},C,{k},{k}\n" for k in range(90, 99)), "are they swapped?"),
        (f"date,{CHAIN}2027-01-04,1y,90,C,1,2\n2027-01-05,1y,90,C,1,2", "one of the file's days"),
        ("symbol,bid,ask\n" + "A270618C90,1,2\nMSFT270618C90,1,2\n" * 3, "several underlyings"),
        ("expiry,10%,25%,50%\n1y,20,21,22", "are they deltas?"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_cannot_be_read_has_one_message(text, said):
    with pytest.raises(Problem, match=re.escape(said)) as raised:
        read(text, spot=100)
    assert len(raised.value.details.errors) == 1


@SEEDED
@given(
    st.dates(date(2001, 1, 1), date(2099, 1, 1)),
    st.integers(1, 99_999),
    st.sampled_from(chains.SIDES),
    st.sampled_from(
        ["SPXW{0:%y%m%d}{2}{1:05d}000", "F  {0:%y%m%d}{2}{1}", "BTC-{0:%d%b%y}-{1}-{2}"]
    ),
)
def test_a_symbol_gives_its_terms(expiry, strike, option, form):
    assert contract_of(form.format(expiry, strike, option[0]))[1:4] == (expiry, option, strike)


@SEEDED
@given(st.permutations(range(5)), st.sampled_from([",.", ";,", "\t."]))
def test_the_order_of_columns_does_not_matter(order, marks):
    lines = chains.deribit().splitlines()[:19]
    rows = [[line.split(",")[i].replace(".", marks[1]) for i in order] for line in lines]
    sheet, clean = read("\n".join(map(marks[0].join, rows))), read("\n".join(lines))
    assert (sheet.quotes, sheet.market) == (clean.quotes, clean.market)


@SEEDED
@given(st.booleans(), st.booleans())
def test_a_grid_may_be_turned_and_be_of_the_forward(turned, of_forward):
    rows = [["Expiry", "Forward", "90%", "ATM"], ["6m", 104, 25, 20], ["1y", 110, 24, 21]]
    text = chains.as_text(zip(*rows, strict=True) if turned else rows)
    sheet = read(text, spot=100, moneyness="forward" if of_forward else None)
    last = {"maturity": 1, "strike": 110 if of_forward else 100, "volatility": 0.21}
    assert sheet.quotes[-1] == last and len(sheet.quotes) == 4


CELLS = ["", "0", "-1", "1,5", "90", "4.500", "90%", "ATM", "1e999", "3m", "2027-03-19", "C", "x"]
CELLS += ["SPX270618C00090000", "ETH-31FEB27-90-P", "1704712781414", "bid", "0001-01-01"]
HEADERS = ["expiry;strike;type;bid;ask", "symbol;last;date;spot", "bid;ask;strike;bid;ask;dte"]
HEADERS += ["expiry;fwd;rate;90%;100%", "moneyness;3m;1y", "symbol;iv;lastTradeDate"]


@SEEDED
@given(st.sampled_from(HEADERS), st.lists(st.lists(st.sampled_from(CELLS), max_size=6), max_size=4))
def test_any_cells_give_quotes_or_a_problem(header, rows):
    with suppress(Problem):
        assert read("\n".join([header, *map(";".join, rows)]), spot=100).quotes


SAVED = chains.workbook([["maturity", "strike", "vol"], [0.125, 100, 0.205]])


@SEEDED
@given(st.integers(4, len(SAVED) - 1), st.integers(0, 255))
def test_a_damaged_workbook_gives_its_quotes_or_a_problem(index, byte):
    with suppress(Problem):
        quotes = read_quotes(SAVED[:index] + bytes([byte]) + SAVED[index + 1 :]).quotes
        assert quotes == [{"maturity": 0.125, "strike": 100, "volatility": 0.205}]


def test_a_workbook_that_unpacks_beyond_its_limit_is_not_unpacked(monkeypatch):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(workbook.MAX_UNPACKED + 1))
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(Problem, match="unpacks to more than 64 MiB"):
        read_quotes(stream.getvalue())
