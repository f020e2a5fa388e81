"""Early exercise in a book, and stored books whose own columns are named like newer fields."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.cli import main
from app.examples import PRICE
from app.schemas.responses import PriceResponse
from app.sheets.book import read_book
from app.sheets.book.fields import LATER_FIELDS
from app.terminal import tables
from app.terminal.figures import with_error
from tests.app import test_cli_book
from tests.app.test_book_sheets import saved, trade
from tests.app.test_book_slips import calls
from tests.cases import SEEDED

run = test_cli_book.price  # the fixture

# The first release passed over each of these.
OWN = [
    *["funding", "Funding spread", "Funding (bp)", "Cap", "Cap (days)", "Market cap", "Sector cap"],
    *["Window", "Window (days)", "Bonus", "Bonus pool", "Protection", "Capital protection"],
    *["Participation", "Participant", "Annualisation", "Exercise", "Exercise dates", "Issuer"],
    *["Issuer call", "Callable", "Upside", "Upside cap", "Put gearing", "Style", "Cash bp"],
]
TYPES = ["european", "barrier", "autocallable", "variance"]


def book_of(product, *columns):
    return read_book(saved(zip(("type", product), ("maturity", "1.5"), *columns, strict=True)))


@pytest.mark.parametrize("product", TYPES)
def test_a_column_of_ones_own_words_changes_nothing(product):
    plain = book_of(product).trades
    for heading in OWN:
        assert book_of(product, (heading, "Soft")).trades == plain, heading


@SEEDED
@given(
    st.sampled_from(TYPES),
    st.lists(st.sampled_from(OWN), min_size=1, max_size=3),
    st.sampled_from(["0.9", "35", "yes", "2027-03-19", "Desk 7", "1|2", "#N/A"]),
)
def test_no_such_column_refuses_a_book_or_changes_a_trade_unsaid(product, headings, text):
    book = book_of(product, *((heading, text) for heading in headings))
    (only,) = book.trades
    assert set(only.payoff) <= {"type", "maturity", *LATER_FIELDS}
    if only.payoff != book_of(product).trades[0].payoff:
        assert any(note.startswith("read as terms") for note in book.notes)
    assert all("begin its heading with #" in book.located(2, fault) for fault in only.faults)


@pytest.mark.parametrize(
    ("product", "heading"),
    [("european", "funding"), ("european", "Cap"), ("autocallable", "partcipation")],
)
def test_what_may_be_a_term_is_warned_of(product, heading):
    book = book_of(product, (heading, "0.5"))
    assert book.trades == book_of(product).trades
    assert f"'0.5' under '{heading}' is not used" in book.warnings[2][0]


@pytest.mark.parametrize("heading", ["Style", "Exercise", "Exercise type", "Option style"])
def test_a_style_means_what_it_says(heading):
    book = read_book(calls(heading, "European", "American", "Bermudan"))
    european, american, bermudan = book.trades
    assert american.payoff == european.payoff | {"type": "american"}
    assert list(book.warnings) == [3] and "priced with early exercise" in book.warnings[3][0]
    assert "dates under exercise" in bermudan.faults[0].message
    assert "contradicts" in trade("american", heading, "European")[1]
    assert "has no early exercise" in trade("asian", heading, "American")[1]
    assert "is not used" in book_of("barrier", (heading, "American")).warnings[2][0]


def test_a_bermudan_takes_its_dates():
    payoff, faults = trade("vanilla", "Style", "Bermudan", exercise="4")
    assert (payoff["type"], payoff["exercise"], faults) == ("american", 4, "")
    assert "must be" in trade("american", "exercise", "monthly")[1]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("yes", True),
        ("1", True),
        ("[1]", [1]),
        ("6m|1y", [0.5, 1]),
        ("19.03.2027", ["2027-03-19"]),
        ("every 3m from 2027-03-19", {"every": "3m", "first": "2027-03-19"}),
        ("4", None),
        ("6m", None),
    ],
)
def test_an_issuers_call(text, value):
    payoff, faults = trade("autocallable", "issuer_call", text)
    assert (payoff.get("issuer_call"), "yes or no" in faults) == (value, value is None)


def test_results_carry_the_bounds(run):
    book = (
        "type,option,strike,maturity,exercise,observations,coupon,issuer_call\n"
        "european,put,110,1,,,,no\namerican,put,110,1,4,,,\n"
        "autocallable,,,1,,4,3%,yes\nautocallable,,,1,,4,3%,0.5|0.75\n"
    )
    code, results, _ = run(book, "--epsilon", "0.1", "--out", "out.csv")
    european, bermudan, always, later = results
    assert (code, european["exercise"]) == (0, None)
    assert bermudan["price"] > european["price"] and always["price"] < later["price"]
    for result, row in zip(results[1:], test_cli_book.written()[1:], strict=True):
        assert float(row["lower"]) <= result["price"] <= float(row["upper"])
        assert float(row["upper_rmse"]) == pytest.approx(result["exercise"]["upper"]["rmse"])


@pytest.mark.parametrize("name", ["american-put", "bermudan-max-call", "callable-note"])
def test_a_terminal_shows_an_examples_bounds(name, tmp_path, capsys):
    path = Path(tmp_path, "request.json")
    path.write_text(json.dumps(PRICE[name]["value"] | {"seed": 0, "time_limit": 100}))
    assert main(["price", str(path), "--json"]) == 0
    response = PriceResponse.model_validate_json(capsys.readouterr().out)
    assert response.warnings == []
    tables.show(response)
    lines = capsys.readouterr().out.splitlines()[1:3]
    assert lines == [f"{side:10} {with_error(b.value, b.rmse)}" for side, b in response.exercise]
