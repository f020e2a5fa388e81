"""What a user probably did not mean is priced with a warning, and what they meant is right."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import engine
from app.examples import BATCH, PRICE
from engine.hosting import run
from tests.cases import SEEDED, draw_case, prepared, priced
from tests.engine.checks import assert_near, codes

FLAT = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
CALL = {"type": "european", "option": "call", "strike": 100, "maturity": 1}
BARRIER = CALL | {"type": "barrier", "kind": "down_out", "barrier": 85}
NOTE = {"type": "autocallable", "maturity": 1, "observations": 4, "coupon": 0.02}
PASSED = {"first": "2026-06-17", "every": "3m"}
DATED = {"maturity": "2027-06-17"}


def black(forward, strike, deviation):
    d = math.log(forward / strike) / deviation + deviation / 2
    return forward * ndtr(d) - strike * ndtr(d - deviation)


def slips(payoff, model=FLAT):
    result = priced(
        {"model": model, "payoff": payoff, "valuation_date": "2026-12-24", "epsilon": 0.5}
    )
    return [warning.message for warning in result.warnings if warning.code == "implausible_input"]


@pytest.mark.parametrize(
    ("payoff", "field", "value"),
    [
        (NOTE | DATED | {"observations": PASSED}, "initial", 100),
        (NOTE | {"knock_in_barrier": 0.6, "knocked_in": True}, "initial", 100),
        (NOTE | {"memory": True, "missed_coupons": 1}, "initial", 100),
        (NOTE | {"observations": [0, 0.5, 1]}, "initial", 110),
        (NOTE | DATED | {"knock_in_barrier": 0.6, "knock_in_monitoring": PASSED}, "initial", 100),
        ({"type": "lookback", "option": "put", "monitoring": PASSED} | DATED, "past_extreme", 104),
        (
            {"type": "cliquet", "resets": 4, "maturity": 1, "past_returns": [0.01]},
            "last_reset_price",
            100,
        ),
    ],
)
def test_a_trade_that_has_begun_is_asked_for_its_history(payoff, field, value):
    (message,) = slips(payoff)
    assert f"`{field}` is absent" in message
    assert not slips(payoff | {field: value})


def test_a_note_that_has_fallen_by_a_third_is_worth_its_bond_less_its_put():
    note = NOTE | {"maturity": "2027-03-17", "observations": PASSED, "knock_in_barrier": 0.9}
    result = priced(
        {"model": FLAT, "payoff": note | {"initial": 150}, "valuation_date": "2026-12-24"}
    )
    # The barrier is over three deviations away, so it all but surely repays the performance.
    years = 83 / 365
    forward, deviation = 100 / 150 * math.exp(0.03 * years), 0.2 * math.sqrt(years)

    def above(level):
        return ndtr(math.log(forward / level) / deviation - deviation / 2)

    below = forward - black(forward, 0.9, deviation) - 0.9 * above(0.9)
    assert_near(result, 100 * math.exp(-0.03 * years) * (below + above(0.9) + 0.02 * above(1)))
    assert not result.warnings


@pytest.mark.parametrize(
    ("payoff", "advice"),
    [
        (BARRIER | {"barrier": 0.85}, "for 85% of the spot, give 85"),
        (BARRIER | {"kind": "double_out", "barrier": [0.8, 120]}, "give 80"),
        (BARRIER | {"strike": 1}, "give 100"),
        (CALL | {"strike": 1}, "for 100% of the spot, give 100"),
        (CALL | {"type": "digital", "strike": 1.05}, "give 105"),
        (CALL | {"type": "lookback", "strike": 1}, "give 100"),
        (CALL | {"type": "asian", "fixings": 2, "past_fixings": [99, 1.01]}, "give 101"),
        (
            {"type": "touch", "option": "no_touch", "kind": "up", "barrier": 1.2, "maturity": 1},
            "120",
        ),
        (NOTE | {"knock_in_barrier": 0.0065}, "For 65%, give 0.65"),
        (NOTE | {"autocall_barrier": [None, 0.01, 0.01, 0.01]}, "give 1;"),
        (NOTE | {"coupon_barrier": 0.008}, "give 0.8"),
        (NOTE | {"coupon": 0.0002}, "give 0.02"),
        ({"type": "cliquet", "resets": 4, "maturity": 1, "local_cap": 0.0003}, "give 0.03"),
    ],
)
def test_a_figure_in_the_wrong_unit_gets_the_one_that_was_meant(payoff, advice):
    (message,) = slips(payoff)
    assert advice in message


def test_a_percentage_is_not_taken_for_an_index_level():
    (message,) = slips(CALL | {"strike": 95}, FLAT | {"s0": 4000})
    assert "for 95% of the spot, give 3800" in message


@SEEDED
@given(st.integers(0, 2**32))
def test_an_ordinary_trade_gets_no_such_warning(seed):
    model, payoff = draw_case(np.random.default_rng(seed))
    assert not list(payoff.input_warnings(model))


@pytest.mark.parametrize("example", [*PRICE.values(), *BATCH.values()], ids=[*PRICE, *BATCH])
def test_no_example_gets_such_a_warning(example):
    job = prepared(example["value"])[1]
    assert not [notice for payoff in job._payoffs for notice in payoff.input_warnings(job._model)]


PAYING = FLAT | {"dividends": [{"time": 0.25 + n / 2, "amount": 2.5} for n in range(10)]}


def escrowed_call(years):
    paid = [d for d in PAYING["dividends"] if d["time"] <= years]
    spot = 100 - sum(d["amount"] * math.exp(-0.03 * d["time"]) for d in paid)
    return black(spot, 100 * math.exp(-0.03 * years), 0.2 * math.sqrt(years))


def test_later_dividends_are_warned_of_until_a_dividend_model_is_named():
    silent, kept, left_out = (
        priced({"model": PAYING | named, "payoff": CALL, "epsilon": 0.001})
        for named in ({}, {"dividend_model": "buehler"}, {"dividend_model": "escrowed"})
    )
    assert "dividend_model" in silent.warnings[0].message
    assert silent.price == kept.price == pytest.approx(5.26, abs=0.005)
    assert escrowed_call(1) == pytest.approx(6.7066, abs=5e-5)
    assert left_out.reference.price == pytest.approx(escrowed_call(1), abs=1e-9)
    assert_near(left_out, escrowed_call(1))
    assert not kept.warnings and not left_out.warnings
    assert left_out.implied_volatility == pytest.approx(0.2, abs=1e-4)
    assert not slips(CALL | {"option": "forward"}, PAYING)
    assert not slips(CALL | {"maturity": 5}, PAYING)


def test_each_maturity_of_a_batch_leaves_out_its_own_later_dividends():
    maturities, model = (0.25, 1, 3), PAYING | {"dividend_model": "escrowed"}
    payoffs = [CALL | {"maturity": years} for years in maturities]
    request = {"model": model, "payoffs": payoffs, "epsilon": 0.002, "greeks": ["delta"], "seed": 0}
    for years, result in zip(maturities, run(prepared(request)[1]).results, strict=True):
        assert_near(result, escrowed_call(years))
        paid = sum(2.5 * math.exp(-0.03 * t) for t in np.arange(0.25, years + 1e-9, 0.5))
        deviation = 0.2 * math.sqrt(years)
        delta = ndtr((math.log(1 - paid / 100) + 0.03 * years) / deviation + deviation / 2)
        assert abs(result.greeks["delta"].value - delta) < 4 * result.greeks["delta"].rmse


TRUE = {"v0": 0.5, "kappa": 2, "theta": 0.4, "sigma": 1.0, "rho": -0.2}


def quotes_of(model, unit=1.0):
    options = [
        engine.European(option=option, strike=model.s0 * moneyness, maturity=years)
        for years in (0.1, 0.5, 1)
        for moneyness in (0.7, 0.85, 1, 1.15, 1.3)
        for option in ("call", "put")
    ]
    results = engine.price_batch(model, options, epsilon=model.s0, seed=0).results
    return [
        engine.Quote(
            maturity=o.maturity, strike=o.strike, option=o.option, price=r.reference.price / unit
        )
        for o, r in zip(options, results, strict=True)
    ]


def test_a_fit_leaves_out_later_dividends_as_a_price_does():
    dividends = [engine.Dividend(**each) for each in PAYING["dividends"]]
    market = {"s0": 100, "r": 0.03, "dividends": dividends, "dividend_model": "escrowed"}
    fit = engine.calibrate(quotes_of(engine.Heston(**market, **TRUE)), **market)
    assert fit.model.dividend_model == "escrowed"
    assert {name: getattr(fit.model, name) for name in TRUE} == pytest.approx(TRUE, rel=1e-3)


@pytest.mark.parametrize("out_of_the_money", [False, True])
def test_a_fit_to_prices_in_the_coin_doubts_their_unit(out_of_the_money):
    model = engine.Heston(s0=2222.0, r=0.0, **TRUE)

    def doubted(unit):
        quotes = quotes_of(model, unit)
        if out_of_the_money:  # none of these breaks a bound
            quotes = [q for q in quotes if (q.option == "call") == (q.strike >= model.s0)]
        warnings = engine.calibrate(quotes, s0=model.s0).warnings
        return any("unit is in doubt" in warning.message for warning in warnings)

    assert doubted(model.s0) and not doubted(1.0)


@pytest.mark.parametrize("observations", [None, 12, 252])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("model", [FLAT, PRICE["market-european"]["value"]["model"]])
def test_a_variance_swap_at_its_fair_strike_is_no_rare_payoff(model, observations, reduced):
    swap = {"type": "variance", "option": "forward", "strike": 0.04, "maturity": 1}
    swap["observations"] = observations
    result = priced(
        {"model": model, "payoff": swap, "variance_reduction": reduced, "epsilon": 0.03}
    )
    assert "rare_payoff" not in codes(result)
    assert_near(result, result.reference.price)


def test_greeks_of_a_long_note_on_ten_assets_stay_within_a_workers_memory():
    asset = engine.Asset(s0=100, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    model = engine.MultiHeston(r=0.03, assets=[asset] * 10, correlation=0.5 + 0.5 * np.eye(10))
    note = engine.Autocallable(maturity=5, observations=250, coupon=0.001, underlying="min")
    job = engine.hosting.Pricing(
        model, [note], engine.hosting.Settings(epsilon=0.1, seed=0, greeks=["delta", "gamma"])
    )
    *_, fit_of_the_greeks = job.next_round()
    tracemalloc.start()
    try:
        fit_of_the_greeks.task()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 300e6
