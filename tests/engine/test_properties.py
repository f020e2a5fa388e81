"""Over the whole valid range: no crash, no NaN, parity and the no-arbitrage bounds."""

import dataclasses
import json
import math
from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from engine import (
    Asian,
    Asset,
    Barrier,
    ClarkCameron,
    Digital,
    European,
    Heston,
    Lookback,
    MultiHeston,
    OutOfTime,
    price,
)
from engine.settings import GREEKS
from tests.cases import SEEDED
from tests.clock import counting_checkpoints


def wide(low, high, *edges):
    """Log-uniform, with edge values."""
    return st.floats(math.log(low), math.log(high)).map(math.exp) | st.sampled_from([low, *edges])


rates = st.floats(-0.1, 0.15) | st.floats(-1, 1)
models = st.builds(
    Heston,
    s0=wide(1e-15, 1e15),
    v0=wide(1e-6, 25, 0, 1e-300),
    r=rates,
    q=rates,
    kappa=wide(1e-3, 1000, 0, 1e-300),
    theta=wide(1e-6, 25, 0),
    sigma=wide(1e-3, 20, 0, 1e-300),
    rho=st.floats(-1, 1),
)
methods = st.fixed_dictionaries(
    {
        "estimator": st.sampled_from(["antithetic", "standard", "single_level"]),
        "sampling": st.sampled_from(["sobol", "pseudo"]),
        "variance_reduction": st.sampled_from([True, True, False]),
        "seed": st.integers(0, 2**53 - 1),
    }
)


@st.composite
def contracts(draw, model):
    # κT and σT set the number of steps, and are capped only to keep the test short.
    longest = min(100, 200 / max(model.kappa, 2 * model.sigma, 1e-9))
    maturity = min(draw(wide(1e-3, 100, 1e-8)), longest)
    terms = {
        "option": "call",
        "strike": model.s0 * draw(wide(0.01, 100, 0, 1)),
        "maturity": maturity,
    }
    if draw(st.booleans()):
        return European(**terms)
    terms["average"] = draw(st.sampled_from(["arithmetic", "geometric"]))
    times = st.lists(st.floats(0, maturity), min_size=1, max_size=5)
    fixings = draw(st.none() | st.integers(1, 400) | times)
    past = [] if fixings is None else draw(st.lists(wide(0.5, 2), max_size=3))
    return Asian(**terms, fixings=fixings, past_fixings=[model.s0 * p for p in past])


def mean_of_average(model, payoff):
    """Of the arithmetic average, which bounds the geometric."""
    carry, fixings = model.r - model.q, getattr(payoff, "fixings", 1)
    if fixings is None:
        exponent = carry * payoff.maturity
        return model.s0 * (math.expm1(exponent) / exponent if exponent else 1)
    if isinstance(fixings, int):
        fixings = [payoff.maturity * (i + 1) / fixings for i in range(fixings)]
    values = [model.s0 * math.exp(carry * t) for t in fixings]
    values += getattr(payoff, "past_fixings", ())
    return sum(values) / len(values)


def briefly(model, payoff, **options):
    """The estimate after a second or, where the pilot alone takes longer, after that."""
    for seconds in (1, 4, 16, 64, 256):
        with counting_checkpoints(), suppress(OutOfTime):
            return price(model, payoff, time_limit=seconds, **options)
    raise AssertionError("there is never an estimate")


def checked_price(model, payoff, **options):
    result = briefly(model, payoff, **options)
    json.dumps(dataclasses.asdict(result), allow_nan=False)
    assert result.converged or result.warnings
    if result.converged and result.reference:
        assert abs(result.price - result.reference.price) <= 6 * options["epsilon"]
    return result


