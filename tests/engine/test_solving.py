"""The value of a term that gives a target price."""

from dataclasses import fields, replace

import numpy as np
import pytest

import engine
from engine.jobs.base import run
from engine.jobs.solving import Solving
from engine.jobs.unknowns import SOLVABLE
from engine.settings import Settings
from tests.engine.checks import assert_near, codes
from tests.engine.test_terms import FLAT, HESTON, PAIR, UPSIDE, assert_greek

NOTE = engine.Autocallable(
    observations=4, maturity=1, coupon=0.02, coupon_barrier=0.8, knock_in_barrier=0.7, memory=True
)
CALL = engine.European(option="call", strike=100, maturity=1)
PROBLEMS = [(NOTE, "coupon", 100), (NOTE, "knock_in_barrier", 100), (CALL, "strike", 5)]


@pytest.mark.parametrize("payoff, field, target", PROBLEMS)
def test_a_solution_reprices_and_its_error_is_its_spread(payoff, field, target):
    solutions = [
        engine.solve(HESTON, payoff, solve_for=field, target=target, epsilon=0.03, seed=seed)
        for seed in range(16)
    ]
    assert all(each.converged and each.price == pytest.approx(target) for each in solutions)
    values, errors = np.array([(each.value, each.value_rmse) for each in solutions]).T
    # The error also covers a bias, which no spread shows.
    noise = errors * [each.standard_error / each.rmse for each in solutions]
    assert 0.4 * np.sqrt(np.mean(noise**2)) < values.std(ddof=1) < 1.6 * np.sqrt(np.mean(errors**2))
    again = engine.price(HESTON, replace(payoff, **{field: values[0]}), epsilon=0.005, seed=99)
    assert abs(again.price - target) < 4 * np.hypot(solutions[0].rmse, again.rmse)


@pytest.mark.parametrize("model, underlying", [(HESTON, None), (PAIR, "min")])
def test_a_par_coupon_costs_less_than_two_prices(model, underlying):
    note, costs = replace(NOTE, underlying=underlying), np.zeros(2)
    for seed in range(4):
        par = engine.solve(model, note, solve_for="coupon", target=100, epsilon=0.01, seed=seed)
        price = engine.price(model, replace(note, coupon=par.value), epsilon=0.01, seed=seed)
        costs += par.cost, price.cost
    assert costs[0] < 2 * costs[1]


TERMS = [
    replace(UPSIDE, coupon=0.03, autocall_barrier=1.3, protection=0.8, knock_in_barrier=0.8),
    engine.Barrier(option="put", strike=100, kind="down_out", barrier=70, rebate=2, maturity=1),
    engine.Touch(option="one_touch", kind="up", barrier=120, cash=50, maturity=1),
    engine.Digital(option="call", strike=100, cash=50, maturity=1),
    engine.Asian(option="put", strike=100, fixings=4, maturity=1),
    engine.Lookback(option="call", strike=110, maturity=1),
    engine.ForwardStart(option="call", start=0.5, maturity=1),
    engine.Cliquet(
        resets=4, local_floor=-0.03, local_cap=0.05, global_floor=0, global_cap=0.12, maturity=1
    ),
    engine.Variance(option="forward", strike=0.04, cap=0.07, observations=12, maturity=1),
]


@pytest.mark.parametrize("payoff", TERMS, ids=lambda payoff: type(payoff).__name__)
def test_every_term_is_found_from_another_guess(payoff):
    target = engine.price(FLAT, payoff, epsilon=0.003, seed=1).price
    for field in (each.name for each in fields(payoff) if each.name in SOLVABLE):
        guessed = replace(payoff, **{field: 0.9 * getattr(payoff, field)})
        found = engine.solve(FLAT, guessed, solve_for=field, target=target, epsilon=0.02, seed=0)
        again = engine.price(FLAT, replace(payoff, **{field: found.value}), epsilon=0.003, seed=2)
        assert found.converged, field
        assert abs(again.price - target) < 4 * np.hypot(found.rmse, again.rmse) + 1e-5, field


def test_the_greeks_and_the_reference_are_at_the_solution():
    options = {"epsilon": 0.05, "greeks": ["delta"], "greek_tolerance": 0.001, "seed": 0}
    found = engine.solve(FLAT, CALL, solve_for="strike", target=3, **options)
    solved = replace(CALL, strike=found.value)
    up, down = (solved.reference(replace(FLAT, s0=s0)).price for s0 in (100.01, 99.99))
    assert_greek(found.greeks["delta"], (up - down) / 0.02)
    assert found.reference == solved.reference(FLAT)
    assert_near(found, found.reference.price)


@pytest.mark.parametrize(
    "payoff, field, target, culprit, words",
    [
        (NOTE, "coupon", 80, "target", "at least 9"),
        (NOTE, "knock_in_barrier", 120, "target", "ranges from 9"),
        (CALL, "strike", 150, "target", "to 99.00"),
        (NOTE, "participation", 101, "solve_for", "stays near"),
        (NOTE, "strike", 100, "solve_for", "coupon"),
        (UPSIDE, "coupon", 100, "solve_for", "list"),
    ],
)
def test_what_cannot_be_solved_says_why(payoff, field, target, culprit, words):
    with pytest.raises(engine.InvalidInput, match=words) as caught:
        engine.solve(FLAT, payoff, solve_for=field, target=target, epsilon=0.05, seed=0)
    assert caught.value.field == culprit


def test_a_target_inside_a_jump_is_not_called_converged():
    today = engine.Digital(option="call", strike=90, cash=10, maturity=0)
    found = engine.solve(FLAT, today, solve_for="strike", target=3, epsilon=0.01, seed=0)
    assert not found.converged and "unsettled" in codes(found)


def test_a_search_that_is_stopped_gives_its_last_price_and_no_more():
    job = Solving(HESTON, NOTE, Settings(epsilon=0.05, seed=0, greeks=("delta",)), "coupon", 100)
    answers = []
    while (submissions := job.next_round()) is not None:
        try:
            answers.append(job.result(0.0))
        except engine.OutOfTime:
            assert not answers
        for task, deliver in submissions:
            deliver(task())
    last = run(job)
    assert answers and last.converged and last.greeks
    for early in answers:
        assert not early.converged and "time_limit" in codes(early)
        assert abs(early.value - last.value) < 5 * np.hypot(early.value_rmse, last.value_rmse)
