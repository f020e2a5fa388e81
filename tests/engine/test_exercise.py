"""Americans and issuer calls: the true price lies between the bounds."""

import math
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.analytic.lattice import Lattice
from engine.exercise.fitting import Fitting
from engine.pricers.registry import pricer_of
from tests.cases import MARKET_CASES, priced
from tests.engine.checks import codes
from tests.engine.test_extending import CEV
from tests.engine.test_local_volatility import DISPLACED, SHIFTED, steep_at_first

FLAT = engine.BlackScholes(s0=100, r=0.05, q=0.01, volatility=0.25)
HESTON = engine.Heston(s0=100, v0=0.04, r=0.04, q=0.01, kappa=2, theta=0.05, sigma=0.6, rho=-0.7)
HESTON_PUT = MARKET_CASES["heston-bermudan-put"]["price"]
PUT = engine.American(option="put", strike=100, maturity=1, exercise=5)
ANY_TIME = replace(PUT, exercise=None)
CALL = replace(ANY_TIME, option="call")
NOTE = engine.Autocallable(
    issuer_call=True,
    maturity=1,
    observations=4,
    coupon=0.03,
    coupon_barrier=0.85,
    memory=True,
    knock_in_barrier=0.75,
    knock_in_monitoring=12,
    initial=100,
)
# Its coupons are below the interest that a call would save, whatever happens.
CHEAP = replace(NOTE, coupon=0.004, bonus=0.002, participation=0.1, upside_cap=0.002, initial=None)


def paying(*dividends, **fields):
    cash = [engine.Dividend(time=time, amount=amount) for time, amount in dividends]
    return replace(FLAT, dividends=cash, **fields)


def together(*assets, correlation=0.5):
    matrix = correlation + (1 - correlation) * np.eye(len(assets))
    return engine.MultiAsset(r=0.05, assets=assets, correlation=matrix.tolist())


PAIR = together(FLAT, replace(FLAT, volatility=0.2))


def price(model, payoff, epsilon=0.1, **options):
    return engine.price(model, payoff, epsilon=epsilon, **{"seed": 0, "time_limit": 60} | options)


def assert_between(result, truth, tolerance=0.0):
    lower, upper = result.exercise.lower, result.exercise.upper
    assert result.converged, result.warnings
    assert lower.value <= result.price <= upper.value
    assert lower.value - 4 * lower.rmse - tolerance <= truth, (lower, truth)
    assert truth <= upper.value + 4 * upper.rmse + tolerance, (upper, truth)


@pytest.mark.parametrize("name", [n for n, c in MARKET_CASES.items() if c["topic"] == "exercise"])
def test_independent_prices(name):
    case = MARKET_CASES[name]
    result = priced(case["request"] | {"epsilon": 0.15 if "five" in name else 0.06})
    assert_between(result, case["price"], case["tolerance"])
    if case["request"]["model"]["type"] == "black_scholes":
        assert result.reference.price == pytest.approx(case["price"], abs=case["tolerance"])


ON_THE_LATTICE = {
    "call before a dividend": (paying((0.6, 5)), CALL),
    "put after a dividend": (paying((0.3, 4)), ANY_TIME),
    "escrowed": (paying((0.6, 5), (1.5, 20), dividend_model="escrowed"), CALL),
    "funded and paid late": (FLAT, replace(PUT, funding_spread=0.05, payment=1.25)),
    "negative rates": (replace(FLAT, r=-0.04, q=0), CALL),
    "far out of the money": (FLAT, replace(ANY_TIME, strike=45)),
    "deep in, but not today": (FLAT, replace(PUT, strike=300)),
    "10,000 dates": (FLAT, replace(PUT, exercise=10_000)),
    "daily, with a dividend": (paying((0.61, 5)), replace(CALL, exercise=252)),
    "a window": (FLAT, replace(PUT, strike=120, exercise=np.linspace(0.3, 0.5, 100).tolist())),
    "memory and an autocall": (FLAT, replace(NOTE, autocall_barrier=1.1)),
    "some calls": (paying((0.4, 3)), replace(NOTE, issuer_call=[0.5], bonus=0.05)),
    "begun": (FLAT, replace(NOTE, initial=120, knocked_in=True, missed_coupons=2)),
    "observed today": (FLAT, replace(NOTE, observations=[0, 0.5, 1], missed_coupons=1)),
    "called today": (FLAT, replace(NOTE, observations=[0, 0.5, 1], coupon=0.2)),
}


