"""Autocallables, cliquets, forward starts and variance, against values from elsewhere."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import ncx2, norm

from engine import (
    Asset,
    Autocallable,
    Barrier,
    Cliquet,
    European,
    ForwardStart,
    Heston,
    MultiHeston,
    Touch,
    Variance,
    price,
)
from tests import plain
from tests.engine.checks import assert_near
from tests.truths import FLAT, TWO_DATE_NOTE, differences, two_date_greeks, two_date_note

HESTON = Heston(s0=100, v0=0.03, r=0.03, q=0.01, kappa=1.5, theta=0.05, sigma=0.5, rho=-0.7)
STEADY = Asset(s0=100, q=0.02, v0=0.0625, theta=0.0625, kappa=1, sigma=0)  # the stock of FLAT


def pair(correlation, second=STEADY):
    return MultiHeston(
        r=0.05, assets=[STEADY, second], correlation=[[1, correlation], [correlation, 1]]
    )


def black(forward, strike, deviation, sign=1):
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def assert_greeks(found, truths):
    assert found.keys() == truths.keys()
    for name, truth in truths.items():
        # The truths are differences too, and good to six digits.
        assert abs(found[name].value - truth) < 4 * found[name].rmse + 1e-6 * abs(truth), name


def assert_same(first, second, value=lambda price: price):
    assert first.converged and second.converged
    assert abs(first.price - value(second.price)) < 4 * math.hypot(first.rmse, second.rmse)


@pytest.mark.parametrize(("watch", "dates"), [(None, 1), (12, 12), ("continuous", None)])
def test_a_note_that_is_never_called_is_a_bond_less_a_knock_in_put(watch, dates):
    note = Autocallable(
        observations=4,
        autocall_barrier=[None] * 4,
        coupon=0.02,
        coupon_barrier=0,
        knock_in_barrier=0.7,
        knock_in_monitoring=watch,
        put_strike=0.9,
        maturity=1,
    )
    put = Barrier(option="put", strike=90, barrier=70, kind="down_in", monitoring=dates, maturity=1)
    bond = 100 * math.exp(-0.03) + sum(2 * math.exp(-0.03 * n / 4) for n in range(1, 5))
    result = price(HESTON, note, epsilon=0.02, seed=0)
    assert_same(result, price(HESTON, put, epsilon=0.02, seed=1), lambda put: bond - put / 0.9)
    assert not any(result.autocall.call_probabilities) and result.autocall.expected_life == 1


@pytest.mark.parametrize(
    ("epsilon", "options"),
    [(0.003, {}), (0.03, {"variance_reduction": False}), (0.03, {"scheme": "milstein"})],
)
def test_a_notes_price_and_life_against_quadrature(epsilon, options):
    truth, calls, loss = two_date_note()
    result = price(FLAT, TWO_DATE_NOTE, epsilon=epsilon, seed=0, **options)
    assert_near(result, truth)
    life = result.autocall
    assert life.times == (0.4, 1) and life.rmse < 0.01
    found = (*life.call_probabilities, life.loss_probability)
    assert found == pytest.approx((*calls, loss), abs=4 * life.rmse)
    assert life.expected_life == pytest.approx(1 - 0.6 * calls[0], abs=0.6 * 4 * life.rmse)


def test_a_notes_greeks_against_quadrature():
    # `initial` is left to default, and must not move with the spot.
    truths = two_date_greeks()
    result = price(FLAT, TWO_DATE_NOTE, epsilon=1, greeks=[*truths], greek_tolerance=0.02, seed=0)
    assert result.converged
    assert_greeks(result.greeks, truths)


def test_a_note_that_is_called_today_has_no_risk():
    note = replace(TWO_DATE_NOTE, observations=[0, 1], initial=95, missed_coupons=2)
    result = price(FLAT, note, epsilon=0.01, seed=0)
    assert result.price == pytest.approx(115, abs=4 * result.rmse)
    assert result.autocall.call_probabilities == pytest.approx((1, 0), abs=1e-7)


@pytest.mark.parametrize(("memory", "knocked_in"), [(True, False), (False, False), (True, True)])
def test_a_begun_note_against_a_plain_simulation(memory, knocked_in):
    calls, coupons = [None, 1.0, 0.95, 0.9], [0.9, 0.85, None, 0.8]
    note = Autocallable(
        observations=[0.1, 0.4, 0.7, 1],
        initial=108,
        autocall_barrier=calls,
        coupon_barrier=coupons,
        coupon=0.03,
        memory=memory,
        missed_coupons=2 * memory,
        knock_in_barrier=0.7,
        knock_in_monitoring=20,
        knocked_in=knocked_in,
        put_strike=0.95,
        maturity=1,
    )
    levels = plain.paths(20) / 108
    alive, owed, paid = np.ones(levels.shape[1], bool), 2 * memory, 0.0
    for step, call, coupon in zip([2, 8, 14, 20], calls, coupons, strict=True):
        earns, ends = (alive & (levels[step] >= (x or np.inf)) for x in (coupon, call))
        paid += plain.discount(step / 20) * (3 * earns * (owed + 1) + 100 * ends)
        owed, alive = memory * ~earns * (owed + 1), alive & ~ends
    exposed = knocked_in | (levels[1:].min(axis=0) <= 0.7)
    kept = np.where(exposed, np.minimum(levels[-1] / 0.95, 1), 1)
    result = price(plain.MARKET, note, epsilon=0.03, seed=0)
    plain.assert_agrees(result, paid + 100 * plain.discount(1) * alive * kept)
    error = math.hypot(result.autocall.rmse, 0.5 / math.sqrt(len(kept) / 2))
    assert abs(result.autocall.loss_probability - np.mean(alive & (kept < 1))) < 4 * error


@pytest.mark.parametrize("underlying", ["min", "max", "basket"])
def test_a_note_on_perfectly_correlated_twins_is_a_note_on_one(underlying):
    twins = pair(1, replace(STEADY, s0=40))  # a performance does not depend on the price's unit
    result = price(twins, replace(TWO_DATE_NOTE, underlying=underlying), epsilon=0.02, seed=0)
    assert_near(result, two_date_note()[0])


def no_touch(level, s0=100, volatility=0.25):
    """The chance that the stock of FLAT stays above a level for a year, by reflection."""
    drift, room = 0.03 - volatility**2 / 2, math.log(s0 / level)
    image = math.exp(-2 * drift * room / volatility**2) * norm.cdf((drift - room) / volatility)
    return norm.cdf((drift + room) / volatility) - image


@pytest.mark.parametrize(
    ("correlation", "underlying", "power"), [(1, "min", 1), (1, "basket", 1), (0, "min", 2)]
)
def test_a_touch_on_twins_and_on_independent_assets(correlation, underlying, power):
    touch = Touch(option="no_touch", kind="down", barrier=80, underlying=underlying, maturity=1)
    result = price(pair(correlation), touch, epsilon=0.002, seed=0)
    assert_near(result, math.exp(-0.05) * no_touch(80) ** power)


def test_the_greeks_of_a_worst_of_note_by_asset():
    # With one date and no knock-in, it is a bond and a digital on both assets being above a level.
    def value(spots=(100, 100), volatilities=(0.25, 0.3), correlation=0.5):
        first, second = (
            (math.log(s0 / 90) + 0.03 - v**2 / 2) / v
            for s0, v in zip(spots, volatilities, strict=True)
        )
        rest = math.sqrt(1 - correlation**2)
        both, _ = quad(
            lambda z: norm.pdf(z) * norm.cdf((second - correlation * z) / rest), -9, first
        )
        return math.exp(-0.05) * (100 + 10 * both)

    note = Autocallable(
        observations=1, autocall_barrier=0.9, coupon=0.1, underlying="min", maturity=1
    )
    model = pair(0.5, replace(STEADY, v0=0.09, theta=0.09))
    greeks = ["delta", "vega", "d_correlation"]
    result = price(model, note, epsilon=0.005, greeks=greeks, greek_tolerance=0.03, seed=0)
    assert_near(result, value())

    def slope(name, at, direction):
        up, down = (value(**{name: np.add(at, step * direction)}) for step in (1e-4, -1e-4))
        return (up - down) / 2e-4

    assert_greeks(result.greeks, {"d_correlation": slope("correlation", 0.5, 1)})
    for found, own in zip(result.asset_greeks, np.eye(2), strict=True):
        delta, vega = slope("spots", (100, 100), own), slope("volatilities", (0.25, 0.3), own)
        assert_greeks(found, {"delta": delta, "vega": vega})


def forward_start(sign=1, s0=100, volatility=0.25, r=0.05, age=0):
    """Rubinstein's formula under FLAT, from 0.4 to 1 at a moneyness of 1.05."""
    growth = black(math.exp((r - 0.02) * 0.6), 1.05, volatility * math.sqrt(0.6), sign)
    return s0 * math.exp(-0.02 * (0.4 - age) - r * 0.6) * growth