@SEEDED
@given(st.data(), models, methods, st.sampled_from(["qe", "qe", "milstein"]))
def test_heston(data, model, method, scheme):
    call = data.draw(contracts(model))
    discount = math.exp(-model.r * call.maturity)
    mean, strike = discount * mean_of_average(model, call), discount * call.strike
    epsilon = max(mean, strike) * (
        1e-3 if method["variance_reduction"] and scheme == "qe" else 0.03
    )
    calls, puts = (
        checked_price(
            model,
            dataclasses.replace(call, option=option),
            epsilon=epsilon,
            scheme=scheme,
            **method,
        )
        for option in ("call", "put")
    )
    slack = 6 * epsilon
    if puts.converged:
        assert max(strike - mean, 0) - slack <= puts.price <= strike + slack
    if calls.converged:
        assert -slack <= calls.price <= mean + slack
    if calls.converged and puts.converged and getattr(call, "average", "") != "geometric":
        assert abs(calls.price - puts.price - (mean - strike)) <= 2 * slack


@SEEDED
@given(
    st.builds(ClarkCameron, x1_0=st.floats(-30, 30), x2_0=st.floats(-100, 100)),
    st.sampled_from([European, Asian]),
    st.sampled_from(["call", "put", "forward", "cosine"]),
    st.floats(-100, 100),
    wide(1e-3, 100, 1e-8),
    methods,
)
def test_clark_cameron(model, kind, option, strike, maturity, method):
    size = 1 if option == "cosine" else maturity + abs(model.x1_0) * maturity**0.5 + 1e-6
    payoff = kind(option=option, strike=strike, maturity=maturity)
    result = checked_price(model, payoff, epsilon=0.02 * size, **method)
    assert result.converged or price(model, payoff, epsilon=0.02 * size, **method).converged


@st.composite
def exotics(draw, model):
    """A payoff, and the most that it can be worth."""
    call = draw(contracts(model))
    terms = {"option": draw(st.sampled_from(["call", "put"])), "maturity": call.maturity}
    discount = math.exp(-model.r * call.maturity)
    kind = draw(st.sampled_from([Digital, Barrier, Lookback]))
    if kind is Digital:
        return Digital(**terms, strike=call.strike), discount
    times = st.lists(st.floats(0, call.maturity), min_size=1, max_size=4)
    terms["monitoring"] = draw(st.none() | st.integers(1, 30) | times)
    most = max(model.s0 * math.exp(-model.q * call.maturity), discount * call.strike)
    if kind is Lookback:
        payoff = Lookback(**terms, strike=draw(st.sampled_from([None, call.strike])))
        return payoff, 300 * max(most, discount * model.s0)  # E max S grows as the total variance
    knock = draw(st.sampled_from(["up_out", "up_in", "down_out", "down_in"]))
    barrier = model.s0 * draw(wide(0.3, 3, 1))
    return Barrier(**terms, strike=call.strike, barrier=barrier, kind=knock), most


@SEEDED
@given(st.data(), models, methods)
def test_digitals_barriers_and_lookbacks(data, model, method):
    payoff, most = data.draw(exotics(model))
    result = checked_price(model, payoff, epsilon=0.03 * most, **method)
    if result.converged:
        assert -6 * result.rmse <= result.price <= most * (1 + 1e-9) + 6 * result.rmse


@SEEDED
@given(st.data(), models, models, st.floats(-1, 1), st.sampled_from(["min", "max", "basket"]))
def test_two_assets(data, first, second, correlation, underlying):
    second = dataclasses.replace(second, kappa=min(second.kappa, 2), sigma=min(second.sigma, 1))
    assets = [Asset(**{k: v for k, v in vars(m).items() if k != "r"}) for m in (first, second)]
    model = MultiHeston(r=first.r, assets=assets, correlation=[[1, correlation], [correlation, 1]])
    put = dataclasses.replace(data.draw(contracts(first)), option="put", underlying=underlying)
    most = put.strike * math.exp(-first.r * put.maturity)
    result = checked_price(model, put, epsilon=0.03 * most or 1.0, seed=0)
    assert -6 * result.rmse <= result.price <= most * (1 + 1e-9) + 6 * result.rmse


@SEEDED
@given(st.data(), models, st.sampled_from([name for name in GREEKS if name != "d_correlation"]))
def test_greeks(data, model, name):
    payoff = data.draw(contracts(model) | exotics(model).map(lambda drawn: drawn[0]))
    result = briefly(model, payoff, epsilon=1e60, greeks=[name], greek_tolerance=0.5, seed=0)
    json.dumps(dataclasses.asdict(result), allow_nan=False)
    assert name in result.greeks if result.converged else result.warnings