def test_more_dates_count_where_few_would_have_it_exercised_today():
    result = price(FLAT, replace(ANY_TIME, strike=132), 0.05)
    assert_between(result, result.reference.price)
    assert result.exercise.upper.value > 32.05  # exercise today pays 32, and it is worth 32.093


@pytest.mark.parametrize("name", ON_THE_LATTICE)
def test_against_the_lattice(name):
    result = price(*ON_THE_LATTICE[name])
    assert_between(result, result.reference.price, 1e-3)


def european(option):
    return engine.European(option=option.option, strike=option.strike, maturity=option.maturity)


@pytest.mark.parametrize("model", [replace(FLAT, q=0), replace(HESTON, q=0)])
def test_a_call_with_no_dividends_is_european(model):
    assert_between(price(model, CALL), european(CALL).reference(model).price)


@pytest.mark.parametrize("exercise", [1, [1]])
def test_one_date_is_a_european(exercise):
    result = price(HESTON, replace(PUT, exercise=exercise))
    assert_between(result, european(PUT).reference(HESTON).price)
    assert result.exercise.lower == result.exercise.upper


def test_a_call_is_exercised_before_a_dividend_on_its_maturity():
    # Just before it, the price is the escrowed stock plus 5.
    model = paying((1, 5), q=0, r=0)
    truth = european(replace(CALL, strike=95)).reference(model).price
    result = price(model, CALL)
    assert_between(result, truth)
    assert result.reference.price == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "option", "truth"),
    [
        (FLAT, replace(ANY_TIME, strike=300), 200),
        (FLAT, replace(PUT, strike=300, exercise=[0]), 200),
        (FLAT, replace(ANY_TIME, strike=110, maturity=0), 10),
        (FLAT, replace(ANY_TIME, strike=0), 0),
        (replace(FLAT, volatility=0), replace(ANY_TIME, strike=110), 10),
        (paying((0.5, 10), volatility=0, q=0), CALL, 100 - 100 * math.exp(-0.025)),
        (replace(FLAT, volatility=1e-7, q=0), CALL, 100 - 100 * math.exp(-0.05)),
        (replace(FLAT, volatility=0), NOTE, 103 * math.exp(-0.05 / 4)),
    ],
)
def test_sure_outcomes(model, option, truth):
    assert_between(price(model, option, 0.01), truth, 1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_money_does_not_matter(unit):
    result = price(replace(FLAT, s0=100 * unit), replace(PUT, strike=100 * unit), 0.05 * unit)
    assert_between(result, unit * PUT.reference(FLAT).price)


def test_an_exchange_is_a_put_in_the_unit_of_one_stock():
    model = together(replace(FLAT, q=0.08), replace(FLAT, q=0.02, volatility=0.2))
    spread = replace(PUT, option="call", strike=0, underlying="basket", basket_weights=[1, -1])
    ratio = engine.BlackScholes(s0=100, r=0.08, q=0.02, volatility=math.sqrt(0.0525))
    assert_between(price(model, spread), PUT.reference(ratio).price)


@pytest.mark.parametrize("underlying", ["min", "max"])
@pytest.mark.parametrize("option", ["call", "put"])
def test_twin_stocks_are_one(underlying, option):
    stock, single = replace(FLAT, q=0.05), replace(PUT, option=option)
    result = price(together(stock, stock, correlation=1), replace(single, underlying=underlying))
    assert_between(result, single.reference(stock).price)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (FLAT, {"autocall_barrier": 1.05, "payments": [0.26, 0.51, 0.76, 1.01]}),
        (FLAT, {"knock_in_monitoring": None}),
        (paying((0.4, 4)), {"knock_in_monitoring": "continuous"}),
        (HESTON, {"knock_in_monitoring": 252}),
        (PAIR, {"underlying": "basket", "knock_in_monitoring": "continuous"}),
        (PAIR, {"underlying": "max", "knock_in_monitoring": "continuous", "knock_in_barrier": 0.9}),
        (together(HESTON, FLAT, DISPLACED), {"underlying": "min", "autocall_barrier": 1}),
    ],
)
def test_an_issuer_who_would_never_call_leaves_the_plain_note(model, terms):
    note = replace(CHEAP, funding_spread=0.03, **terms)
    result, plain = price(model, note), price(model, replace(note, issuer_call=False), 0.04)
    assert_between(result, plain.price, 4 * plain.rmse)
    own, other = result.autocall, plain.autocall
    assert (*own.call_probabilities, own.loss_probability) == pytest.approx(
        (*other.call_probabilities, other.loss_probability), abs=4 * (own.rmse + other.rmse)
    )