def begun_cliquet(s0=100, volatility=0.25, r=0.05, age=0):
    """Each period's clipped return is the floor and a call spread."""
    total = 0.05 - 0.02
    for start, years in [(s0 / 97, 0.3 - age), (1, 0.3), (1, 0.4)]:
        call = partial(
            black, start * math.exp((r - 0.02) * years), deviation=volatility * years**0.5
        )
        total += -0.03 + call(0.97) - call(1.05)
    return 100 * math.exp(-r * (1 - age)) * total


def begun_variance_swap(s0=100, volatility=0.25, r=0.05, age=0):
    periods = np.array([0.25 - age, 0.25, 0.25, 0.25])
    squares = np.sum(volatility**2 * periods + ((r - 0.02 - volatility**2 / 2) * periods) ** 2)
    return 100 * math.exp(-r * (1 - age)) * ((0.09 * 0.5 + squares) / 1.5 - 0.05)


STARTING = ForwardStart(option="call", start=0.4, moneyness=1.05, maturity=1)
CLIQUET = Cliquet(
    resets=[0.3, 0.6, 1],
    local_floor=-0.03,
    local_cap=0.05,
    past_returns=[0.08, -0.02],
    last_reset_price=97,
    maturity=1,
)
SWAP = Variance(
    option="forward", strike=0.05, observations=4, past_variance=0.09, past_years=0.5, maturity=1
)


