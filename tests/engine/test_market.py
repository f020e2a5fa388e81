"""Curves, dividends, Black-Scholes and the desk's Greeks."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine import (
    Asian,
    Asset,
    Barrier,
    BlackScholes,
    Curve,
    Dividend,
    European,
    Heston,
    Lookback,
    MultiHeston,
    Touch,
    price,
)
from engine.analytic.black import black, implied_deviation
from tests import plain
from tests.cases import SEEDED
from tests.engine.checks import assert_near

CALL = {"option": "call", "strike": 95, "maturity": 1}
FLOATING = {"strike_type": "floating", "maturity": 1}
FLAT = BlackScholes(s0=100, r=0.05, q=0.02, volatility=0.25)
HESTON = Heston(
    s0=100, v0=0.04, r=plain.MARKET.r, q=0.01, kappa=1.5, theta=0.05, sigma=0.5, rho=-0.7
)
S, END = plain.paths(20, 400_000), plain.discount(np.array(1.0))
TIMES = np.arange(21) / 20


def call(x):
    return END * np.maximum(x - 95, 0)


def at_first(hit):
    return plain.discount(TIMES)[hit.argmax(axis=0)] * hit.any(axis=0)


@pytest.mark.parametrize("reduce_variance", [True, False])
@pytest.mark.parametrize(
    ("payoff", "values"),
    [
        (Asian(**CALL, fixings=20), lambda: call(S[1:].mean(axis=0))),
        (
            Asian(**CALL, fixings=20, average="geometric"),
            lambda: call(np.exp(np.log(S[1:]).mean(axis=0))),
        ),
        (
            Asian(option="put", fixings=[0.2, 0.5], past_fixings=[90], **FLOATING),
            lambda: END * np.maximum((90 + S[4] + S[10]) / 3 - S[-1], 0),
        ),
        (
            Lookback(**CALL, monitoring=20, past_extreme=108),
            lambda: call(np.maximum(S.max(axis=0), 108)),
        ),
        (Lookback(option="call", maturity=1, monitoring=20), lambda: END * (S[-1] - S.min(axis=0))),
        (
            Barrier(**CALL, barrier=[85, 130], kind="double_out", rebate=20, monitoring=20),
            lambda: (
                call(S[-1]) * ((S > 85) & (S < 130)).all(axis=0)
                + 20 * at_first((S <= 85) | (S >= 130))
            ),
        ),
        (
            Barrier(**CALL, barrier=[85, 130], kind="double_in", rebate=3, monitoring=20),
            lambda: np.where(((S > 85) & (S < 130)).all(axis=0), 3 * END, call(S[-1])),
        ),
    ],
    ids=["asian", "geometric", "floating", "begun lookback", "lookback", "double out", "double in"],
)
def test_dated_payoffs_against_a_plain_simulation(payoff, values, reduce_variance):
    epsilon = 0.01 if reduce_variance else 0.04
    plain.assert_agrees(
        price(plain.MARKET, payoff, epsilon=epsilon, seed=0, variance_reduction=reduce_variance),
        values(),
    )


@pytest.mark.parametrize(("kind", "level"), [("up", 112), ("down", 88)])
def test_a_continuous_barrier_sees_both_sides_of_a_dividend(kind, level):
    # With no rates, a touch of a step in the barrier: by the bridge, on a grid with the ex-date.
    model = BlackScholes(s0=100, r=0, volatility=0.25, dividends=[Dividend(time=0.5, amount=8)])
    z = np.random.default_rng(0).standard_normal((2, 400_000))
    x1, x2 = np.cumsum(0.25 * math.sqrt(0.5) * np.hstack((z, -z)) - 0.25**2 / 4, axis=0)
    side, first, second = 1 if kind == "up" else -1, *np.log([(level - 8) / 92, level / 92])

    def misses(barrier, a, b):
        return 1 - np.exp(
            -2
            * np.maximum(side * (barrier - a), 0)
            * np.maximum(side * (barrier - b), 0)
            / (0.25**2 / 2)
        )

    result = price(
        model, Touch(option="no_touch", kind=kind, barrier=level, maturity=1), epsilon=5e-4, seed=0
    )
    plain.assert_agrees(result, misses(first, 0, x1) * misses(second, x1, x2))


def test_continuous_payoffs_are_the_limit_of_dated_ones():
    def prices(kind, field, counts, **terms):
        return [
            price(plain.MARKET, kind(**terms, **{field: n}), epsilon=0.01, seed=0).price
            for n in counts
        ]

    coarse, fine, limit = prices(Lookback, "monitoring", (100, 400, None), option="put", maturity=1)
    assert limit == pytest.approx(
        2 * fine - coarse, abs=0.12
    )  # the gap falls as the root of the spacing
    for average in ("arithmetic", "geometric"):
        fine, limit = prices(Asian, "fixings", (4000, None), **CALL, average=average)
        assert limit == pytest.approx(fine, abs=0.04)


@pytest.mark.parametrize("underlying", ["min", "max", "basket"])
def test_twins_with_dividends_are_one_asset(underlying):
    twin = Asset(
        s0=100, v0=0.0625, q=0.01, kappa=0, theta=0, sigma=0, dividends=plain.MARKET.dividends
    )
    twins = MultiHeston(r=plain.MARKET.r, assets=[twin, twin], correlation=[[1, 1], [1, 1]])
    asian = Asian(**CALL, fixings=20, underlying=underlying)
    plain.assert_agrees(price(twins, asian, epsilon=0.01, seed=0), call(S[1:].mean(axis=0)))


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (
            HESTON,
            Asian(
                option="call",
                average="geometric",
                fixings=[0.3, 0.8],
                past_fixings=[97],
                **FLOATING,
            ),
        ),
        (HESTON, Asian(option="put", average="geometric", **FLOATING)),
        (HESTON, Asian(**CALL, average="geometric", past_average=104, past_years=0.5)),
        (FLAT, Lookback(option="put", strike=105, maturity=1, past_extreme=92)),
        (FLAT, Lookback(option="put", maturity=1)),
        (dataclasses.replace(FLAT, r=0.02), Lookback(**CALL)),
        (FLAT, Barrier(**CALL, barrier=[80, 125], kind="double_in", rebate=4)),
        (
            dataclasses.replace(FLAT, r=-0.04),
            Touch(
                option="one_touch",
                kind="double",
                barrier=[80, 125],
                cash=20,
                pay_at="touch",
                maturity=2,
            ),
        ),
    ],
)
def test_a_reference_and_the_simulation_agree(model, payoff):
    assert_near(price(model, payoff, epsilon=0.01, seed=0), payoff.reference(model).price)


def true_desk_greeks(model, payoff):
    """By small differences of `reference`, with the bumps written out."""

    def value(years=0.0, rise=0.0, shift=0.0):
        market = {
            "dividends": [Dividend(time=d.time - years, amount=d.amount) for d in model.dividends]
        }
        if isinstance(model.r, Curve):
            times, rates = np.array(model.r.times), np.array(model.r.rates)
            rates = (rates * times - years * rates[0]) / (times - years) + shift
            market["r"] = Curve(times=(times - years).tolist(), rates=rates.tolist())
        else:
            market["r"] = model.r + shift
        if isinstance(model, BlackScholes):
            market["volatility"] = model.volatility + rise
        else:
            market |= {key: (math.sqrt(getattr(model, key)) + rise) ** 2 for key in ("v0", "theta")}
        terms = {
            "maturity": payoff.maturity - years,
            "payment": payoff.payment and payoff.payment - years,
        }
        if isinstance(payoff, Asian) and payoff.fixings:
            terms["fixings"] = [time - years for time in payoff.fixings]
        elif isinstance(payoff, Asian):
            terms |= {"past_average": model.s0, "past_years": years}
        return (
            dataclasses.replace(payoff, **terms)
            .reference(dataclasses.replace(model, **market))
            .price
        )

    bumps = {"theta": "years", "vega": "rise", "rho": "shift"}
    return {
        name: (4 * value(**{key: 1e-3}) - value(**{key: 2e-3}) - 3 * value()) / 2e-3
        for name, key in bumps.items()
    }


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (
            dataclasses.replace(HESTON, dividends=plain.MARKET.dividends),
            European(**CALL, payment=1.2),
        ),
        (HESTON, Asian(**CALL, average="geometric", fixings=[n / 52 for n in range(1, 53)])),
        (HESTON, Asian(**CALL, average="geometric")),
        (FLAT, Barrier(**CALL, barrier=85, kind="down_out", rebate=2)),
        (FLAT, Touch(option="no_touch", kind="double", barrier=[75, 135], maturity=1)),
        (FLAT, Lookback(option="call", maturity=1, past_extreme=90)),
    ],
    ids=["european", "weekly asian", "continuous asian", "barrier", "touch", "lookback"],
)
def test_vega_theta_and_rho(model, payoff):
    truths = true_desk_greeks(model, payoff)
    result = price(model, payoff, epsilon=1, greeks=list(truths), greek_tolerance=0.03, seed=0)
    assert result.converged
    for name, truth in truths.items():
        assert abs(result.greeks[name].value - truth) < 4 * result.greeks[name].rmse + 1e-4 * abs(
            truth
        ), name


@SEEDED
@given(st.floats(-7, 1.5), st.floats(-25, 25))
def test_implied_volatility_inverts_blacks_formula(log_deviation, deviations):
    deviation = np.exp([log_deviation])
    k = deviations * deviation
    assert implied_deviation(black(deviation, k), k) == pytest.approx(deviation, rel=1e-7)


def test_implied_volatility_is_on_the_forward_and_only_for_europeans():
    assert price(
        FLAT, European(**CALL, payment=2), epsilon=0.01
    ).implied_volatility == pytest.approx(0.25)
    assert price(FLAT, Asian(**CALL), epsilon=0.01).implied_volatility is None
