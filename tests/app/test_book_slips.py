"""Books that could be priced as something that their author did not mean."""

import csv
import io
import json
import re
import signal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.sheets.book import lists, read_book, reader
from app.sheets.writer import DIALECTS, as_csv
from app.terminal.book import command, pricing
from app.terminal.book.terms import Terms
from engine import OutOfTime
from engine.hosting import stopping
from tests.app import test_cli_book
from tests.app.test_book_sheets import BOOK, saved, trade
from tests.app.test_cli_book import HEADER
from tests.cases import SEEDED

CALL = 8.18  # at the money for a year, under the example's model

run = test_cli_book.price  # the fixture


def calls(heading, *texts):
    rows = (["european", "call", 100, 1, *text.split("\t")] for text in texts)
    return saved([["type", "option", "strike", "maturity", *heading.split("\t")], *rows])


def faulty(data):
    return [bool(each.faults) for each in read_book(data, spot=100).trades]


@pytest.mark.parametrize(
    "heading", ["ticker", "Symbol", "Underlying name", "asset", "BBG Ticker", "underlying_isin"]
)
def test_rows_of_several_underlyings_are_bad(heading):
    assert faulty(calls(heading, "SPX", "AAPL", "")) == [True, True, False]
    assert faulty(calls(heading, "SPX", "^spx", "SPX Index", "SPX   271217C05000000")) == [0] * 4
    assert faulty(calls(f"# {heading}", "SPX", "AAPL")) == [False, False]


def test_a_rows_spot_shows_whether_the_model_is_its_own():
    assert faulty(calls("Underlying price", "100", "5,900.5")) == [False, True]
    assert faulty(calls("ticker\tspot", "A\t100", "A\t", "B\t250", "B\t")) == [0, 0, 1, 1]
    assert faulty(calls("ticker\tspot", "A\t100", "B\t101")) == [True, True]
    assert list(read_book(calls("spot", "100.00", "98"), spot=100).warnings) == [3]


@pytest.mark.parametrize(
    ("heading", "plain", "other"),
    [
        ("quantity", "1", "-250"),
        ("Position", "1.0", "1,000"),
        ("No. of contracts", "", "5"),
        ("side", "Buy", "Sell"),
        ("Long/Short", "L", "S"),
    ],
)
def test_a_dropped_position_is_warned_of(heading, plain, other):
    warnings = read_book(calls(heading, plain, other)).warnings
    assert list(warnings) == [3] and f"'{other}' under '{heading}' is not used" in warnings[3][0]


def test_ordinary_columns_get_no_warning():
    assert read_book(BOOK.read_bytes(), spot=100).warnings == {}
    data = calls("isin\tname\ttrader\tccy", "XS1\ta\tAnn\tUSD", "XS2\tb\tBo\tusd")
    assert (faulty(data), read_book(data).warnings) == ([False, False], {})


def test_tickers_and_quantities_at_the_command_line(run):
    code, results, said = run(calls("ticker", "SPX", "AAPL"))
    assert (code, [each["price"] for each in results]) == (2, [None, None])
    assert "row 3: 'AAPL' under 'ticker' is one of several underlyings ('SPX', 'AAPL')" in said
    code, (result,), said = run(calls("ticker\tquantity", "SPX\t-50"))
    assert (code, result["price"]) == (0, pytest.approx(CALL, abs=0.2))
    assert result["warnings"][-1]["code"] == "unused_column" and "one unit, bought" in said


@SEEDED
@given(st.lists(st.sampled_from(["SPX", "AAPL", "Deutsche Bank", "Deutsche Post"]), min_size=1))
def test_a_book_is_priced_only_if_it_has_one_underlying(names):
    assert set(faulty(calls("ticker", *names))) == {len(set(names)) > 1}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("product", "field", "text"),
    [
        ("asian", "past_fixings", "80,90"),
        ("asian", "past_fixings", "80,90 85,95"),
        ("asian", "past_fixings", "100.125,101"),
        ("asian", "past_fixings", "4,500.50,4,612.25"),
        ("asian", "past_fixings", "18 500.5 18 612.5"),
        ("asian", "past_fixings", "[4,500.50, 4,612.25]"),
        ("asian", "fixings", "1,2"),
        ("asian", "weights", "1,2"),
        ("barrier", "barrier", "80,90"),
        ("autocallable", "initial", "80,90"),
        ("autocallable", "autocall_barrier (%)", "100,95"),
        ("autocallable", "autocall_barrier (%)", "100,100"),
    ],
)
def test_a_comma_among_decimal_points_is_refused(product, field, text, delimiter):
    assert (
        "may be one number or"
        in trade(product, field, text, delimiter=delimiter, maturity="2.5")[1]
    )


def test_a_lone_comma_is_a_decimal_mark_only_where_the_book_shows_it():
    def read(**form):
        return trade("asian", "past_fixings", "80,90", **form)[0].get("past_fixings")

    assert read(delimiter=",", maturity="1") is None
    assert read(delimiter=",", maturity="1,5") == read(delimiter=";", maturity="1") == [80.9]


