import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from app.problems import Problem
from app.sheets.book import read_book, read_positions
from app.sheets.book.scenarios import read_scenarios
from app.sheets.writer import Copied, as_workbook
from tests.cases import SEEDED

SPOTS = {"SPX": 6000.0, "SX5E": 5000.0}


def file(*rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def held(**cells):
    terms = {"type": "european", "option": "call", "strike": "99.5", "maturity": "1"} | cells
    return read_positions(file(terms, terms.values()), spots=SPOTS).trades[0]


@pytest.mark.parametrize(
    ("cells", "asset", "quantity"),
    [
        ({"Ticker": "^spx", "Qty": "1,500"}, "SPX", 1500),
        ({"Underlying": "SX5E Index", "Position": "(20)"}, "SX5E", -20),
        ({"asset": "SPX | sx5e", "underlying": "min"}, ["SPX", "SX5E"], 1),
        ({"asset": "SPX", "Position": "Short", "Contracts": "3", "Multiplier": "100"}, "SPX", -300),
        ({"asset": "SPX", "Buy/Sell": "S", "quantity": "-3"}, "SPX", -3),
        ({"symbol": "XYZ1", "underlying": "SPX", "quantity": "2", "volume": "9"}, "SPX", 2),
        ({"asset": "SX5E", "spot": "5000", "style": "E"}, "SX5E", 1),
    ],
)
def test_a_position_in_a_desks_words(cells, asset, quantity):
    trade = held(**cells)
    assert (trade.asset, trade.quantity, trade.faults) == (asset, quantity, [])


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"side": "buy", "quantity": "-3"}, "is negative, and 'buy'"),
        ({"long/short": "flat"}, "must be buy or sell"),
        ({"quantity": "5%"}, "is a percentage"),
        ({"qty": ""}, "has nothing"),
        ({"spot": "5000"}, "is not the model's spot, 6000"),
        ({"strike": "85%"}, "in a column initial"),
        ({"strike": "85%", "initial": "1|2"}, "is not one price"),
    ],
)
def test_a_row_in_doubt_is_bad(cells, reason):
    assert reason in held(asset="SPX", **cells).faults[0].message


def test_a_quantity_is_not_taken_for_a_thousandth_of_itself():
    book = b"asset;quantity;type;strike;maturity\nSPX;5.000;european;99.5;1\n"
    assert "may be 5 or 5000" in read_positions(book, spots=SPOTS).trades[0].faults[0].message


@pytest.mark.parametrize("headings", ["long short", "qty lots", "quantiy", "nominal", "amount"])
def test_a_quantity_in_doubt_refuses_the_book(headings):
    with pytest.raises(Problem, match="be the quantity"):
        held(asset="SPX", **dict.fromkeys(headings.split(), "5"))


@SEEDED
@given(st.integers(1, 99), st.integers(101, 300), st.integers(1, 10**6), st.booleans())
def test_levels_are_percentages_of_the_initial_price(low, high, cents, in_heading):
    sign, unit = ("", " (%)") if in_heading else ("%", "")
    header = "type", "kind", "maturity", f"strike{unit}", f"barrier{unit}", "initial"
    row = "barrier", "double_out", 1, f"{low}{sign}", f"{low}{sign}|{high}{sign}", cents / 100
    (trade,) = read_book(file(header, row)).trades
    assert trade.faults == [] and "initial" not in trade.payoff
    assert trade.payoff["barrier"] == [low * cents / 10**4, high * cents / 10**4]
    assert trade.payoff["strike"] == low * cents / 10**4


@SEEDED
@given(st.integers(-900, 900), st.sampled_from(["spot", "volatility", "rate"]))
def test_a_shock_is_the_same_in_any_unit(points, field):
    percent = points / 100
    forms = [("", points / 10**4), ("", f"{percent}%"), ("", f"{points}bp")]
    for unit, text in [*forms, (" (bp)", points), (" in %", percent)]:
        read = read_scenarios(file(["id", field + unit], ["a", text]), [])
        assert read == {2: {"id": "a", field: points / 10**4}}


@SEEDED
@given(st.lists(st.text("019.,-%|()# bpSX", max_size=8), min_size=3, max_size=3))
def test_any_cell_is_read_or_refused(texts):
    with suppress(Problem):
        trade = held(**dict(zip(("asset", "quantity", "side"), texts, strict=True)))
        assert trade.faults or (trade.asset and abs(trade.quantity) < 1e9)
    with suppress(Problem):
        (shock,) = read_scenarios(file(["spot", "vol", "asset"], texts), list(SPOTS)).values()
        assert set(shock) <= {"spot", "volatility", "asset"}


def test_a_workbook_keeps_text_as_text():
    texts = ["=1+1", "@a", "+1", "007", "#REF!", "4.500", "1e5", "12345678901234567890"]
    row = map(Copied, [*texts, "-1,50", "85%", "a\0b"])
    page = load_workbook(io.BytesIO(as_workbook({"a": [["=x"], list(row)]}))).active
    assert [cell.value for cell in page[2]] == [*texts, -1.5, 0.85, "a\ufffdb"]
    assert {cell.data_type for row in page for cell in row} == {"s", "n"}
