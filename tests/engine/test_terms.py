"""Terms as issuers write them: notes, funding, quantos, variance and windows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import engine
from tests.cases import MARKET_CASES, TWISTED, priced
from tests.engine.checks import assert_near, codes
from tests.plain import MARKET, assert_agrees, discount, paths

FLAT = engine.BlackScholes(s0=100, r=0.04, q=0.01, volatility=0.25)
VARIANCE = {"v0": 0.03, "kappa": 2, "theta": 0.07, "sigma": 0.3, "rho": -0.6}
HESTON = engine.Heston(s0=100, r=0.04, q=0.01, **VARIANCE)
SKEW = engine.Surface(times=[1], moneyness=[0.6, 1.4], values=[[0.32, 0.18]])
LOCAL = engine.LocalVolatility(s0=100, r=0.04, q=0.01, surface=SKEW)
OTHER = engine.BlackScholes(s0=40, r=0.04, volatility=0.2)
PAIR = engine.MultiAsset(r=0.04, assets=[FLAT, OTHER], correlation=[[1, 0.6], [0.6, 1]])
QUANTO = engine.Quanto(r=0.01, fx_volatility=0.2, correlation=-0.6)


def assert_greek(greek, truth, error=0.0):
    assert abs(greek.value - truth) < 4 * math.hypot(greek.rmse, error) + 1e-6, (greek, truth)


@pytest.mark.parametrize("name", [n for n, c in MARKET_CASES.items() if c["topic"] == "terms"])
def test_the_published_cases(name):
    case = MARKET_CASES[name]
    result = priced(case["request"])
    assert result.converged and codes(result) <= {"feller"}
    assert abs(result.price - case["price"]) < case["tolerance"] + 3 * result.rmse


def plain_performances(name, count=40_000, steps=120):
    """At the end of each month of a year, by small Euler steps. The halves are antithetic."""
    rng, h, rows = np.random.default_rng(1), 1 / steps, []
    x, y, v = np.zeros(count), np.zeros(count), np.full(count, 0.03)
    for step in range(1, steps + 1):
        z, w = (np.append(each, -each) for each in rng.standard_normal((2, count // 2)))
        volatility = np.sqrt(np.maximum(v, 0)) if name == "heston" else 0.25
        if name == "local":
            volatility = np.interp(x, np.log([0.6, 1.4]), [0.32, 0.18])
        x = x + volatility * math.sqrt(h) * z - volatility**2 * h / 2
        y = y + 0.2 * math.sqrt(h) * (0.6 * z + 0.8 * w) - 0.02 * h
        v = v + 2 * (0.07 - v) * h + 0.3 * volatility * math.sqrt(h) * (0.8 * w - 0.6 * z)
        if step % (steps // 12) == 0:
            first, second = np.exp(x + 0.03 * step * h), np.exp(y + 0.04 * step * h)
            both = {"min": np.minimum(first, second), "max": np.maximum(first, second)}
            rows.append((both | {"basket": (first + second) / 2}).get(name, first))
    return np.array(rows)


def drawn_terms(rng):
    def either(*choices):
        return choices[rng.integers(len(choices))]

    memory = either(True, False)
    return {
        "coupon": rng.uniform(0.01, 0.05, 4).tolist(),
        "memory": memory,
        "missed_amount": 0.03 * memory,
        "autocall_barrier": either("none", [None, 1.05, 1.0, None], [1.1, 1.1, 1.1, 1.2]),
        "coupon_barrier": rng.uniform(0.8, 1.05),
        "payments": (np.arange(1, 5) / 4 + rng.uniform(0, 0.3, 4)).tolist(),
        "funding_spread": rng.uniform(0, 0.03),
        "knock_in_barrier": rng.uniform(0.7, 0.9),
        "knock_in_monitoring": either(1, 12),
        "knocked_in": either(False, False, True),
        "put_strike": rng.uniform(0.85, 1.1),
        "put_gearing": either(1, 2.5),
        "protection": either(0, 0.8),
        "bonus": either(0, 0.1, 0.2),
        "participation": either(0, 0.5, 2),
        "upside_strike": rng.uniform(0.9, 1.1),
        "upside_cap": either(None, 0.2),
    }


def plain_note(terms, monthly):
    """Discounted, on each path."""
    alive, owed, value = np.ones(monthly.shape[1], bool), terms["missed_amount"], 0.0
    calls = [None] * 4 if terms["autocall_barrier"] == "none" else terms["autocall_barrier"]
    columns = monthly[2::3], calls, terms["coupon"], terms["payments"]
    for level, call, coupon, paid in zip(*columns, strict=True):
        weight = math.exp(-(0.04 + terms["funding_spread"]) * paid)
        due, called = level >= terms["coupon_barrier"], level >= (call or math.inf)
        value += weight * alive * (due * (owed + coupon) + called)
        owed, alive = (owed + coupon) * ~due * terms["memory"], alive & ~called
    lowest = monthly[-terms["knock_in_monitoring"] :].min(axis=0)
    knocked_in = terms["knocked_in"] | (lowest <= terms["knock_in_barrier"])
    loss = terms["put_gearing"] * np.maximum(terms["put_strike"] - level, 0)
    capital = np.where(knocked_in, np.maximum(1 - loss, terms["protection"]), 1 + terms["bonus"])
    upside = terms["participation"] * (level - terms["upside_strike"])
    return 100 * (value + weight * alive * (capital + upside.clip(0, terms["upside_cap"])))


@pytest.mark.parametrize(
    "seed, name", list(enumerate(["flat", "heston", "local", "min", "max", "basket"]))
)
def test_drawn_notes_match_a_plain_simulation(seed, name):
    model = {"flat": FLAT, "heston": HESTON, "local": LOCAL}.get(name, PAIR)
    rng, monthly = np.random.default_rng(seed), plain_performances(name)
    for smooth in (True, True, True, False):
        terms = drawn_terms(rng)
        underlying = name if model is PAIR else None
        note = engine.Autocallable(observations=4, maturity=1, underlying=underlying, **terms)
        result = engine.price(model, note, epsilon=0.05, seed=0, variance_reduction=smooth)
        assert_agrees(result, plain_note(terms, monthly))


def upside_note(s0=100.0, volatility=0.25, r=0.04, age=0.0):
    """UPSIDE by Black's formulas."""
    time, paid = 1 - age, 1.1 - age
    forward, deviation = s0 / 100 * math.exp((r - 0.01) * time), volatility * math.sqrt(time)

    def above(level):
        return norm.cdf(math.log(forward / level) / deviation - deviation / 2)

    def call(strike):
        return forward * above(strike / math.exp(deviation**2)) - strike * above(strike)

    loss = 2 * (call(0.85) - call(0.7) + 0.15)
    due = 1 - loss + 0.1 * above(0.85) + 0.03 * above(0.9) + 1.5 * (call(1) - call(1.2))
    return 100 * math.exp(-(r + 0.02) * paid) * due


