"""Trades as a desk states them: dates, schedules, curves, dividends and history."""

import datetime as dt
import json
import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from app.operations import translated_errors
from app.problems import Problem
from tests.cases import DESK, SEEDED, fault, prepared, priced
from tests.server import events

DATED = DESK["floating-strike-asian"]["request"]
FLAT = DESK["heston-greeks"]["request"]["model"]
CALL = {"option": "call", "strike": 100, "maturity": "2027-03-16"}


def trade(model=FLAT, **payoff):
    return {
        "valuation_date": "2026-03-16",
        "model": model,
        "payoff": {"type": "european", **CALL, **payoff},
    }


@pytest.mark.parametrize("name", DESK)
def test_independent_prices(server, name):
    case = DESK[name]
    by_asset = case.get("asset_greeks", [{}])
    names = [*case.get("greeks", ()), *by_asset[0]]
    answer = server.price(case["request"] | {"epsilon": 0.015, "seed": 0, "greeks": names})
    assert answer["converged"] and not answer["warnings"]
    assert abs(answer["price"] - case["price"]) <= 4 * answer["rmse"] + case["tolerance"]
    if answer["reference"]:
        assert abs(answer["reference"]["price"] - case["price"]) <= case["tolerance"]
    found = [answer["greeks"], *(answer["asset_greeks"] or [{}])]
    for greeks, truths in zip(found, [case.get("greeks", {}), *by_asset], strict=True):
        for greek, truth in truths.items():
            assert abs(greeks[greek]["value"] - truth) <= 4 * greeks[greek]["rmse"]


@pytest.mark.parametrize(
    "payoff",
    [{}, {"type": "asian", "fixings": 4}, {"type": "barrier", "kind": "up_out", "barrier": 130}],
)
def test_a_flat_curve_is_the_flat_rate(payoff):
    curves = {
        "r": {"times": [0.3, 2], "rates": [0.03, 0.03]},
        "q": {"times": [2], "discounts": [math.exp(-0.02)]},
    }
    assert priced(trade(FLAT | curves, **payoff)).price == pytest.approx(
        priced(trade(**payoff)).price, abs=1e-5
    )


@pytest.mark.parametrize(("day_count", "days"), [("act_365f", 365), ("ACT/360", 360)])
def test_dates_give_the_price_of_their_year_fractions(day_count, days):
    dated = trade(type="asian", fixings=["2026-06-16", "2027-03-16"], payment="2027-03-18")
    plain = trade(
        type="asian", fixings=[92 / days, 365 / days], maturity=365 / days, payment=367 / days
    )
    assert priced(dated | {"day_count": day_count}).price == priced(plain).price


@pytest.mark.parametrize(
    ("schedule", "dates"),
    [
        # Good Friday is closed, and so is the Friday that stands for the 4th of July.
        (
            {"first": "2026-04-03", "last": "2026-07-03", "every": "3m", "calendar": "xnys"},
            ["04-06", "07-06"],
        ),
        ({"first": "2026-04-03", "last": "2026-07-03", "every": "3m"}, ["04-03", "07-03"]),
        (
            {"first": "2026-03-31", "last": "2026-07-30", "every": "1M"},
            ["03-31", "04-30", "06-01", "06-30"],
        ),
        (
            {"first": "2026-04-01", "last": "2026-04-09", "every": "2d", "calendar": "XLON"},
            ["04-01", "04-07", "04-09"],
        ),
        (
            {"first": "2026-04-24", "last": "2026-05-08", "every": "1w", "calendar": "XECB"},
            ["04-24", "05-04", "05-08"],
        ),
    ],
)
def test_the_echo_lists_a_schedules_dates(server, schedule, dates):
    answer = server.price(trade(type="asian", fixings=schedule, id=7) | {"epsilon": 0.05})
    assert answer["request"]["payoff"]["fixings"] == [f"2026-{day}" for day in dates]
    assert answer["id"] == "7"
    assert server.price(answer["request"])["price"] == answer["price"]


@SEEDED
@given(
    st.dates(dt.date(2001, 1, 1), dt.date(2090, 1, 1)),
    st.integers(0, 900),
    st.integers(1, 14),
    st.sampled_from("dwmy"),
)
def test_any_schedule_is_increasing_business_days(first, days, size, unit):
    last = first + dt.timedelta(days)
    dates = engine.schedule(first, last, f"{size}{unit}", "XNYS")
    assert list(dates) == sorted(set(dates))
    for day in dates:
        assert day.weekday() < 5 and (day.month, day.day) not in ((1, 1), (12, 25), (7, 4))
        assert first <= day <= last + dt.timedelta(7)
    assert unit == "d" or (dates[0] - first).days <= 7


@SEEDED
@given(st.text("0123456789-/. TZ:dm", max_size=12) | st.dates().map(str))
def test_any_text_for_a_time_is_read_or_refused(text):
    schedule = {"first": text, "every": "1y"}
    for change in (
        {"maturity": text},
        {"fixings": schedule},
        {"fixings": {"first": "2026-04-01", "every": text}},
    ):
        with suppress(Problem), translated_errors():
            prepared(trade(type="asian", **change) | {"epsilon": 1})


def test_each_past_fixing_date_takes_one_entry():
    def price(fixings, past, **more):
        return priced(trade(type="asian", fixings=fixings, past_fixings=past, **more)).price

    dates = ["2026-09-16", "2026-02-16", "2026-03-16", "2026-01-16"]
    later = 184 / 365
    assert price(dates, [90, 95]) == price([0, later], [90, 95])
    assert price(dates, [90, 95, 99]) == price([later], [90, 95, 99])
    assert price(dates, [90, 95], weights=[4, 2, 3, 1]) == price(
        [0, later], [90, 95], weights=[1, 2, 3, 4]
    )


