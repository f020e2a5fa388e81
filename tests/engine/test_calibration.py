import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine import Quote, calibrate
from engine.analytic.black import deviation_of_log
from engine.calibration.cumulant import Parameters
from engine.calibration.surface import Surface
from engine.jobs.calibration import Calibrating
from tests.cases import SEEDED
from tests.surfaces import draw_model, quotes_of

MODEL = engine.Heston(s0=100, v0=0.03, r=0.03, q=0.01, kappa=2, theta=0.05, sigma=0.7, rho=-0.7)
MARKET = {"s0": 100, "r": 0.03, "q": 0.01}
QUOTES = quotes_of(MODEL)


def parameters(model):
    return Parameters._make(getattr(model, name) for name in Parameters._fields)


def smiles(p, years, k):
    years, k = np.broadcast_arrays(np.atleast_1d(years), k)
    return Surface(years, k, k, 0 * k).smiles(p)


def codes(fit):
    return [warning.code for warning in fit.warnings]


def test_drawn_models_are_found_again():
    rng = np.random.default_rng(1)
    for _ in range(20):
        model = draw_model(rng)
        fit = calibrate(quotes_of(model), s0=model.s0, r=model.r, q=model.q)
        assert fit.converged and fit.rmse < 1e-6
        assert parameters(fit.model) == pytest.approx(parameters(model), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("k", [-0.5, -0.25, 0.15, 0.3])
def test_a_far_strike_at_one_week_against_the_riccati_equation(k):
    """The equation is stepped by Runge-Kutta, along a straight line through the saddle point."""
    p, years, steps = parameters(MODEL), 1 / 52, 400

    def log_integrand(z):
        def slope(y):
            rise = (p.sigma**2 / 2 * y[0] + p.rho * p.sigma * z - p.kappa) * y[0] + z * (z - 1) / 2
            return np.array([rise, p.kappa * p.theta * y[0]])

        y, h = np.zeros((2, len(z)), z.dtype), years / steps
        for _ in range(steps):
            a = slope(y)
            b = slope(y + h / 2 * a)
            c = slope(y + h / 2 * b)
            y += h / 6 * (a + 2 * b + 2 * c + slope(y + h * c))
        return p.v0 * y[0] + y[1] + (0.5 - z) * k - np.log(z * (z - 1))

    powers, u = np.sign(k) * np.arange(5.0, 600, 5), np.arange(0.5, 2000)
    with np.errstate(all="ignore"):
        alpha = powers[np.nanargmin(log_integrand(powers))]
    log_price = np.log([np.exp(log_integrand(alpha + 1j * u)).real.sum() / math.pi])
    assert log_price < math.log(1e-9)
    true = deviation_of_log(log_price, np.array([k])) / math.sqrt(years)
    assert smiles(p, years, k).volatilities == pytest.approx(true, rel=1e-6)


def test_the_jacobian_against_differences():
    rng, years, k = np.random.default_rng(0), [0.02, 0.02, 0.5, 5], np.array([-0.3, 0.2, 0, 0.6])
    for _ in range(10):
        p = np.array(parameters(draw_model(rng)))
        moved = [
            [smiles(Parameters(*p * (1 + h * e)), years, k).volatilities for e in np.eye(5)]
            for h in (1e-3, -1e-3)
        ]
        differences = np.subtract(*moved).T / 2e-3
        assert smiles(Parameters(*p), years, k).jacobian * p == pytest.approx(differences, abs=2e-5)


def test_curves_and_dividends():
    market = {
        "s0": 100,
        "r": engine.Curve(times=[0.5, 3], rates=[0.01, 0.04]),
        "dividends": [engine.Dividend(time=0.3 + year, amount=2.5) for year in range(6)],
        "q": 0.002,
    }
    model = replace(MODEL, **market)
    quotes = quotes_of(model)
    fit = calibrate(quotes, **market)
    assert parameters(fit.model) == pytest.approx(parameters(model), rel=1e-4)
    for quote, fitted in zip(quotes, fit.quotes, strict=True):
        option = engine.European(option=quote.option, strike=quote.strike, maturity=quote.maturity)
        assert fitted.volatility == pytest.approx(option.implied_volatility(model, quote.price))


def test_a_weight_counts_as_so_many_copies():
    wrong = Quote(maturity=1, strike=100, volatility=0.3)
    copies, weighed, ignored = (
        calibrate([*QUOTES, *more], **MARKET)
        for more in ([wrong] * 4, [replace(wrong, weight=4)], [replace(wrong, weight=0)])
    )
    assert weighed.rmse == pytest.approx(copies.rmse, rel=1e-5)
    assert ignored.max_error < 1e-6 and 0.15 < ignored.quotes[-1].fitted_volatility < 0.25


def test_a_large_surface_is_fitted_on_every_quote():
    rng = np.random.default_rng(0)
    years, k = rng.choice([0.1, 0.3, 1, 2], 1500), rng.uniform(-0.3, 0.2, 1500)
    true = smiles(parameters(MODEL), years, k).volatilities
    noisy = true + rng.normal(0, 0.005, 1500)
    quotes = [
        Quote(maturity=t, strike=100 * math.exp(x), volatility=v)
        for t, x, v in zip(years, k, noisy, strict=True)
    ]
    assert calibrate(quotes, s0=100).rmse <= np.mean((noisy - true) ** 2) ** 0.5


@pytest.mark.parametrize(
    "fixed",
    [{}, {"sigma": 0.7}, {"sigma": 0.7, "kappa": 2}, {"kappa": 1, "theta": 0.02, "rho": -0.7}],
)
def test_fellers_condition_is_kept_whatever_is_fixed(fixed):
    fit = calibrate(QUOTES, **MARKET, fixed=fixed, feller=True)
    model = fit.model
    assert 1 <= 2 * model.kappa * model.theta / model.sigma**2 < 1.001
    assert all(getattr(model, name) == value for name, value in fixed.items())
    assert "on_bound" in codes(fit) and "feller" not in codes(fit)


def test_fellers_condition_costs_nothing_where_it_holds():
    assert calibrate(quotes_of(replace(MODEL, sigma=0.3)), **MARKET, feller=True).rmse < 1e-6


def test_everything_fixed_only_values_the_quotes():
    fit = calibrate(QUOTES, **MARKET, fixed=parameters(MODEL)._asdict())
    assert fit.converged and fit.max_error < 1e-6 and fit.model == MODEL


def test_what_the_user_is_told():
    assert codes(calibrate(QUOTES, **MARKET)) == ["feller"]
    assert not codes(calibrate(quotes_of(replace(MODEL, sigma=0.4)), **MARKET))
    one = calibrate(quotes_of(MODEL, maturities=[1]), **MARKET)
    assert "kappa" in one.warnings[codes(one).index("undetermined")].message
    steep = calibrate(quotes_of(replace(MODEL, rho=-1), deviations=[-2, -1, 0]), **MARKET)
    assert "rho" in steep.warnings[codes(steep).index("on_bound")].message
    percent = [Quote(maturity=t, strike=k, volatility=3.5) for t in (1, 2) for k in (90, 100, 110)]
    assert "implausible_input" in codes(calibrate(percent, s0=100, fixed={"kappa": 1}))


def test_prices_that_allow_arbitrage_are_left_out():
    bad = [("call", 50, 40), ("call", 100, 101), ("put", 100, -1), ("put", 100, 0)]
    quotes = [Quote(maturity=1, option=o, strike=k, price=p) for o, k, p in bad]
    fit = calibrate(quotes + QUOTES, **MARKET)
    named = [w.message.split()[0] for w in fit.warnings if w.code == "quote_left_out"]
    assert named == [f"quotes.{index}" for index in range(4)] and fit.rmse < 1e-6
    assert [q.fitted_volatility is None for q in fit.quotes[:5]] == [True] * 4 + [False]


def test_a_search_cut_short_says_so():
    noisy = [*QUOTES, Quote(maturity=1, strike=100, volatility=0.3)]
    job = Calibrating(noisy, **MARKET, dividends=(), fixed=None, feller=False)
    with pytest.raises(engine.OutOfTime):
        job.result(0)
    ((task, deliver),) = job.next_round()
    deliver(pickle.loads(pickle.dumps(task))())
    job.next_round()
    assert not job.result(0).converged and "time_limit" in codes(job.result(0))


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({}, "volatility"),
        ({"volatility": 20.5}, "volatility"),
        ({"price": 3}, "option"),
        ({"price": 3, "volatility": 0.2}, "price"),
    ],
)
def test_a_quote_that_has_no_meaning(terms, field):
    with pytest.raises(engine.InvalidInput) as caught:
        Quote(maturity=1, strike=100, **terms)
    assert caught.value.field == field


sizes = st.floats(-6, 2).map(lambda power: 10**power)
any_quote = st.builds(
    Quote,
    maturity=sizes | st.just(0),
    strike=st.floats(-4, 4).map(math.exp),
    volatility=st.floats(1e-4, 5),
    weight=sizes | st.just(0),
)
extremes = st.sampled_from([0, 1e-9, 0.04, 1, 20])
held = st.fixed_dictionaries(
    {"kappa": extremes, "sigma": extremes, "theta": extremes, "rho": st.sampled_from([-1, 0, 1])},
    optional={"v0": extremes},
)


@SEEDED
@given(st.lists(any_quote, min_size=1, max_size=3), held, st.booleans())
def test_any_quotes_get_a_fit_or_a_refusal(quotes, fixed, feller):
    try:
        fit = calibrate(quotes, s0=1, fixed=fixed, feller=feller)
    except engine.InvalidInput as error:
        assert error.field.startswith(("quotes", "feller"))
    else:
        errors = [q.fitted_volatility - q.volatility for q in fit.quotes if q.weight and q.maturity]
        assert fit.rmse <= fit.max_error * (1 + 1e-9)
        assert fit.max_error == pytest.approx(max(map(abs, errors)))