UPSIDE = engine.Autocallable(
    observations=1,
    maturity=1,
    payments=[1.1],
    funding_spread=0.02,
    autocall_barrier="none",
    coupon=[0.03],
    coupon_barrier=0.9,
    knock_in_barrier=0.85,
    put_strike=0.85,
    put_gearing=2,
    protection=0.7,
    bonus=0.1,
    participation=1.5,
    upside_cap=0.3,
)
BUMPED = {
    "delta": ("s0", 100),
    "vega": ("volatility", 0.25),
    "rho": ("r", 0.04),
    "theta": ("age", 0),
}


def assert_greeks_of(value, model, payoff, epsilon=0.01):
    """`value` is the true price under FLAT, with any of its arguments changed."""
    result = engine.price(model, payoff, epsilon=epsilon, greeks=list(BUMPED), seed=0)
    assert result.converged and abs(result.price - value()) < 4 * result.rmse + 1e-5
    for name, (argument, at) in BUMPED.items():
        slope = (value(**{argument: at + 1e-4}) - value(**{argument: at - 1e-4})) / 2e-4
        assert_greek(result.greeks[name], slope)


def test_the_greeks_of_a_note_with_every_term():
    assert_greeks_of(upside_note, FLAT, UPSIDE)


@pytest.mark.parametrize("first", [0.5, 0.0])
def test_theta_brings_each_payment_nearer(first):
    times, payments = [first, 1], [first + 0.001, 1.2]
    terms = {"coupon": [0.3, 0.1], "autocall_barrier": "none", "funding_spread": 0.02}
    bond = engine.Autocallable(observations=times, maturity=1, payments=payments, **terms)
    result = engine.price(FLAT, bond, epsilon=0.001, greeks=["theta"], seed=0)
    truth = np.dot([30, 110], np.exp(-0.06 * np.array(payments)))
    assert result.price == pytest.approx(truth, abs=1e-4)
    assert_greek(result.greeks["theta"], 0.06 * truth)


