"""Term sheets as requests: dates, notes that have begun, and POST /solve."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.operations import translated_errors
from app.problems import Problem
from engine.market.calendars import business_days_later
from tests.cases import SEEDED, fault, prepared, priced
from tests.engine.checks import codes

FLAT = {"type": "black_scholes", "s0": 100, "r": 0.04, "q": 0.01, "volatility": 0.25}
QUANTO = {"r": {"times": [1, 2], "rates": [0, 0.01]}, "fx_volatility": 0.1, "correlation": -0.3}
NOTE = {"type": "autocallable", "observations": 4, "maturity": 1, "coupon_barrier": 0.8}
CALL = {"type": "european", "option": "call", "maturity": 1}
BARRIER = CALL | {"type": "barrier", "strike": 100, "kind": "up_out", "barrier": 120}
SWAP = {"type": "variance", "option": "forward", "strike": 0.04, "maturity": 1}
TODAY = date(2026, 7, 2)
SHAPE = {
    "type": "autocallable",
    "initial": 105,
    "memory": True,
    "coupon_barrier": 0.9,
    "knock_in_barrier": 0.7,
    "put_gearing": 1.5,
    "protection": 0.4,
    "bonus": 0.05,
    "participation": 1.2,
    "upside_cap": 0.2,
    "funding_spread": 0.01,
}
BEGUN = SHAPE | {
    "maturity": "2026-12-31",
    "observations": ["2026-01-02", "2026-04-01", "2026-07-01", "2026-10-01", "2026-12-31"],
    "autocall_barrier": [1, 1, 1, 1.05, None],
    "coupon": [0.01, 0.02, 0.03, 0.04, 0.05],
    "missed_coupons": 2,
    "payments": "3d",
}


def request(payoff, **fields):
    return {"model": FLAT, "payoff": payoff, "valuation_date": str(TODAY)} | fields


def years(*days):
    return [(date.fromisoformat(day) - TODAY).days / 365 for day in days]


def test_a_note_that_has_begun_is_what_is_left_of_it():
    times = years("2026-10-01", "2026-12-31")
    left = SHAPE | {
        "maturity": times[1],
        "observations": times,
        "autocall_barrier": [1.05, None],
        "coupon": [0.04, 0.05],
        "missed_amount": 0.05,
        "payments": years("2026-10-06", "2027-01-05"),
    }
    begun, rest = priced(request(BEGUN)), priced(request(left))
    assert begun.price == pytest.approx(rest.price, abs=1e-6)
    assert (codes(begun), codes(rest)) == ({"pending_payment"}, set())
    assert "2026-07-06" in begun.warnings[0].message
    assert not codes(priced(request(BEGUN, valuation_date="2026-07-07")))


def test_payments_skip_the_holidays_of_the_observations_calendar():
    schedule = {"first": "2026-09-24", "last": "2026-12-24", "every": "3m", "calendar": "XNYS"}
    bond = NOTE | {"observations": schedule, "maturity": "2026-12-24", "payments": "3 D"}
    result = priced(
        request(bond | {"autocall_barrier": "None", "coupon": 0.02, "coupon_barrier": 0})
    )
    discounts = np.exp(-0.04 * np.array(years("2026-09-29", "2026-12-30")))
    assert result.price == pytest.approx(discounts @ [2, 102], abs=1e-5)


def test_a_variance_swap_over_the_holidays_is_annualised_by_its_term_sheet():
    closes = {"first": "2026-12-18", "last": "2027-01-04", "every": "1d", "calendar": "XNYS"}
    swap = SWAP | {"maturity": "2027-01-04", "observations": closes, "annualisation": 252}
    model = FLAT | {"r": 0, "q": 0, "volatility": 0.2}
    result = priced(request(swap, model=model, valuation_date="2026-12-18", epsilon=0.001))
    steps = np.array([3, 1, 1, 1, 4, 1, 1, 1, 4]) / 365
    truth = 100 * (252 * np.mean(0.04 * steps + (0.02 * steps) ** 2) - 0.04)  # 1.2168
    assert abs(result.price - truth) < 4 * result.rmse and not codes(result)
    assert result.reference.price == pytest.approx(truth)


def test_a_variance_swap_that_has_begun_counts_its_past_returns():
    days = ["2026-06-29", "2026-06-30", "2026-07-01", "2026-07-02", "2026-07-06"]
    swap = SWAP | {
        "maturity": days[-1],
        "observations": days,
        "annualisation": 252,
        "start": days[0],
    }
    assert fault(request(swap))[0] == "payoff.past_variance"
    result = priced(request(swap | {"past_variance": 0.09, "past_observations": 3}))
    time = 4 / 365
    realised = (3 * 0.09 + 252 * 0.25**2 * time) / 4
    assert result.reference.price == pytest.approx(100 * math.exp(-0.04 * time) * (realised - 0.04))


@pytest.mark.parametrize(
    "window, same",
    [
        (["2026-01-02", "2026-06-01"], CALL | {"strike": 100}),
        (["2026-01-02", 1], BARRIER),
        (["2026-01-02", 0.5], BARRIER | {"window": [0, 0.5]}),
    ],
)
def test_a_window_that_has_opened_is_what_is_left_of_it(window, same):
    result, truth = priced(request(BARRIER | {"window": window})), priced(request(same))
    assert result.price == pytest.approx(truth.price)


@pytest.mark.parametrize(
    "payoff",
    [
        BEGUN,
        NOTE | {"autocall_barrier": "none", "payments": [0.3, 0.6, 0.8, 1.1], "coupon": 0.01},
        BARRIER | {"window": ["2026-01-02", "2026-12-01"], "funding_spread": 0.01},
        SWAP | {"observations": 12, "annualisation": 12, "cap": 0.1, "start": "2026-09-01"},
    ],
)
def test_the_echo_reposts_to_the_same_price(server, payoff):
    first = server.price(request(payoff, model=FLAT | {"quanto": QUANTO}, epsilon=0.05))
    again = server.price(first["request"])
    assert (again["price"], again["warnings"]) == (first["price"], first["warnings"])


@pytest.mark.parametrize(
    "payoff, field, target",
    [
        (NOTE | {"knock_in_barrier": 0.7}, "coupon", 100),
        (BEGUN | {"coupon": 0.02}, "coupon", 105),
        (NOTE | {"coupon": 0.02, "knock_in_monitoring": 12}, "knock_in_barrier", 100),
        (CALL, "strike", 5),
        (BARRIER | {"barrier": None}, "barrier", 3),
        (BARRIER | {"barrier": None, "kind": "down_out"}, "barrier", 8),
        (SWAP | {"strike": None}, "strike", 0),
    ],
)
def test_a_solution_is_in_the_echo_and_reprices(server, payoff, field, target):
    asked = request(payoff, solve_for=field, target=target, epsilon=0.02, seed=0)
    answer = server.price(asked, "/solve")
    solved = answer["request"]["payoff"]
    assert answer["converged"] and solved[field] == answer["value"]
    again = server.price(request(solved, epsilon=0.005, seed=1))
    assert abs(again["price"] - target) < 4 * math.hypot(answer["rmse"], again["rmse"]) + 1e-6
    assert again["warnings"] == answer["warnings"]


@pytest.mark.parametrize(
    "payoff, field, target, culprit, words",
    [
        (NOTE, "coupon", 50, "target", "at least 9"),
        (CALL, "strike", -1, "target", "ranges from"),
        (NOTE, "strike", 100, "solve_for", "coupon"),
        (CALL | {"strike": 100}, "knock_in_barrier", 5, "solve_for", "strike"),
        (CALL | {"strike": 100}, "maturity", 5, "solve_for", "strike"),
        (CALL | {"type": 3}, "strike", 5, "payoff.type", "european"),
    ],
)
def test_what_cannot_be_solved_is_a_422(server, payoff, field, target, culprit, words):
    response = server.post(request(payoff, solve_for=field, target=target, epsilon=0.05), "/solve")
    assert response.status_code == 422, response.text
    (error,) = response.json()["errors"]
    assert error["field"] == culprit and words in error["message"]


def test_a_solution_that_runs_out_of_time_says_so(server):
    note = NOTE | {"knock_in_barrier": 0.7}
    asked = request(note, solve_for="coupon", target=100, epsilon=1e-6, seed=0)
    answer = server.cut_short(asked, "/solve", seconds=1)
    assert not answer["converged"] and "time_limit" in {each["code"] for each in answer["warnings"]}
    truth = server.price(asked | {"epsilon": 0.01, "seed": 1}, "/solve")
    assert abs(answer["value"] - truth["value"]) < 4 * math.hypot(
        answer["value_rmse"], truth["value_rmse"]
    )


@pytest.mark.parametrize(
    "payoff, field",
    [
        (NOTE | {"payments": "3d"}, "payments"),
        (NOTE | {"payments": [1]}, "payments"),
        (NOTE | {"payments": [0.2, 0.5, 0.75, 1]}, "payments.0"),
        (NOTE | {"payments": [1, 1, 1, 1], "payment": 1.1}, "payment"),
        (NOTE | {"coupon": [0.01]}, "coupon"),
        (NOTE | {"protection": 90}, "protection"),
        (BEGUN | {"missed_coupons": 4}, "missed_coupons"),
        (BEGUN | {"payments": ["2027-01-05"]}, "payments"),
        (BARRIER | {"window": [0.5, 0.2]}, "window"),
        (BARRIER | {"window": [0.5, 2]}, "window.1"),
        (BARRIER | {"window": [0, 0.5], "monitoring": 12}, "window"),
        (SWAP | {"annualisation": 252}, "annualisation"),
        (SWAP | {"start": 1}, "start"),
        (SWAP | {"past_variance": 0.04, "past_observations": 3}, "past_observations"),
    ],
)
def test_a_contradiction_is_named(payoff, field):
    assert fault(request(payoff))[0] == f"payoff.{field}"


def test_dividends_beyond_a_quantos_price_are_named():
    model = FLAT | {"dividends": [{"time": 0.5, "amount": 200}]}
    plain, quanto = (request(NOTE, model=model | more) for more in ({}, {"quanto": QUANTO}))
    assert fault(quanto)[0] == fault(plain)[0]


def test_an_upside_that_a_call_forestalls_gets_a_warning():
    (warning,) = priced(request(NOTE | {"participation": 1})).warnings
    assert warning.code == "implausible_input" and "never paid" in warning.message


@SEEDED
@given(st.dates(date(2020, 1, 1), date(2060, 1, 1)), st.integers(1, 999))
def test_a_lag_counts_the_open_days_after_the_observation(day, lag):
    (paid,) = business_days_later([day], lag, None)
    between = [day + timedelta(days) for days in range(1, (paid - day).days + 1)]
    assert paid.weekday() < 5 and sum(each.weekday() < 5 for each in between) == lag


NUMBERS = st.sampled_from([0, 1e-300, 0.02, 0.5, 1, 1.1, 3, 1e6, -1])
TIMES = NUMBERS | st.sampled_from(["2026-01-02", str(TODAY), "2026-12-31", "2027-02-01"])
ANYTHING = st.one_of(
    TIMES,
    st.sampled_from([None, "none", "0d", "999d", "-1d", "٣d", True, {}]),
    st.text(max_size=4),
    *(st.lists(TIMES, min_size=size, max_size=size) for size in (0, 2, 5)),
)
FIELDS = [
    (BEGUN, [*SHAPE.keys() - {"type"}, "payments", "coupon", "autocall_barrier", "missed_amount"]),
    (BARRIER, ["window", "funding_spread", "monitoring"]),
    (SWAP | {"observations": 4}, ["annualisation", "cap", "start", "past_observations"]),
]


@SEEDED
@given(st.data())
@pytest.mark.parametrize("payoff, names", FIELDS)
def test_any_terms_are_priced_or_refused_by_name(payoff, names, data):
    terms = data.draw(st.dictionaries(st.sampled_from(sorted(names)), ANYTHING, max_size=2))
    asked = request(payoff | terms, epsilon=1e6)
    try:
        with translated_errors():
            prepared(asked)
    except Problem as problem:
        assert problem.details.errors[0].field.startswith("payoff.")
    else:
        assert math.isfinite(priced(asked).price)
