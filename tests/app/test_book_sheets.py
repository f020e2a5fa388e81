import csv
import io
import json
from contextlib import suppress
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.problems import Problem
from app.schemas.payoffs import FIELDS_OF
from app.sheets.book import read_book
from app.sheets.book.fields import KINDS
from app.sheets.writer import DIALECTS, as_csv
from tests.cases import SEEDED

BOOK = Path(__file__).parents[2] / "examples" / "book.csv"
DAYS = st.dates(date(2000, 1, 1), date(2099, 12, 31))


def saved(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


def trade(product, heading, text, *, delimiter=";", maturity="1,5", **more):
    cells = {"type": product, "maturity": maturity, heading: text} | more
    book = read_book(saved([cells, cells.values()], delimiter))
    (only,) = book.trades
    return only.payoff, " ".join(book.located(only.row, fault) for fault in only.faults)


def test_every_field_of_every_product_has_a_kind_of_cell():
    assert set(KINDS) == set().union(*FIELDS_OF.values())


@pytest.mark.parametrize(
    ("product", "field", "text", "value"),
    [
        ("european", "id", "007", "007"),
        ("european", "id", "1,5", "1,5"),
        ("european", "id", "#N/A", "#N/A"),
        ("european", "strike", "4.500", 4500),
        ("european", "payment", "18m", 1.5),
        ("asian", "fixings", "12", 12),
        ("asian", "fixings", "0,5", [0.5]),
        ("asian", "fixings", "[1]", [1]),
        ("asian", "fixings", "[0,5; 1]", [0.5, 1]),
        ("asian", "fixings", "3m 6m", [0.25, 0.5]),
        ("asian", "fixings", "0.25,0.5", [0.25, 0.5]),
        ("asian", "fixings", "Continuous", "continuous"),
        ("asian", "fixings", "19 Mar 2027, 18 Jun 2027", ["2027-03-19", "2027-06-18"]),
        ("asian", "fixings", "03/04/2027|19/04/2027", ["2027-04-03", "2027-04-19"]),
        ("asian", "past_fixings", "100 101 102", [100, 101, 102]),
        ("asian", "past_fixings", "4\xa0500 4.600,5", [4500, 4600.5]),
        ("asian", "past_fixings", "99,125", [99.125]),
        ("autocallable", "coupon", "2,5 %", 0.025),
        ("autocallable", "autocall_barrier", "- 100 % 95 %", [None, 1, 0.95]),
        ("autocallable", "autocall_barrier", "|1|0,9", [None, 1, 0.9]),
        ("autocallable", "autocall_barrier", "[null, 1]", [None, 1]),
        ("autocallable", "initial", "4 500", 4500),
        ("autocallable", "memory", "WAHR", True),
        ("autocallable", "memory", "1", True),
        ("autocallable", "memory", "No", False),
        ("autocallable", "autocall_barrier", "None", "none"),
        ("autocallable", "coupon", "2 % 2,5 % 0", [0.02, 0.025, 0]),
        ("autocallable", "coupon", "250 bp", 0.025),
        ("autocallable", "payments", "3d", "3d"),
        ("autocallable", "payments", "T+5", "5d"),
        ("autocallable", "payments", "0,51|1,01", [0.51, 1.01]),
        ("autocallable", "payments", "19.03.2027", ["2027-03-19"]),
        ("autocallable", "participation", "150%", 1.5),
        ("european", "funding_spread", "12,5 bps", 0.00125),
        ("barrier", "window", "0|6m", [0, 0.5]),
        ("variance", "cap", "50%", 0.5),
        ("variance", "strike", "20%", 0.2),
    ],
)
def test_cells(product, field, text, value):
    payoff, faults = trade(product, field, text)
    assert (payoff.get(field), faults) == (value, "")


def test_the_row_and_the_heading_say_how_to_read_a_cell():
    assert trade("barrier", "barrier", "80 120", kind="DKO")[0]["barrier"] == [80, 120]
    assert trade("barrier", "barrier", "80 120", kind="up_out")[0]["barrier"] == 80120
    assert trade("autocallable", "initial", "90 100", underlying="min")[0]["initial"] == [90, 100]
    assert trade("autocallable", "Coupon (%)", "2,5")[0]["coupon"] == 0.025
    assert trade("autocallable", "Coupon (%)", "2|3")[0]["coupon"] == [0.02, 0.03]
    assert trade("european", "Market cap", "9") == ({"type": "european", "maturity": 1.5}, "")
    assert trade("european", "memory", "FALSCH") == ({"type": "european", "maturity": 1.5}, "")


@pytest.mark.parametrize(
    ("product", "field", "text", "said"),
    [
        ("european", "strike", "100%", "is a percentage"),
        ("european", "barrier", "120", "does not apply to the type european"),
        ("european", "payment", "03/04/2027", "may be 2027-04-03 or 2027-03-04"),
        ("european", "payment", "46465", "number for 2027-03-19"),
        ("lookback", "strike", "#N/A", "a spreadsheet's error"),
        ("asian", "fixings", "3m", "every 3m from"),
        ("asian", "fixings", "every 3m", "a first date"),
        ("asian", "fixings", "0.5|soon", "has 'soon', which is not a time"),
        ("asian", "fixings", '{"every": 3m}', "The JSON breaks"),
        ("asian", "past_fixings", "100,101,102", "one number or several"),
        ("asian", "past_fixings", "4 500 4 600", "one number or several"),
        ("autocallable", "payments", "3", "business days, such as 3d"),
        ("autocallable", "payments", "1 week", "business days, such as 3d"),
        ("autocallable", "coupon", "2%|-", "has '-', which is not a number"),
        ("autocallable", "funding_spread", "50%bp", "two units"),
        ("variance", "annualisation", "252%", "is a percentage"),
        ("barrier", "window", "25%|50%", "is a percentage"),
        ("autocallable", "memory", "perhaps", "true or false"),
    ],
)
def test_a_bad_cell_is_named_with_its_mend(product, field, text, said):
    faults = trade(product, field, text, delimiter=",", maturity="1.5")[1]
    assert faults.startswith(f"row 2, column C ({field})") and said in faults


@pytest.mark.parametrize(
    ("heading", "said"),
    [
        ("strkie", "did you mean 'strike'"),
        ("Knock-In Barier", "did you mean 'knock_in_barrier'"),
        ("Upper barrier", "did you mean 'barrier'"),
        ("settlement", "did you mean 'payment'"),
        ("volatility", "--model"),
        ("strike (bp)", "is in basis points"),
        ("Maturity", "both mean maturity"),
    ],
)
def test_a_column_that_may_be_a_field_is_refused(heading, said):
    with pytest.raises(Problem, match=said):
        trade("european", heading, "1")
    assert trade("european", f"# {heading}", "1")[1] == ""


def test_other_columns_and_remarks_are_noted():
    book = read_book(b"My book\nid,type,expiry,trader,\n#1,european,1,Ann\n# old\nTotal,,,9\n")
    assert [each.id for each in book.trades] == ["#1"]
    assert book.notes == ["columns not used: 'trader'", "passed over as a remark: row 4, row 5"]


@SEEDED
@given(
    st.lists(st.integers(10_00, 10**8), min_size=1, max_size=6),
    st.lists(DAYS, min_size=1, max_size=6),
    st.sampled_from([" ", "|", " | ", ";", ", ", "\n"]),
    st.booleans(),
)
def test_lists_read_as_they_were_written(cents, days, gap, german):
    marks = str.maketrans(",.", ".,") if german else {}
    prices = [count / 100 for count in cents]
    payoff, faults = trade(
        "asian",
        "past_fixings",
        gap.join(f"{price:,.2f}".translate(marks) for price in prices),
        fixings=gap.join(f"{day:%d.%m.%Y}" if german else str(day) for day in days),
        maturity="1",
        delimiter=";" if german else ",",
    )
    assert (payoff["past_fixings"], payoff["fixings"], faults) == (prices, [*map(str, days)], "")


@SEEDED
@given(st.integers(-999, 999))
def test_a_spread_is_the_same_in_any_unit(points):
    for heading, text in [
        ("funding_spread", f"{points}bp"),
        ("funding_spread", f"{points / 100}%"),
        ("Funding spread (bp)", f"{points}"),
        ("funding_spread_bps", f"{points / 100}%"),
        ("Funding spread (%)", f"{points} bps"),
    ]:
        payoff, faults = trade("european", heading, text, maturity="1.5")
        assert (payoff["funding_spread"], faults) == (points / 10_000, "")


@SEEDED
@given(DAYS, DAYS, st.integers(1, 99), st.sampled_from("dwmy"), st.permutations(range(4)))
def test_a_schedule_in_words_is_the_one_in_json(first, last, count, unit, order):
    schedule = {"every": f"{count}{unit}", "first": str(first), "last": str(last)}
    schedule["calendar"] = "XNYS"
    words = [f"every {count}{unit}", f"From {first:%d.%m.%Y}", f"to {last:%d %b %Y}", "on XNYS"]
    for text in (" ".join(words[index] for index in order), json.dumps(schedule)):
        assert trade("asian", "fixings", text)[0]["fixings"] == schedule


@SEEDED
@given(st.text("019.,|; %-e[]{}\"':m\n", max_size=12) | st.text(max_size=12))
def test_no_cell_spoils_another_row(text):
    text = text.replace("\0", "")
    rows = [["type", "maturity", *(others := sorted(set(KINDS) - {"type", "maturity"}))]]
    rows += [[product, "1", *[text] * len(others)] for product in FIELDS_OF]
    assert read_book(saved([*rows, ["european", "2"]])).trades[-1].faults == []


@SEEDED
@given(st.integers(0, 600), st.integers(0, 30), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(start, length, patch):
    data = BOOK.read_bytes()
    with suppress(Problem):
        read_book(data[:start] + patch + data[start + length :])


@SEEDED
@given(st.text('=+-@\t\r\n",; aü1', min_size=1), st.floats(-1e20, 1e20))
def test_written_text_is_no_formula_and_numbers_stay_numbers(text, number):
    written = as_csv([[text, number]], DIALECTS["plain"]).decode()
    ((cell, figure),) = csv.reader(io.StringIO(written, newline=""))
    assert cell.replace("'", "") == text and cell[0] not in "=+-@\t\r"
    assert float(figure) == number


def test_the_dialect_of_a_german_excel():
    written = as_csv([["007", "Zürich", -1.5, True, None]], DIALECTS["excel-de"])
    assert written == '\ufeff"=""007""";Zürich;-1,5;WAHR;\r\n'.encode()
