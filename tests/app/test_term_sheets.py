"""Structured products as term sheets state them, and the contradictions that those can hold."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.examples import PRICE
from app.operations import translated_errors
from app.problems import Problem
from tests.cases import SEEDED, fault, prepared, priced

NOTE, WORST_OF, CLIQUET, STARTING, SWAP, VOLATILITY = (
    PRICE[name]["value"]
    for name in (
        "autocallable",
        "worst-of-autocallable",
        "cliquet",
        "forward-start",
        "variance-swap",
        "volatility-option",
    )
)
QUARTERS = ["2025-09-16", "2025-12-16", "2026-06-16", "2026-09-16"]  # two have passed
AHEAD = [92 / 365, 184 / 365]


def changed(request, **terms):
    return request | {"payoff": request["payoff"] | terms}


def dated(request, **terms):
    return changed(request, maturity=QUARTERS[-1], **terms) | {"valuation_date": "2026-03-16"}


def test_a_worst_of_note_reports_its_life_and_replays(server):
    answer = server.price(WORST_OF | {"epsilon": 0.1, "seed": 0})
    life = answer["autocall"]
    calls = life["call_probabilities"]
    assert life["times"] == [0.25, 0.5, 0.75, 1] and len(calls) == 4
    assert min(calls) > 0 and 0 < life["loss_probability"] < 1 - sum(calls)
    early = sum(chance * (1 - time) for chance, time in zip(calls, life["times"], strict=True))
    assert life["expected_life"] == pytest.approx(1 - early)
    again = server.price(answer["request"])
    assert (again["price"], again["autocall"]) == (answer["price"], life)


def test_a_batch_gives_a_life_to_its_notes_alone(server):
    payoffs = [each["payoff"] for each in (CLIQUET, NOTE, STARTING, VOLATILITY)]
    request = {"model": NOTE["model"], "payoffs": payoffs, "epsilon": 0.05, "seed": 0}
    results = server.price(request, "/price/batch")["results"]
    assert [bool(result["autocall"]) for result in results] == [False, True, False, False]
    assert all(result["converged"] for result in results)


@pytest.mark.parametrize("observations", [12, 252])
def test_the_step_from_a_continuous_sum_to_dates_is_not_taken_for_bias(server, observations):
    request = changed(SWAP, observations=observations) | {"epsilon": 0.03, "seed": 0}
    answer = server.price(request)
    assert answer["converged"] and answer["levels"][-1]["steps"] == 4 * observations
    assert abs(answer["price"] - answer["reference"]["price"]) < 4 * answer["rmse"]


def test_the_study_takes_a_note(server):
    trade = {"model": NOTE["model"], "payoff": NOTE["payoff"], "seed": 0}
    study = server.price(
        trade | {"samples": 4000, "max_level": 6, "epsilons": [0.2]}, "/convergence"
    )
    *_, finest = levels = study["levels"]
    assert all(level["consistency"] < 1 for level in levels[1:]) and study["runs"]
    answer = server.price(trade | {"epsilon": 0.02})
    error = math.hypot(answer["rmse"], math.sqrt(finest["payoff_variance"] / finest["samples"]))
    assert abs(finest["payoff_mean"] - answer["price"]) < 4 * error


@pytest.mark.parametrize(
    ("begun", "rest"),
    [
        (
            dated(NOTE, observations=QUARTERS, autocall_barrier=[None, 1.1, 1, 0.9]),
            changed(NOTE, observations=AHEAD, autocall_barrier=[1, 0.9]),
        ),
        (
            dated(CLIQUET, resets=QUARTERS, past_returns=[0.01, 0.05], last_reset_price=98),
            changed(CLIQUET, resets=AHEAD, past_returns=[0.01, 0.05], last_reset_price=98),
        ),
        (dated(VOLATILITY, observations=QUARTERS), changed(VOLATILITY, observations=AHEAD)),
    ],
    ids=["note", "cliquet", "volatility"],
)
def test_dates_that_have_passed_are_dropped(begun, rest):
    loose = {"epsilon": 0.1}
    assert priced(begun | loose).price == priced(changed(rest, maturity=AHEAD[-1]) | loose).price


@pytest.mark.parametrize(
    ("request_", "field", "mend"),
    [
        (changed(CLIQUET, local_floor=0.05), "local_floor", "exchange"),
        (changed(CLIQUET, global_floor=0.2, global_cap=0.1), "global_floor", "exchange"),
        (changed(CLIQUET, resets="continuous"), "resets", "a count"),
        (changed(CLIQUET, past_returns=[-3]), "past_returns.0", "-1"),
        (dated(CLIQUET, resets=QUARTERS), "past_returns", "2 reset dates have passed"),
        (changed(NOTE, autocall_barrier=[1, 0.9]), "autocall_barrier", "needs 6 entries"),
        (changed(NOTE, coupon_barrier=[0.8] * 7), "coupon_barrier", "needs 6 entries"),
        (
            dated(NOTE, observations=QUARTERS, autocall_barrier=[1, 1]),
            "autocall_barrier",
            "4 entries",
        ),
        (changed(NOTE, autocall_barrier=100), "autocall_barrier", "write 1 for 100%"),
        (changed(NOTE, coupon_barrier=[0.8] * 5 + [80]), "coupon_barrier.5", "write 0.8"),
        (changed(NOTE, knock_in_barrier=65), "knock_in_barrier", "write 0.65"),
        (changed(NOTE, put_strike=100), "put_strike", "write 1"),
        (changed(NOTE, memory=False, missed_coupons=1), "missed_coupons", "`memory`"),
        (
            changed(NOTE, knock_in_barrier=None, knock_in_monitoring=12),
            "knock_in_monitoring",
            "knock_in_barrier",
        ),
        (changed(WORST_OF, observations=[0.25, 0.5]), "observations", "end on the maturity"),
        (changed(WORST_OF, observations=[0.5, 0.5, 1]), "observations", "each once"),
        (changed(WORST_OF, initial=100), "initial", "the model has 2"),
        (changed(WORST_OF, underlying=None), "underlying", "min"),
        (changed(STARTING, moneyness=105), "moneyness", "write 1.05"),
        (changed(STARTING, start=1), "start", "before the maturity"),
        (dated(STARTING, start=QUARTERS[0]), "start", "'european'"),
        (changed(SWAP, past_variance=0.04), "past_years", "required"),
        (dated(SWAP, observations=QUARTERS), "past_variance", "observations have passed"),
        (CLIQUET | {"model": WORST_OF["model"]}, "type", "one"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_contradictions_are_refused_with_the_mend(request_, field, mend):
    found, message = fault(request_)
    assert found == f"payoff.{field}" and mend in message, (found, message)


def test_a_contradiction_is_a_422(server):
    response = server.post(changed(CLIQUET, local_floor=0.05))
    assert response.status_code == 422
    assert response.json()["errors"][0]["field"] == "payoff.local_floor"


@pytest.mark.parametrize(
    ("request_", "mend"),
    [
        (changed(NOTE, coupon=2), "give 0.02"),
        (changed(NOTE, initial=1), "price when the note began"),
        (changed(NOTE, autocall_barrier=0.65, knock_in_barrier=1), "exchanged"),
        (changed(CLIQUET, local_floor=-3, local_cap=3), "give 0.03"),
        (changed(CLIQUET, past_returns=[2.5]), "give 0.025"),
        (changed(CLIQUET, last_reset_price=1), "price of the stock"),
        (changed(SWAP, strike=20), "variance 0.04"),
        (changed(VOLATILITY, strike=20), "give 0.2"),
        (changed(VOLATILITY, past_variance=20), "variance 0.04"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_figures_in_the_wrong_unit_are_priced_with_a_warning(request_, mend):
    warnings = priced(request_ | {"epsilon": 100}).warnings
    assert any(w.code == "implausible_input" and mend in w.message for w in warnings), warnings


def terms(kind, required, **optional):
    given = {"type": st.just(kind), "maturity": st.sampled_from([1, 1, 1, 0])}
    return st.fixed_dictionaries(given | required, optional=optional)


_dates = st.integers(1, 3) | st.lists(st.sampled_from([0, 0.25, 0.5, 1]), max_size=3)
_level = st.sampled_from([0, 0.6, 0.9, 1, 1.2, 70])
_levels = _level | st.lists(st.none() | _level, min_size=1, max_size=3)
_return = st.sampled_from([-2, -1, -0.05, 0, 0.05, 3])
_price = st.sampled_from([60, 100, 130])
TERM_SHEETS = st.one_of(
    terms(
        "autocallable",
        {"observations": _dates},
        autocall_barrier=_levels,
        coupon_barrier=_levels,
        coupon=st.sampled_from([0, 0.03]),
        memory=st.booleans(),
        knock_in_barrier=_level,
        knock_in_monitoring=_dates | st.just("continuous"),
        knocked_in=st.booleans(),
        initial=_price,
    ),
    terms(
        "cliquet",
        {"resets": _dates},
        local_floor=_return,
        local_cap=_return,
        global_floor=_return,
        global_cap=_return,
        past_returns=st.lists(_return, max_size=2),
        last_reset_price=_price,
    ),
    terms(
        "forward_start",
        {"option": st.sampled_from(["call", "put"]), "start": st.sampled_from([0, 0.5, 1])},
        moneyness=_level,
    ),
    terms(
        "variance",
        {
            "option": st.sampled_from(["forward", "call", "put"]),
            "strike": st.sampled_from([0, 0.04, 0.2]),
        },
        measure=st.just("volatility"),
        observations=_dates,
        notional=st.sampled_from([-100, 0]),
    ),
)


@SEEDED
@given(TERM_SHEETS)
def test_any_term_sheet_is_refused_by_its_field_or_passes_the_cross_checks(payoff):
    request = {"model": NOTE["model"], "payoff": payoff, "epsilon": 0.5}
    try:
        with translated_errors():
            prepared(request)
    except Problem as problem:
        assert problem.details.status == 422
        assert problem.details.errors[0].field.startswith("payoff.")
        return
    result = priced(request)
    assert result.converged and math.isfinite(result.price), result.warnings