def test_the_lattice_agrees_with_the_plain_notes_pricer():
    note = replace(CHEAP, autocall_barrier=[1.1, None, 0.8, 1], missed_coupons=1, protection=0.6)
    plain = price(FLAT, replace(note, issuer_call=False), 0.005)
    assert note.reference(FLAT).price == pytest.approx(plain.price, abs=4 * plain.rmse)


def test_a_right_to_call_lowers_the_price_and_is_used():
    result, plain = price(HESTON, NOTE), price(HESTON, replace(NOTE, issuer_call=False))
    assert result.exercise.upper.value < plain.price - 1
    life = result.autocall
    assert life.call_probabilities[0] > 0.1 and life.call_probabilities[-1] == 0
    assert sum(life.call_probabilities) + life.loss_probability < 1
    assert 0.25 < life.expected_life < 1


def test_a_displaced_diffusion_against_the_lattice_on_the_shifted_stock():
    funded = replace(PUT, funding_spread=0.2)
    assert_between(
        price(DISPLACED, funded, 0.04), replace(funded, strike=150).reference(SHIFTED).price
    )


def test_a_users_diffusion():
    model = CEV(s0=100, r=0.05, q=0.01, volatility=0.25, beta=1)
    assert_between(price(model, PUT), PUT.reference(FLAT).price)


def test_a_surface_that_starts_steep():
    model = replace(DISPLACED, surface=steep_at_first(0.2))
    result, plain = price(model, CALL), price(model, european(CALL), 0.02)
    assert_between(result, plain.price, 4 * plain.rmse)


@pytest.mark.parametrize(
    "options",
    [{"scheme": "milstein"}, {"variance_reduction": False}, {"estimator": "standard"}],
)
def test_every_method(options):
    assert_between(price(HESTON, PUT, **options), HESTON_PUT, 0.008)


@pytest.mark.parametrize("payoff", [PUT, ANY_TIME, replace(PUT, exercise=200), NOTE])
def test_greeks_against_differences_on_the_lattice(payoff):
    def slope(value, step):
        return (value(step) - value(-step)) / (2 * step)

    def moved(name):
        return lambda x: payoff.reference(replace(FLAT, **{name: getattr(FLAT, name) + x})).price

    spot = moved("s0")
    truths = {
        "delta": slope(spot, 1),
        "gamma": spot(1) - 2 * spot(0) + spot(-1),
        "vega": slope(moved("volatility"), 0.01),
        "rho": slope(moved("r"), 0.005),
        "theta": slope(lambda x: payoff.aged(x, FLAT).reference(FLAT).price, 0.002),
        "d_maturity": slope(lambda x: replace(payoff, maturity=1 + x).reference(FLAT).price, 0.02),
    }
    result = price(FLAT, payoff, 0.05, greeks=list(truths), greek_tolerance=0.05)
    for name, truth in truths.items():
        greek = result.greeks[name]
        assert greek.value == pytest.approx(truth, abs=4 * greek.rmse), name


def test_a_batch_mixes_them_with_other_payoffs():
    payoffs = [PUT, european(PUT), NOTE, *(replace(PUT, strike=k) for k in range(80, 120, 4))]
    results = engine.price_batch(FLAT, payoffs, epsilon=0.2, seed=0).results
    assert results[1].exercise is None and results[2].autocall
    for result in results[:1] + results[2:]:
        assert_between(result, result.reference.price)
    assert results[0].price == price(FLAT, PUT, 0.2).price


def test_a_hopeless_epsilon_ends_with_the_best_bounds(counted_time):
    result = price(FLAT, PUT, 1e-6, time_limit=2)
    assert not result.converged and "time_limit" in codes(result)
    assert_between(replace(result, converged=True), result.reference.price)


def test_the_lattice_keeps_a_martingale():
    lattice = Lattice(paying((0.5, 3)).forward, 0.25, 1)
    forward = paying((0.5, 3)).forward.price(1)
    assert lattice.today(lattice.back(lattice.prices(1), 1)) == pytest.approx(forward)


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (together(*[FLAT] * 10), replace(NOTE, observations=1000, initial=None, underlying="min")),
        (paying(*((n / 201, 0.05) for n in range(1, 201))), ANY_TIME),
    ],
)
def test_the_largest_fits_are_small(model, payoff):
    simulator = pricer_of(payoff, model).simulator("auto", 16, 1.0)
    tracemalloc.start()
    try:
        fit = Fitting(simulator, (0,), 0, min(simulator.most_paths, 4096), 8)()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 250e6 and len(pickle.dumps(fit)) < 4e6
