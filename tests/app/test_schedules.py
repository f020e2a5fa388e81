"""Schedules: their conventions, their calendars, and the warnings about what was not meant."""

import calendar
import datetime as dt
import json
import math
import warnings

import holidays
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, qmc

import engine
from app.cli import main
from engine.market import exchanges
from tests.cases import SEEDED, fault, prepared, priced

TODAY = dt.date(2026, 12, 24)
MODEL = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
QUARTERLY = {"first": "2027-03-19", "every": "3m"}
CALL = {"option": "call", "strike": 100}
MISS = "schedule_misses_maturity"


def trade(maturity="2027-12-17", **payoff):
    payoff = {"maturity": maturity, **payoff}
    return {"valuation_date": str(TODAY), "model": MODEL, "epsilon": 0.01, "payoff": payoff}


def asian(maturity="2027-12-17", **schedule):
    return trade(maturity, type="asian", **CALL, fixings=QUARTERLY | schedule)


def dates(request):
    return [str(day) for day in prepared(request)[0].payoff.fixings]


def said(request, code):
    warned = priced(request | {"epsilon": 1}).warnings
    return " ".join(each.message for each in warned if each.code == code)


def asian_call(days):
    """By plain quasi-Monte Carlo, with none of the engine."""
    times = np.array([(dt.date.fromisoformat(day) - TODAY).days / 365 for day in days])
    normals = norm.ppf(qmc.Sobol(len(days), seed=0).random(2**16))
    w = np.cumsum(normals * np.sqrt(np.diff(times, prepend=0)), axis=1)
    average = (100 * np.exp(0.01 * times + 0.2 * w)).mean(axis=1)
    return math.exp(-0.03 * times[-1]) * np.maximum(average - 100, 0).mean()


def test_a_dropped_fixing_is_warned_of_and_the_advice_gives_the_price_that_was_meant():
    slip = priced(asian())
    assert slip.price == pytest.approx(5.53, abs=0.03)
    (warning,) = slip.warnings
    assert warning.code == MISS
    assert "2027-12-19 is 2 days after" in warning.message
    assert '"day": "third_friday"' in warning.message

    listed = ["2027-03-19", "2027-06-21", "2027-09-20", "2027-12-17"]
    assert json.dumps(listed) in warning.message
    assert asian_call(listed) == pytest.approx(6.23, abs=0.005)
    fridays = ["2027-03-19", "2027-06-18", "2027-09-17", "2027-12-17"]
    for request, days in (
        (trade(type="asian", **CALL, fixings=listed), listed),
        (asian(day="third_friday"), fridays),
    ):
        meant = priced(request | {"epsilon": 0.002})
        assert meant.price == pytest.approx(asian_call(days), abs=0.008) and not meant.warnings


@pytest.mark.parametrize("maturity", ["2027-12-17", "2027-12-23"])
@pytest.mark.parametrize(
    ("field", "payoff"),
    [
        ("fixings", {"type": "asian", **CALL}),
        ("monitoring", {"type": "barrier", **CALL, "kind": "up_out", "barrier": 130}),
        ("monitoring", {"type": "touch", "option": "one_touch", "kind": "up", "barrier": 130}),
        ("monitoring", {"type": "lookback", **CALL}),
        ("resets", {"type": "cliquet", "local_floor": 0}),
        ("observations", {"type": "variance", "option": "call", "strike": 0.04}),
        (
            "knock_in_monitoring",
            {"type": "autocallable", "observations": 2, "knock_in_barrier": 0.7},
        ),
    ],
)
def test_every_schedule_is_checked_on_both_sides(field, payoff, maturity):
    assert f"`{field}`" in said(trade(maturity, **payoff, **{field: QUARTERLY}), MISS)


def test_a_note_that_must_end_on_its_maturity_is_told_how():
    field, message = fault(trade(type="autocallable", observations=QUARTERLY))
    assert field == "payoff.observations" and "third_friday" in message


@pytest.mark.parametrize(
    ("request_", "advice"),
    [
        (asian("2027-12-31", first="2027-06-30"), '"day": "month_end"'),
        (asian(), '"roll": "preceding"'),
        (asian(), '"last": "2027-09-19"'),
        (asian("2028-06-30", last="2027-12-17"), "its `last`"),
    ],
)
def test_the_advice_fits_the_schedule(request_, advice):
    assert advice in said(request_, MISS)


@pytest.mark.parametrize(
    "request_",
    [
        asian("2027-12-19"),
        asian("2027-12-20"),
        asian("2027-11-01"),
        asian(last="2027-09-19"),
        asian(roll="preceding"),
        asian(every="1d", calendar="XNYS"),
        asian(1, first="2026-12-31", every="1w"),
        asian("2027-10-31", first="2027-01-29", day="month_end"),
    ],
)
def test_a_schedule_that_ends_as_meant_gets_no_warning(request_):
    assert not priced(request_).warnings


