"""Tables as people save them: text, rows, numbers and dates."""

import codecs
import csv
import io
import time
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.problems import Problem
from app.sheets.dates import Dates, in_years, tenor
from app.sheets.headings import read_heading
from app.sheets.numbers import Numbers
from app.sheets.table import MAX_COLUMNS, MAX_LINES, Cell, read_table
from app.sheets.text import MAX_BYTES, decode
from tests.cases import SEEDED

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def table_of(data, most_rows=100):
    def find(rows):
        return next((i for i, row in enumerate(rows) if row.texts[:2] == ("id", "note")), None)

    return read_table(data, [find], "It needs id and note", most_rows)


@SEEDED
@given(
    st.text("ab1,; äß€\u00a0\n", max_size=40),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r", "\r\n"]),
)
def test_text_survives_its_encoding_and_line_ends(text, encoding, end):
    text = f"Volatilität,strike\n{text}"
    assert decode(text.replace("\n", end).encode(encoding)) == text


@SEEDED
@given(
    st.lists(st.tuples(st.integers(0, 2), st.text('ab1,;\t" \n', max_size=8)), max_size=6),
    st.sampled_from(",;\t|"),
    st.booleans(),
)
def test_rows_keep_their_cells_and_their_lines(rows, delimiter, declared):
    file, expected = io.StringIO(), []
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    file.write(f"sep={delimiter}\n" * declared + "Trades, all; today\n")
    writer.writerow(["id", "note", ""])
    for index, (gap, note) in enumerate(rows):
        writer.writerows([["", " "]] * gap)
        expected.append((file.getvalue().count("\n") + 1, str(index), note.strip()))
        writer.writerow([index, note])
    table = table_of(file.getvalue().encode())
    assert [(row.number, row.cell(0).text, row.cell(1).text) for row in table.rows] == expected
    assert (table.delimiter, table.header.number) == (delimiter, 2 + declared)