CALL = {"option": "call", "strike": 100, "maturity": 1}
AT_MATURITY = [
    engine.European(**CALL),
    engine.Digital(**CALL),
    engine.Asian(**CALL, fixings=4),
    engine.Asian(**CALL, average="geometric"),
    engine.Barrier(**CALL, kind="down_in", barrier=90),
    engine.Barrier(**CALL, kind="up_in", barrier=90),
    engine.Touch(option="no_touch", kind="up", barrier=120, maturity=1),
    engine.Lookback(**CALL),
    engine.ForwardStart(option="call", start=0.5, maturity=1),
    engine.ForwardStart(option="call", start=0, maturity=1),
    engine.Cliquet(resets=4, local_floor=0, maturity=1),
    engine.Variance(option="call", strike=0.04, maturity=1),
    engine.CustomPayoff(function=lambda x: np.ones_like(x[0]), maturity=1),
    engine.CashFlows(dates=2, function=lambda prices: prices[0] / 10, maturity=1),
]


@pytest.mark.parametrize("payoff", AT_MATURITY, ids=lambda payoff: type(payoff).__name__)
def test_a_funding_spread_discounts_every_payoff(payoff):
    custom = isinstance(payoff, engine.CustomPayoff)
    model, greeks = (TWISTED, []) if custom else (FLAT, ["theta", "d_maturity"])
    plain, funded = (
        engine.price(model, replace(payoff, funding_spread=s), epsilon=0.01, greeks=greeks, seed=0)
        for s in (0, 0.1)
    )
    weight = math.exp(-0.1)
    assert abs(funded.price - weight * plain.price) < 4 * (funded.rmse + plain.rmse) + 1e-9
    assert codes(funded) == codes(plain)
    if plain.reference:
        assert funded.reference.price == pytest.approx(weight * plain.reference.price)
    if plain.implied_volatility:
        assert funded.implied_volatility == pytest.approx(plain.implied_volatility, abs=1e-3)
    for name in greeks:
        carry = 0.1 if name == "theta" else -0.1
        truth = weight * (plain.greeks[name].value + carry * plain.price)
        assert_greek(funded.greeks[name], truth, plain.greeks[name].rmse + 0.1 * plain.rmse)


def test_a_funding_spread_discounts_a_rebate_from_its_touch():
    barrier = engine.Barrier(**CALL, kind="up_out", barrier=120, rebate=10)
    truth = barrier.reference(replace(FLAT, r=0.14, q=0.11)).price
    result = engine.price(FLAT, replace(barrier, funding_spread=0.1), epsilon=0.005, seed=0)
    assert_near(result, truth)
    assert result.reference.price == pytest.approx(truth)


@pytest.mark.parametrize("own_rate", [0.01, None])
def test_a_quanto_has_the_greeks_of_its_formula(own_rate):
    def value(s0=100.0, volatility=0.25, r=0.04, age=0.0):
        time, deviation = 1 - age, volatility * math.sqrt(1 - age)
        forward = s0 * math.exp(((own_rate or r) - 0.01 + 0.12 * volatility) * time)
        d = math.log(forward / 100) / deviation + deviation / 2
        return math.exp(-r * time) * (forward * norm.cdf(d) - 100 * norm.cdf(d - deviation))

    model = replace(FLAT, quanto=replace(QUANTO, r=own_rate))
    assert_greeks_of(value, model, engine.European(**CALL))
    assert engine.European(**CALL).reference(model).price == pytest.approx(value())


@pytest.mark.parametrize("model", [HESTON, LOCAL, replace(HESTON, leverage=SKEW), MARKET])
def test_a_quanto_is_a_change_of_yield(model):
    call, quanto = engine.European(**CALL), replace(QUANTO, r=None, volatility=0.3)
    result, truth = (
        engine.price(each, call, epsilon=0.01, greeks=["delta", "theta"], seed=0)
        for each in (replace(model, quanto=quanto), replace(model, q=0.01 - 0.12 * 0.3))
    )
    assert result.price == pytest.approx(truth.price, abs=1e-4)
    for name, greek in truth.greeks.items():
        assert_greek(result.greeks[name], greek.value, greek.rmse)