def test_each_front_door_warns(server, tmp_path, monkeypatch, capsys):
    request = asian()
    payoff = request.pop("payoff")
    plain = payoff | {"fixings": 4}
    results = server.price(request | {"payoffs": [plain, payoff]}, "/price/batch")["results"]
    assert [[w["code"] for w in each["warnings"]] for each in results] == [[], [MISS]]
    assert server.price(asian())["warnings"][0]["code"] == MISS

    (tmp_path / "one.json").write_text(json.dumps(asian()))
    (tmp_path / "model.json").write_text(json.dumps(MODEL))
    (tmp_path / "book.csv").write_text(
        "type,option,strike,maturity,fixings\nasian,call,100,2027-12-17,every 3m from 2027-03-19\n"
    )
    book = f"book.csv --model model.json --valuation-date {TODAY} --epsilon 0.1"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("app.terminal.book.workers.available_cpus", lambda: 1)  # so as not to fork
    for arguments in ("one.json", book):
        assert main(["price", *arguments.split()]) == 0
        assert MISS in capsys.readouterr().out


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({"first": "2027-07-31"}, ["08-02", "11-01"]),
        ({"first": "2027-07-31", "roll": "Modified Following"}, ["07-30", "10-29"]),
        ({"first": "2027-08-01", "roll": "preceding"}, ["07-30", "11-01"]),
        ({"first": "2027-08-01", "roll": "modified_following"}, ["08-02", "11-01"]),
        ({"first": "2027-05-01", "day": "EOM", "calendar": "XNYS"}, ["05-28", "08-31", "11-30"]),
        # Juneteenth is kept on the third Friday.
        (
            {"first": "2027-06-18", "day": "third_friday", "calendar": "XNYS"},
            ["06-17", "09-17", "12-17"],
        ),
        # London is closed on 30 August, and New York on 6 September.
        (
            {
                "first": "2027-08-30",
                "last": "2027-09-06",
                "every": "1w",
                "calendar": ["XNYS", "UK"],
            },
            ["08-31", "09-07"],
        ),
    ],
)
def test_conventions(schedule, expected):
    assert dates(asian(**schedule)) == [f"2027-{day}" for day in expected]


@SEEDED
@given(
    st.dates(dt.date(2020, 1, 1), dt.date(2090, 1, 1)),
    st.integers(0, 800),
    st.integers(1, 13),
    st.sampled_from(["following", "modified_following", "preceding", "month_end", "third_friday"]),
    st.lists(st.sampled_from(["XNYS", "XLON", "XJPX", "XSAU"]), min_size=1, max_size=3),
)
def test_any_monthly_schedule_is_that_found_day_by_day(first, days, months, rule, codes):
    last, markets = first + dt.timedelta(days), [holidays.financial_holidays(c) for c in codes]

    def rolled(day, step):
        while any(day.weekday() in each.weekend or day in each for each in markets):
            day += dt.timedelta(step)
        return day

    expected = []
    for count in range(0, 30, months):
        year, month = divmod(12 * first.year + first.month - 1 + count, 12)
        whole = calendar.Calendar().itermonthdates(year, month + 1)
        whole = [day for day in whole if day.month == month + 1]
        named = {"month_end": whole[-1], "third_friday": [d for d in whole if d.weekday() == 4][2]}
        due = named.get(rule, whole[: first.day][-1])
        moved = rolled(due, 1 if rule.endswith("following") else -1)
        if rule == "modified_following" and moved.month != due.month:
            moved = rolled(due, -1)
        expected += [moved] * (min(due, moved) <= last)
    terms = {"day" if rule in named else "roll": rule}
    assert list(engine.schedule(first, last, f"{months}m", codes, **terms)) == expected


@pytest.mark.parametrize(
    ("schedule", "field", "mend"),
    [
        ({"day": "month_end", "every": "2w"}, "day", "months or years"),
        ({"day": "third_friday", "roll": "following"}, "roll", "leave it out"),
        ({"roll": "modified_preceding"}, "roll", "must be one of"),
        ({"calendar": []}, "calendar", "leave it out"),
        ({"calendar": ["XNYS", "XTKO"]}, "calendar.1", "XJPX, XJSE"),
        ({"calendar": "US"}, "calendar", "XFED"),
    ],
)
def test_a_schedule_with_no_meaning_is_refused(schedule, field, mend):
    found, message = fault(asian(**schedule))
    assert found == f"payoff.fixings.{field}" and mend in message and "mean" not in message


def test_another_name_of_a_calendar_is_accepted():
    tokyo = dates(asian(every="1d", calendar="XJPX"))
    assert dates(asian(every="1d", calendar="xtks")) == tokyo and "2027-05-04" not in tokyo
    for alias, code in exchanges._CODES.items():
        assert alias not in holidays.list_supported_financial()
        assert exchanges.exchanges(alias)[0].code == code


@pytest.mark.parametrize(
    ("code", "year"), [("XNSE", 2035), ("BSE", 2035), ("XSHG", 2027), (["XNYS", "SZSE"], 2027)]
)
def test_years_with_holidays_missing_are_warned_of(code, year):
    assert not said(asian(f"{year}-12-19", calendar=code), "unknown_holidays")
    assert f"to {year}," in said(asian(f"{year + 1}-12-19", calendar=code), "unknown_holidays")


def test_so_are_years_before_a_calendar_starts():
    schedule = {"first": "2023-12-17", "every": "1y", "calendar": "XSTO"}
    request = trade(type="lookback", **CALL, past_extreme=100, monitoring=schedule)
    assert "XSTO only from 2024" in said(request, "unknown_holidays")


@pytest.mark.parametrize("code", exchanges._LAST_FULL_YEAR)
def test_the_last_full_year_is_when_a_holiday_vanishes_from_the_package(code):
    def names(years):
        with warnings.catch_warnings(action="ignore"):
            market = holidays.financial_holidays(code, years=years, language="en_US")
        return {name.partition(" (")[0] for day in market for name in market.get_list(day)}

    year = exchanges._LAST_FULL_YEAR[code]
    assert names(year) - names(range(year + 1, year + 12))
