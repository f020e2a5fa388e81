"""Quotes from lists and grids: the clean file's result, or the row and the cause."""

import re
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.problems import Problem
from app.sheets.quotes import read_quotes
from tests.cases import SEEDED

LIST = "maturity,strike,volatility\n"


def read(text, spot=100):
    return read_quotes(text.encode(), spot=spot)


def triples(sheet):
    return sorted((q["maturity"], q["strike"], q["volatility"]) for q in sheet.quotes)


@SEEDED
@given(
    surface=st.dictionaries(
        st.tuples(
            st.sampled_from([date(2027, 3, 19), date(2027, 6, 4), date(2028, 1, 7)]),
            st.sampled_from([950, 4000, 4500, 12_000]),
        ),
        st.integers(500, 9999),
        min_size=1,
    ),
    shape=st.sampled_from(["list", "grid", "transposed"]),
    marks=st.sampled_from([",.", ";,", ";,.", "\t.,", "\t,\u00a0"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d-%b-%y"]),
    percent=st.sampled_from(["", "cells", "header"]),
    title=st.sampled_from(["", "DAX; 5 July 2026, close\n\n", "Spot{0}4468\nDate{0}2026-07-05\n"]),
    margin=st.integers(0, 2),
    case=st.sampled_from([str.upper, str.title, str]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_a_saved_surface_is_the_clean_one(
    surface, shape, marks, dates, percent, title, margin, case, encoding
):
    delimiter, local = marks[0], str.maketrans({".": marks[1], ",": marks[2:]})

    def volatility(key):
        if key not in surface:
            return ""
        text = f"{Decimal(surface[key]).scaleb(-2 if percent else -4)}".translate(local)
        return text + "%" * (percent == "cells")

    days = {day: day.strftime(dates) for day, _ in surface}
    strikes = {strike: f"{strike:,}".translate(local) for _, strike in surface}
    name = "implied vol" + " (%)" * (percent == "header")
    if shape == "list":
        rows = [["K", "expiry", name]]
        rows += [[strikes[k], days[day], volatility((day, k))] for day, k in surface]
    else:
        rows = [[name if percent else "", *days.values()]]
        rows += [[strikes[k], *(volatility((day, k)) for day in days)] for k in strikes]
        rows = list(zip(*rows, strict=True)) if shape == "transposed" else rows
    lines = [delimiter.join([""] * margin + [f" {cell}\u00a0" for cell in row]) for row in rows]
    text = case(title.format(delimiter) + f"\r\n{delimiter * margin}\r\n".join(lines))
    clean = sorted((str(day), k, value / 10_000) for (day, k), value in surface.items())
    assert triples(read_quotes(text.encode(encoding), spot=4468)) == clean


CELLS = ["", "strike", "T", "vol", "price", "type", "C", "0", "-1", "0.2", "0,2", "100", "4.500"]
CELLS += ["20%", "1e999", "3m", "2027-03-19", "03/04/2027", "n/a", "#REF!", "# x", '"', "\x1b[2J"]


@SEEDED
@given(
    st.sampled_from(["", "T;K;vol\n", "T;K;type;price;weight\n", ";1;2\n", "strike;1m\n"]),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=5),
    st.sampled_from([None, 100]),
)
def test_any_cells_give_quotes_or_a_problem(header, rows, spot):
    with suppress(Problem):
        assert read(header + "\n".join(map(";".join, rows)), spot).quotes


def test_prices_weights_and_what_is_passed_over():
    sheet = read(
        "Expiry,Strike,Call/Put,Price,IV,Weight,Volume\n"
        "6M,90,P,$2.50,,2,10\n"
        "# too wide, so dropped\n"
        "0.5,110,Calls,3,20.5%,,10\n"
        "0.5,120,C,n/a,,,0\n"
        "Source: the desk\n"
    )
    assert sheet.quotes == [
        {"maturity": 0.5, "strike": 90, "option": "put", "price": 2.5, "weight": 2},
        {"maturity": 0.5, "strike": 110, "volatility": 0.205},
    ]
    for said in ("'Volume'", "remark: row 3, row 6", "or price: row 5", "the volatility is used"):
        assert said in "\n".join(sheet.notes)


@pytest.mark.parametrize(
    "text",
    [
        ",0.25,1\n90,0.3,-\n110,#N/A,0.2",
        ",Maturity\nStrike,3M,1Y\n90,0.3\n110,,0.2",
        "strike \\ months,3,,12\n90,0.3\n110,,,0.2",
        "maturity,90,110\n0.25y,0.3,\n1y,,0.2",
        "sep=;\nLaufzeit (months);Basispreis;Volatilität\n3;90;0,3\n12;110;0,2",
        ",T,maturity,strike,vol\n0,9,0.25,90,0.3\n1,9,1,110,0.2",
        f"{LIST}0.25,90,0.3\n{LIST}1,110,0.2",
    ],
)
def test_other_layouts(text):
    assert triples(read(text)) == [(0.25, 90, 0.3), (1, 110, 0.2)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{LIST}\n1,100,20.5", "row 3, column C (volatility): '20.5' is probably a percentage"),
        (f"{LIST}1,100,5.2%\n1,110,4.8", "row 3, column C (volatility): '4.8' is probably a"),
        ("T,K,vol %\n1,100,0.2", "take % out of the header"),
        (f"{LIST}1,100,0,2", "row 2: has more cells than the header"),
        (f"{LIST}1,,0.2", "row 2, column B (strike): is empty"),
        (f"{LIST}1,100,#REF!", "'#REF!' is not a number"),
        (f"{LIST}1,100,\x1b[2J", r"'\x1b[2J' is not a number"),
        ("T;K;vol\n1;100;20. Mai 26", "is a date; did a spreadsheet change the number?"),
        ("T;K;vol\n1;4.500;20%", "row 2, column B (strike): '4.500' may be 4.5 or 4500"),
        (f"{LIST}03/04/2027,100,0.2", "may be 2027-04-03 or 2027-03-04"),
        (f"{LIST}46465,100,0.2", "format it as a date"),
        (f"{LIST}30,100,0.2\n90,100,0.2", "write 90d, 90m or 90y"),
        (f"{LIST}1,90%,0.2", "is in percent; give it in the unit of s0"),
        (f"{LIST}1,0.9,0.2\n1,1.1,0.2", "not as moneyness"),
        ("T,K,bid,ask\n1,100,1,2", "row 1: has no column for option"),
        ("T,K,price\n1,100,2", "no column for option"),
        ("T,K,type,price\n1,100,buy,2", "must be call or put"),
        ("T,K,vol,IV\n1,100,2,0.2", "'vol' and 'IV' both mean volatility"),
        (LIST, "row 1: is a header with no quotes"),
        ("1,100,0.2\n1,110,0.2", "has no header"),
        (",90,100\n0.25,0.3,0.2\n1,0.3,0.2", "row 1: seems to hold strikes"),
        ("strike %,1m\n90,0.2", "is in percent"),
        ("K,1m,2m\nrate,0.03,0.04\n90,0.3,0.2", "row 2: could be the header, and so"),
        ("K,1m\nrate,0.03\n90,0.3", "row 2: could be the header, and so"),
        ("K,1m,,2m\n90,0.3,0.3,0.2", "row 2, column C: '0.3' has no maturity above it"),
        ("K,1m,Mar-27\n90,0.3,0.2", "row 1, column C (maturity): 'Mar-27' is not a date"),
        ("K,1m,2m\n90,0.3,0.2\nATM,0.3,0.2", "row 3, column A (strike): 'ATM' is not a number"),
        (LIST + "1,100,0.2\n" * 50_001, "row 50002: is over the limit of 50,000 quotes"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubt_names_its_row_and_its_cause(text, said):
    with pytest.raises(Problem, match=re.escape(said)):
        read(text)


def test_a_grid_of_small_strikes_is_told_from_its_transpose():
    assert len(read(",0.25,1,2\n1.0,0.1,0.1,0.1\n1.2,0.1,0.1,0.1", spot=1.1).quotes) == 6
    with pytest.raises(Problem, match="seems to hold strikes"):
        read(",1.0,1.2\n0.25,0.1,0.1\n2,0.1,0.1", spot=1.1)


def test_paths_become_places():
    grid = read("Title\n\nK,1m,2m\n90,,0.3\n110,0.2,0.2")
    assert grid.located("quotes.1 is left out") == "row 5, column B is left out"
    assert read(f"{LIST}\n1,100,0.2").located("quotes.0 is left out") == "row 3 is left out"
    with pytest.raises(Problem) as raised, grid.locating():
        raise Problem.invalid([("quotes.0.maturity", "is past"), ("quotes.2.maturity", "is past")])
    assert str(raised.value) == "row 3, column C (maturity): is past"