def test_monitoring_dates_that_have_passed_are_dropped():
    barrier = {"type": "barrier", "kind": "up_out", "barrier": 90}
    assert (
        priced(trade(**barrier, monitoring=["2026-03-13"])).reference == priced(trade()).reference
    )
    assert priced(trade(**barrier, monitoring=["2026-03-16"], rebate=3)).price == 3
    assert priced(trade(**barrier, monitoring="Continuous")).price == 0


@pytest.mark.parametrize(
    ("payoff", "paid"),
    [
        ({}, 7),
        ({"type": "digital", "cash": 5}, 5),
        ({"type": "asian", "fixings": ["2026-01-16", "2026-03-16"], "past_fixings": [110]}, 12),
        ({"type": "asian", "past_average": 96, "past_years": 1}, 3),
        (
            {
                "type": "asian",
                "strike": None,
                "strike_type": "floating",
                "past_average": 96,
                "past_years": 1,
            },
            4,
        ),
        ({"type": "lookback", "past_extreme": 111}, 18),
        ({"type": "barrier", "kind": "up_out", "barrier": 120}, 7),
        ({"type": "barrier", "kind": "up_in", "barrier": 120, "rebate": 2}, 2),
        ({"type": "touch", "option": "no_touch", "strike": None, "kind": "up", "barrier": 120}, 1),
    ],
)
def test_a_maturity_of_today_is_the_payoff(payoff, paid):
    request = trade(**{"strike": 93, "maturity": "2026-03-16"} | payoff)
    request["payoff"] = {
        key: value for key, value in request["payoff"].items() if value is not None
    }
    result = priced(request | {"greeks": ["delta", "vega", "theta", "rho", "d_maturity"]})
    assert result.converged and result.price == pytest.approx(paid, abs=1e-12)
    assert result.greeks["theta"].value == pytest.approx(0, abs=1e-9)


def test_the_batch_the_stream_and_the_study_take_dates(server):
    request = DATED | {"epsilon": 0.02, "seed": 0}
    price = server.price(request)["price"]
    *_, (_, streamed) = events(server.post(request, "/price/stream").iter_lines())
    payoffs = [request.pop("payoff")]
    assert (
        streamed["price"]
        == price
        == server.price(request | {"payoffs": payoffs}, "/price/batch")["results"][0]["price"]
    )
    study = server.price(
        DATED | {"seed": 0, "samples": 4000, "max_level": 5, "epsilons": [1]}, "/convergence"
    )
    assert study["levels"][-1]["payoff_mean"] == pytest.approx(price, abs=0.4)


def curve(**fields):
    return trade(FLAT | {"r": {"times": [1, 2], "rates": [0.01, 0.02]} | fields})


def fixed(schedule, **more):
    return trade(type="asian", fixings={"first": "2026-01-16", "every": "1m"} | schedule, **more)


@pytest.mark.parametrize(
    ("request_", "field", "mend"),
    [
        (
            trade(maturity="03/04/2027"),
            "payoff.maturity",
            "ambiguous date; write it as YYYY-MM-DD: 2027-03-04 or 2027-04-03",
        ),
        (trade(maturity="2027-02-30"), "payoff.maturity", "YYYY-MM-DD"),
        (trade(maturity="2026-03-15"), "payoff.maturity", "before the valuation date"),
        (trade(payment="2027-03-15"), "payoff.payment", "before the maturity"),
        (trade() | {"valuation_date": None}, "payoff.maturity", "valuation_date"),
        (trade() | {"valuation_date": 46097}, "valuation_date", "YYYY-MM-DD"),
        (fixed({"calendar": "Europe"}), "payoff.fixings.calendar", "XECB"),
        (fixed({"every": "monthly"}), "payoff.fixings.every", "'3m'"),
        (fixed({"last": "2028-01-01"}), "payoff.fixings.last", "after the maturity"),
        (fixed({"every": "1d"}, maturity=90), "payoff.fixings.every", "10,000"),
        (fixed({}, past_fixings=[1]), "payoff.past_fixings", "needs 2 entries"),
        (trade(type="asian", fixings="daily"), "payoff.fixings", "schedule"),
        (trade(type="asian", strike_type="floating"), "payoff.strike", "leave it out"),
        (trade(type="asian", past_average=9), "payoff.past_years", "required"),
        (trade(type="barrier", kind="double_out", barrier=90), "payoff.barrier", "[lower, upper]"),
        (trade(type="barrier", kind="double_in", barrier=[110, 90]), "payoff.barrier", "below"),
        (trade(type="barrier", kind="up_in", barrier=[90, 110]), "payoff.barrier", "double"),
        (curve(times=[2, 1]), "model.r.times.1", "in order"),
        (curve(rates=[3, 4]), "model.r.rates.0", "0.03"),
        (curve(rates=[0.01]), "model.r.rates", "2 entries"),
        (curve(discounts=[0.9, 0.8]), "model.r.rates", "not both"),
        (curve(rates=None, discounts=[99, 98]), "model.r.discounts.0", "0.97"),
        (curve(times=[1] * 12_001), "model.r.times", "12,000"),
        (
            trade(FLAT | {"dividends": [{"time": 0.5, "amount": 150}]}),
            "model.dividends",
            "cash for one share",
        ),
        (trade({"type": "bs", "s0": 1, "r": 0, "volatility": 20}), "model.volatility", "0.2"),
        (DESK["black-scholes-greeks"]["request"] | {"greeks": ["d_rho"]}, "greeks", "vega"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals_name_the_field_and_the_mend(request_, field, mend):
    found, message = fault(json.loads(json.dumps(request_)))
    assert found == field and mend in message, message