@SEEDED
@given(st.binary(max_size=60), st.sampled_from([b"", b"id,note\n", codecs.BOM_UTF16_LE]))
def test_any_bytes_give_a_table_or_a_problem(data, start):
    with suppress(Problem):
        table_of(start + data)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b" \r\n;;\r\n", "is empty"),
        (b"PK\x03\x04rest", "an .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0rest", "save as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "save as CSV"),
        (b"id note\n1 a", "with commas, semicolons or tabs"),
        (b'id,note\n1,a\n2,"b\n3,c', "row 3: opens a quote"),
        (b'title\n"id,note\n1,a', "row 2: opens a quote"),
        (b"id,note\n" + b"1,a\n" * 101, "row 102: is over the limit of 100 rows"),
        (b"id,note\n" + b"1," * (MAX_COLUMNS + 1), "row 2: has more than 1,000 columns"),
        (b"id,note" + b"\n" * MAX_LINES + b"1", "more than 200,000 lines"),
        (b"a" * (MAX_BYTES + 1), "16 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_is_told_why(data, said):
    with pytest.raises(Problem, match=said):
        table_of(data)


def test_a_long_table_with_a_spreadsheets_empty_rows_is_read_quickly():
    data = b"id;note\r\n" + b"1;a;b;c;d;e;f;g\r\n" * 10_000 + b";;;\r\n" * 1_000_000
    started = time.process_time()
    assert len(table_of(data, 10_000).rows) == 10_000
    assert time.process_time() - started < 3


def test_columns_have_a_spreadsheets_letters():
    places = [Cell(7, column, "").place for column in (0, 25, 26, 701, 702)]
    assert places == [f"row 7, column {letters}" for letters in ("A", "Z", "AA", "ZZ", "AAA")]


@SEEDED
@given(
    st.lists(st.tuples(st.integers(-(10**8), 10**8), st.integers(0, 4)), min_size=1, max_size=4),
    st.sampled_from([".", ",", ".,", ",.", ",\u00a0", ",\u202f", ".’"]),
    st.sampled_from(["", "%", " %"]),
)
def test_a_number_is_read_rightly_or_is_in_doubt(pairs, marks, percent):
    values = [Decimal(digits).scaleb(-places) for digits, places in pairs]
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    texts = [f"{value:,f}".translate(local) + percent for value in values]
    alone, settled = Numbers(texts, ";"), Numbers([*texts, f"0{marks[0]}5"], ";")
    for text, value in zip(texts, values, strict=True):
        truth = float(value / 100 if percent else value)
        assert settled.read(text) == truth
        try:
            assert alone.read(text) == truth
        except ValueError as error:
            assert "may be" in str(error)


@pytest.mark.parametrize(
    ("text", "others", "delimiter", "read"),
    [
        ("4.500", ["0,25"], ";", 4500),
        ("4.500", ["0.25"], ";", 4.5),
        ("4,500", ["0.25"], ",", 4500),
        ("4.500", [], ",", 4.5),
        ("0.250", [], ";", 0.25),
        ("−1,5E-2", [], ";", -0.015),
        ("4.500,25 €", [], ";", 4500.25),
        ("4.500", ["12"], ";", "may be 4.5 or 4500, as no other number"),
        ("4,500", [], ",", "may be 4.5 or 4500"),
        ("4.500", ["0,25", "0.25"], ";", "both decimal points and decimal commas"),
        ("1e999", [], ",", "too large"),
        *((text, [], ",", "not a number") for text in ("inf", "1_0", "45,00,0", "1 2", "%", ".")),
    ],
)
def test_numbers(text, others, delimiter, read):
    numbers = Numbers([text, *others], delimiter)
    if isinstance(read, str):
        with pytest.raises(ValueError, match=read):
            numbers.read(text)
    else:
        assert numbers.read(text) == read


PLAIN_DATES = ["%Y-%m-%d", "%Y/%m/%d 00:00:00", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y"]
PLAIN_DATES += ["%d%b%y", "%B %d, %Y", "%d. %B %Y", "%Y-%m-%dT00:00:00Z"]


@SEEDED
@given(st.lists(st.dates(date(2000, 1, 1), date(2099, 1, 1)), min_size=1, max_size=3))
def test_a_date_is_read_rightly_or_is_in_doubt(days):
    for form in [*PLAIN_DATES, "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y"]:
        dates = Dates(day.strftime(form) for day in days)
        for day in days:
            if form in PLAIN_DATES or day.day == day.month or any(d.day > 12 for d in days):
                assert dates.read(day.strftime(form)) == day
            else:
                with pytest.raises(ValueError, match=f"may be .*{day}"):
                    dates.read(day.strftime(form))


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        (["03/04/2027", "19/03/2027", "03/19/2027"], "both orders"),
        (["03/04/2027", "19.03.2027"], "no other date shows"),
        (["03.19.2027"], "not a day of the calendar"),
        (["2027-02-30"], "not a day of the calendar"),
        (["Mar-27"], "not a date"),
        (["Mar 2027"], "not a date"),
        (["2027-03-18T23:00:00Z"], "not a date"),
    ],
)
def test_a_doubtful_date_is_refused(texts, said):
    with pytest.raises(ValueError, match=said):
        Dates(texts).read(texts[0])


def test_tenors():
    years = [in_years(*tenor(text), 360) for text in ("90D", "2 weeks", "18m", "1,5Y")]
    assert years == [0.25, 14 / 360, 1.5, 1.5]
    assert tenor("25DC") is None


@pytest.mark.parametrize(
    ("text", "field", "unit"),
    [
        ("Implied Vol. (%)", "volatility", "%"),
        ("vol_pct", "volatility", "%"),
        ("IV in %", "volatility", "%"),
        ("Maturity [days]", "maturity", "d"),
        ("expiry in months", "maturity", "m"),
        ("Strike (EUR)", "strike", None),
        ("volume", None, None),
    ],
)
def test_headings(text, field, unit):
    assert read_heading(text, ["maturity", "strike", "volatility"], {})[:2] == (field, unit)