@pytest.mark.parametrize(
    ("payoff", "value"),
    [
        (STARTING, forward_start),
        (replace(STARTING, option="put"), partial(forward_start, -1)),
        (CLIQUET, begun_cliquet),
        (SWAP, begun_variance_swap),
    ],
    ids=["call", "put", "cliquet", "swap"],
)
def test_references_prices_and_greeks_against_black_scholes(payoff, value):
    assert payoff.reference(FLAT).price == pytest.approx(value(), abs=1e-7)
    truths = differences(value)
    del truths["gamma"]
    result = price(FLAT, payoff, epsilon=0.01, greeks=[*truths], greek_tolerance=0.03, seed=0)
    assert result.converged and abs(result.price - value()) < 4 * result.rmse + 1e-12
    for name, truth in truths.items():
        found = result.greeks[name]
        assert abs(found.value - truth) < 4 * found.rmse + 1e-6 * max(abs(truth), 1), name


def test_a_forward_start_under_heston_is_a_mixture_of_europeans():
    # With the stock as numeraire, the variance at the start is a non-central chi-square whose mean
    # reversion is κ - ρσ (Kruse and Nögel 2005).
    kappa = 1.5 + 0.7 * 0.5
    scale, freedom = 0.5**2 * -math.expm1(-kappa * 0.4) / (4 * kappa), 4 * 1.5 * 0.05 / 0.5**2
    law = ncx2(freedom, 0.03 * math.exp(-kappa * 0.4) / scale, scale=scale)
    call = European(option="call", strike=105, maturity=0.6)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots = (nodes + 1) / 2  # of order 5, which makes the density a smooth function
    calls = [call.reference(replace(HESTON, v0=root**5)).price for root in roots]
    truth = math.exp(-0.01 * 0.4) * (weights / 2 * 5 * roots**4 * law.pdf(roots**5)) @ calls
    assert STARTING.reference(HESTON).price == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("reduced", [True, False])
def test_a_cliquet_with_no_bounds_is_a_sum_of_forwards(reduced):
    cliquet = Cliquet(resets=[0.2, 0.5, 1], maturity=1)
    truth = 100 * math.exp(-0.03) * sum(math.expm1(0.02 * years) for years in (0.2, 0.3, 0.5))
    assert cliquet.reference(HESTON).price == pytest.approx(truth, abs=1e-10)
    result = price(HESTON, cliquet, epsilon=0.02, variance_reduction=reduced, seed=0)
    assert result.converged and abs(result.price - truth) < 4 * result.rmse + 1e-12


def test_a_cliquets_reference_under_heston_against_its_simulation():
    result = price(HESTON, CLIQUET, epsilon=0.01, variance_reduction=False, seed=0)
    assert_near(result, CLIQUET.reference(HESTON).price)