@pytest.mark.parametrize("model", [HESTON, LOCAL])
@pytest.mark.parametrize("payment", [None, 2.5])
def test_a_quanto_takes_its_models_volatility_to_the_maturity(model, payment):
    def call(age):
        paid = payment and payment - age
        return engine.European(**CALL | {"maturity": 2 - age}, payment=paid)

    def value(age):
        own = math.sqrt(model.integrated_variance(2 - age) / (2 - age))
        return call(age).reference(replace(model, q=0.04 - 0.12 * own)).price

    quanto = replace(model, quanto=QUANTO)
    options = {"epsilon": 0.01, "greeks": ["theta"], "greek_tolerance": 0.002, "seed": 0}
    result = engine.price(quanto, call(0), **options)
    assert_near(result, value(0))
    assert result.reference.price == pytest.approx(value(0)) == call(0).reference(quanto).price
    assert_greek(result.greeks["theta"], (value(0.02) - value(-0.02)) / 0.04)


def test_a_quanto_moves_its_own_asset_alone():
    first = engine.Asset(s0=100, quanto=replace(QUANTO, volatility=0.3), **VARIANCE)
    assets = [first, engine.Asset(s0=50, **VARIANCE)]
    model = engine.MultiHeston(r=0.04, assets=assets, correlation=[[1, 0.5], [0.5, 1]])
    both = engine.European(**CALL | {"strike": 0}, underlying="basket", basket_weights=[1, 1])
    result = engine.price(model, both, epsilon=0.01, greeks=["delta", "rho"], seed=0)
    growth = math.exp(0.01 + 0.036 - 0.04)
    assert result.price == pytest.approx(100 * growth + 50, abs=4 * result.rmse + 1e-9)
    assert_greek(result.asset_greeks[0]["delta"], growth)
    assert_greek(result.greeks["rho"], -100 * growth)


@pytest.mark.parametrize(
    "terms",
    [
        {"option": "forward", "annualisation": 10, "cap": 0.07},
        {"option": "call", "annualisation": 10, "start": 0.5},
        {"option": "forward", "start": 0.375, "measure": "volatility", "strike": 0.2, "cap": 0.3},
        {"option": "put", "annualisation": 12, "past_variance": 0.02, "past_observations": 5},
    ],
)
def test_variance_matches_a_plain_simulation(terms):
    swap = engine.Variance(**{"strike": 0.06} | terms, observations=12, maturity=1)
    first = round(24 * swap.start)
    points = [first, *(point for point in range(2, 25, 2) if point > first)]
    squares = np.diff(np.log(paths(24)[points]), axis=0) ** 2
    realised, past = squares.sum(axis=0) / (1 - swap.start), swap.past_observations or 0
    if swap.annualisation:
        realised = (swap.annualisation * squares.sum(axis=0) + 0.02 * past) / (len(squares) + past)
    gain = np.minimum(realised ** (0.5 if swap.is_root else 1), swap.cap or 9) - swap.strike
    paid = {"forward": gain, "call": gain.clip(0), "put": (-gain).clip(0)}[swap.option]
    assert_agrees(engine.price(MARKET, swap, epsilon=0.01, seed=0), 100 * discount(1.0) * paid)


@pytest.mark.parametrize("observations", [None, 12])
def test_a_forward_starting_swap_is_a_difference_of_two(observations):
    def whole(maturity, count):
        terms = {"maturity": maturity, "payment": 1, "observations": observations and count}
        return (
            maturity * engine.Variance(option="forward", strike=0, **terms).reference(HESTON).price
        )

    swap = engine.Variance(
        option="forward", strike=0, maturity=1, start=0.25, observations=observations
    )
    result, truth = (
        engine.price(HESTON, swap, epsilon=0.005, seed=0),
        (whole(1, 12) - whole(0.25, 3)) / 0.75,
    )
    assert result.converged and abs(result.price - truth) < 4 * result.rmse + 1e-9
    assert result.reference.price == pytest.approx(truth)