@SEEDED
@given(
    st.integers(10, 60_000),
    st.lists(st.integers(90, 110), min_size=2, max_size=5),
    st.sampled_from(["{:.2f}", "{:,.2f}", "{:.0f}"]),
    st.sampled_from([" ", ",", ", ", "|"]),
)
def test_a_list_among_decimal_points_is_read_rightly_or_refused(spot, percents, form, gap):
    texts = [form.format(spot * each / 100) for each in percents]
    payoff, faults = trade("asian", "past_fixings", gap.join(texts), delimiter=",", maturity="1.5")
    assert faults or payoff["past_fixings"] == [float(text.replace(",", "")) for text in texts]


@pytest.mark.parametrize("filler", [" ", "\t", " ,", "0", "#", "on ", "roll "])
def test_a_huge_cell_is_one_bad_row(filler):
    """In quadratic time, a million characters would take hours."""
    text = f"1{filler * (10**6 // len(filler))}%x"
    assert trade("asian", "fixings", text)[1]


def test_a_long_list_of_times_keeps_all_its_digits():
    times = [(index + 1) / 7603 for index in range(7600)]
    payoff, faults = trade("asian", "fixings", "|".join(map(repr, times)), maturity="1")
    assert (payoff["fixings"], faults) == (times, "")


@SEEDED
@given(st.text('=+-@\t\r\n",; \xa0a1', min_size=1), st.sampled_from(list(DIALECTS)))
def test_no_delimiter_makes_a_formula_of_a_text(text, dialect):
    written = as_csv([[f"x{text}", f"{text}x"]], DIALECTS[dialect]).decode("utf-8-sig")
    pieces = re.split("[,;\t\r\n]", written.replace('"', ""))
    assert not any(piece.lstrip().startswith(tuple("=+-@")) for piece in pieces)


def test_ids_and_echoed_cells_are_no_formulas_at_semicolons(run):
    run(HEADER + "x;=1+1;,european,call,y;=2+2;,1\n", "--out", "out.csv")
    written = Path("out.csv").read_text()
    cells = [cell for row in csv.reader(io.StringIO(written), delimiter=";") for cell in row]
    assert [cell for cell in cells if "=" in cell] == ["'=1+1", "'=2+2"]


@SEEDED
@given(
    st.sampled_from(["following", "modified_following", "preceding"]),
    st.sampled_from(["month_end", "third_friday"]),
    st.sampled_from(["+", ", ", " and ", " "]),
    st.sampled_from("_ -"),
    st.permutations(range(5)),
)
def test_a_schedules_conventions_in_words(roll, day, joint, gap, order):
    words = ["every 3m", "from 2027-03-19", f"on XNYS{joint}XLON", f"roll {roll}", day]
    text = " ".join(words[index] for index in order).replace("_", gap)
    schedule = {"every": "3m", "first": "2027-03-19", "calendar": ["XNYS", "XLON"]}
    assert trade("asian", "fixings", text)[0]["fixings"] == schedule | {"roll": roll, "day": day}


def test_a_schedule_has_one_roll():
    with pytest.raises(ValueError, match="more than one roll"):
        lists.schedule("every 3m from 2027-03-19 following preceding")


def test_third_fridays_on_a_joint_calendar_are_priced_as_their_dates(run):
    def priced(fixings):
        book = f"type,option,strike,maturity,fixings\nasian,call,100,2027-12-17,{fixings}\n"
        return run(book)[1][0]["price"]

    dates = "2027-03-19|2027-06-17|2027-09-17|2027-12-17"  # New York is closed on 18 June
    assert priced("every 3m from 2027-03-19 third friday on XLON+XNYS") == priced(dates) > 0


def test_a_books_model_may_have_escrowed_dividends(run):
    dividends = [{"time": 0.25 + half / 2, "amount": 2.5} for half in range(10)]
    model = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
    model |= {"dividends": dividends, "dividend_model": "escrowed"}
    Path("escrowed.json").write_text(json.dumps(model))
    (result,) = run(calls("id", "a"), "--model", "escrowed.json")[1]
    assert result["price"] == pytest.approx(6.7066, abs=1e-3)


def test_reading_stops_when_time_is_up(counted_time):
    with stopping(1), pytest.raises(OutOfTime):
        read_book(calls("id", *map(str, range(5000))))


def test_checking_counts_against_the_time_limit(run, monkeypatch):
    """Each check takes 400 s of a limit of 1,000, on a clock that nothing else moves."""
    checked, job = [], Terms.job

    class Clock:
        time = monotonic = staticmethod(lambda: 400.0 * len(checked))

    for module in (command.__name__, pricing.__name__, "app.terminal.book.workers"):
        monkeypatch.setattr(f"{module}.time", Clock)
    monkeypatch.setattr("engine.core.interrupt.time", Clock)
    monkeypatch.setattr(Terms, "job", lambda *given: (job(*given), checked.append(1))[0])
    code, results, _ = run(calls("id", *"abcdefgh"), "--time-limit", "1000")
    assert (code, len(checked)) == (3, 3)
    assert [each["warnings"][0]["code"] for each in results] == ["time_limit"] * 8


def test_ctrl_c_stops_the_reading(run, monkeypatch):
    monkeypatch.setattr(reader, "checkpoint", lambda: signal.default_int_handler(2, None))
    assert run(calls("id", "a")) == (130, None, "Interrupted.\n")