def test_a_variance_swap_under_heston_pays_the_mean_variance():
    mean = 0.05 * 2 + (0.03 - 0.05) * -math.expm1(-1.5 * 2) / 1.5  # E ∫v dt over two years
    swap = Variance(option="forward", strike=0.04, past_variance=0.09, past_years=0.5, maturity=2)
    truth = 100 * math.exp(-0.06) * ((0.09 * 0.5 + mean) / 2.5 - 0.04)
    assert swap.reference(HESTON).price == pytest.approx(truth, abs=1e-10)
    assert_near(price(HESTON, swap, epsilon=0.005, variance_reduction=False, seed=0), truth)


@pytest.fixture(scope="module")
def integrated_variance():
    """Over a year of HESTON, from exact transitions and the trapezoid rule."""
    rng, steps = np.random.default_rng(0), 50
    decay = math.exp(-1.5 / steps)
    scale, path = 0.5**2 * (1 - decay) / (4 * 1.5), [np.full(100_000, 0.03)]
    for _ in range(steps):
        path.append(scale * rng.noncentral_chisquare(1.2, path[-1] * decay / scale))
    return (sum(path) - (path[0] + path[-1]) / 2) / steps


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({"option": "call", "strike": 0.05}, lambda v: np.maximum(v - 0.05, 0)),
        ({"option": "put", "strike": 0.03}, lambda v: np.maximum(0.03 - v, 0)),
        ({"option": "forward", "measure": "volatility", "strike": 0.2}, lambda v: v**0.5 - 0.2),
    ],
)
def test_options_on_variance_against_exact_transitions(integrated_variance, terms, paid):
    payoff, values = (
        Variance(**terms, maturity=1),
        100 * math.exp(-0.03) * paid(integrated_variance),
    )
    reference = payoff.reference(HESTON).price
    assert abs(reference - values.mean()) < 4 * values.std() / math.sqrt(len(values))
    assert_near(price(HESTON, payoff, epsilon=0.001, seed=0), reference)


def _clipped(prices):
    returns = prices[[6, 12, 20]] / np.vstack((np.full(prices.shape[1], 97), prices[[6, 12]])) - 1
    return 100 * (0.05 - 0.02 + returns.clip(-0.03, 0.05).sum(axis=0)).clip(0, 0.12)


def _volatility_call(prices):
    squares = (np.diff(np.log(prices[::5]), axis=0) ** 2).sum(axis=0)
    return 100 * np.maximum(np.sqrt((0.09 * 0.5 + squares) / 1.5) - 0.25, 0)


@pytest.mark.parametrize(
    ("payoff", "paid"),
    [
        (STARTING, lambda prices: np.maximum(prices[20] - 1.05 * prices[8], 0)),
        (replace(CLIQUET, global_floor=0, global_cap=0.12), _clipped),
        (replace(SWAP, option="call", measure="volatility", strike=0.25), _volatility_call),
    ],
    ids=["forward start", "cliquet", "volatility"],
)
def test_a_curve_and_dividends_against_a_plain_simulation(payoff, paid):
    result = price(plain.MARKET, payoff, epsilon=0.01, seed=0)
    assert result.reference is None
    plain.assert_agrees(result, plain.discount(1) * paid(plain.paths(20)))


@pytest.mark.parametrize(("initial", "level"), [(100, 1), (100 / 1.1, 1.1), (90, 1)])
@pytest.mark.parametrize("model", [FLAT, HESTON])
def test_a_note_observed_today_at_its_level(model, initial, level):
    terms = {"maturity": 1, "coupon": 0.05, "initial": initial, "coupon_barrier": level}
    today = Autocallable(**terms, observations=[0, 0.5, 1], autocall_barrier=level)
    called = price(model, today, epsilon=0.02, greeks=["delta", "theta", "vega"], seed=0)
    assert called.price == pytest.approx(105, abs=1e-9) and called.converged
    assert called.autocall.call_probabilities == (1, 0, 0)
    assert all(abs(greek.value) < 1e-6 for greek in called.greeks.values())
    paid = price(model, replace(today, autocall_barrier=[None, level, level]), epsilon=0.02, seed=0)
    later = Autocallable(**terms, observations=[0.5, 1], autocall_barrier=level)
    assert_same(paid, price(model, later, epsilon=0.02, seed=1), lambda rest: rest + 5)


def test_a_begun_cliquets_period_that_ends_today_counts():
    fixed = {"local_floor": 0.01, "local_cap": 0.01}
    cliquet = Cliquet(maturity=1, resets=[0, 0.5, 1], past_returns=[0.05], **fixed)
    assert price(FLAT, cliquet, epsilon=0.01, seed=0).price == pytest.approx(4 * FLAT.discount(1))