@pytest.mark.parametrize("start, annualisation", [(0, 10), (0.25, 10), (0.25, None)])
def test_the_greeks_of_variance_as_it_trades(start, annualisation):
    def value(s0=100.0, volatility=0.25, r=0.04, age=0.0):
        steps = np.diff([start and start - age, *(np.array([0.5, 0.75, 1]) - age)])
        squares = sum(volatility**2 * steps + ((r - 0.01 - volatility**2 / 2) * steps) ** 2)
        years = 3 / annualisation if annualisation else 0.75
        return 100 * math.exp(-r * (1 - age)) * (squares / years - 0.04)

    terms = {"start": start, "annualisation": annualisation, "observations": [0.5, 0.75, 1]}
    assert_greeks_of(
        value, FLAT, engine.Variance(option="forward", strike=0.04, maturity=1, **terms)
    )


def windowed(window, level, s0=100.0, volatility=0.25, r=0.04, age=0.0):
    """A call at 100 that is knocked out from above, with a rebate of 3 at the touch.

    The reflection principle gives the density across the window, and quadrature does the rest.
    """
    start, end, maturity = window[0] and window[0] - age, window[1] - age, 1 - age
    drift, top = r - 0.01 - volatility**2 / 2, math.log(level / s0)
    nodes, weights = np.polynomial.legendre.leggauss(150)

    def below(bound, depth=2.0):
        return bound - depth * (nodes + 1) / 2, depth * weights / 2

    def density(move, time):
        return norm.pdf(move, drift * time, volatility * math.sqrt(time))

    x, mass = np.zeros(1), np.ones(1)
    if start:
        x, mass = below(top)
        mass = mass * density(x, start)
    at_once, span, gap = math.exp(-r * start) * (1 - mass.sum()), end - start, top - x
    root, deviation = math.sqrt(drift**2 + 2 * r * volatility**2), volatility * math.sqrt(span)
    later = sum(
        np.exp(gap * (drift - side * root) / volatility**2)
        * norm.cdf((side * root * span - gap) / deviation)
        for side in (-1, 1)
    )
    y, widths = below(top, 2.0 if window[1] < 1 else math.log(level / 100))
    untouched = -np.expm1(-2 * np.outer(gap, top - y) / deviation**2)
    survivors = mass @ (density(y - x[:, None], span) * untouched) * widths
    call = s0 * np.exp(y) - 100
    if left := maturity - end:
        forward, deviation = s0 * np.exp(y + (r - 0.01) * left), volatility * math.sqrt(left)
        d = np.log(forward / 100) / deviation + deviation / 2
        call = forward * norm.cdf(d) - 100 * norm.cdf(d - deviation)
    rebate = at_once + math.exp(-r * start) * mass @ later
    return math.exp(-r * maturity) * survivors @ call + 3 * rebate


@pytest.mark.parametrize(
    "window, level", [((0, 0.4), 115), ((0.3, 0.7), 115), ((0.55, 1), 130), ((0.3, 0.45), 95)]
)
def test_a_window_matches_the_reflection_principle(window, level):
    def value(**changes):
        return windowed(window, level, **changes)

    barrier = engine.Barrier(**CALL, kind="up_out", barrier=level, rebate=3, window=window)
    assert_greeks_of(value, FLAT, barrier, epsilon=0.003)
    assert_near(
        engine.price(FLAT, barrier, epsilon=0.02, variance_reduction=False, seed=0), value()
    )


@pytest.mark.parametrize("kind, barrier", [("down", 97), ("double", [75, 110])])
def test_a_touch_in_a_window_matches_a_plain_simulation(kind, barrier):
    """A dividend falls on either side of it. With no carry, the escrow is constant in between."""
    dividends = [engine.Dividend(time=0.2, amount=4), engine.Dividend(time=0.8, amount=9)]
    model = replace(FLAT, q=0.04, dividends=dividends)
    deviations = 0.25 * np.sqrt([[0.35], *[[0.35 / 30]] * 30])
    z = np.random.default_rng(0).standard_normal((31, 50_000))
    x = math.log(87) + np.cumsum(deviations * np.hstack((z, -z)) - deviations**2 / 2, axis=0)
    (lower, upper), untouched = np.log(np.append(barrier, 1e9)[:2] - 9), 1.0
    for gaps in ((x - lower).clip(0), (upper - x).clip(0)):
        untouched *= np.prod(-np.expm1(-2 * gaps[1:] * gaps[:-1] / deviations[1:] ** 2), axis=0)
    touch = engine.Touch(
        option="no_touch", kind=kind, barrier=barrier, window=[0.35, 0.7], maturity=1
    )
    assert_agrees(engine.price(model, touch, epsilon=0.001, seed=0), math.exp(-0.04) * untouched)
