import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

from engine import Asian, ClarkCameron, European, Heston
from engine.analytic.options import Option
from engine.analytic.riccati import Affine
from engine.core.grid import Averaging
from tests.cases import CASES, load


def has_formula(case):
    model, payoff = case["request"]["model"], case["request"]["payoff"]
    if payoff["type"] == "asian":
        return payoff.get("average") == "geometric" or model["type"] == "clark_cameron"
    return payoff["type"] in ("european", "digital") and model["type"] != "multi_heston"


@pytest.mark.parametrize("case_id", [name for name, case in CASES.items() if has_formula(case)])
def test_published_prices(case_id):
    model, payoff = load(case_id)
    case = CASES[case_id]
    assert payoff.reference(model).price == pytest.approx(
        case["price"], rel=0, abs=case["tolerance"] + 1e-15
    )


def test_there_is_none_without_a_formula():
    model, payoff = load("ballestra-arith")
    assert payoff.reference(model) is None
    assert European(option="cosine", maturity=1).reference(model) is None


def test_there_is_none_where_the_integral_does_not_settle():
    # With no variance to come but a trace, the digital's integrand never decays.
    model = Heston(s0=1, v0=1e-300, r=0, kappa=0, theta=0, sigma=1)
    law = model.underlying().geometric_law(Averaging.at(1.0))
    assert law.expect(Option("above", 1.0, 1.0)).error > 1e-3


@pytest.mark.parametrize("maturity", [1 / 365, 1, 30])
@pytest.mark.parametrize("strike", [20, 100, 500])
def test_the_continuous_geometric_asian_in_the_black_scholes_limit(maturity, strike):
    model = Heston(s0=100, v0=0.09, r=-0.01, q=0.02, kappa=0, theta=0, sigma=0, rho=0.4)
    mean, deviation = math.log(100) - 0.075 * maturity / 2, math.sqrt(0.03 * maturity)
    d = (mean - math.log(strike)) / deviation
    exact = math.exp(mean + deviation**2 / 2) * norm.cdf(d + deviation) - strike * norm.cdf(d)
    payoff = Asian(option="call", strike=strike, maturity=maturity, average="geometric")
    assert payoff.reference(model).price == pytest.approx(
        exact * math.exp(0.01 * maturity), abs=1e-7
    )


def test_clark_cameron_away_from_the_origin():
    model = ClarkCameron(x1_0=1.5, x2_0=-0.4)
    exact = math.cos(-0.7) * math.exp(-(1.5**2) * math.tanh(2) / 2) / math.sqrt(math.cosh(2))
    assert European(option="cosine", strike=0.3, maturity=2).reference(
        model
    ).price == pytest.approx(exact)


def by_integration(dynamics, z, steps, exposures):
    state = np.zeros(2, complex)
    for step, zeta in zip(steps[::-1], (z * exposures if np.isscalar(z) else z)[::-1], strict=True):

        def slope(_, y, zeta=zeta):
            a, b, c = dynamics.coefficients(zeta)
            return [a * y[0] ** 2 + b * y[0] + c, dynamics.inflow * y[0] + dynamics.carry * zeta]

        state = solve_ivp(slope, (0, step), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return state[1] + dynamics.v0 * state[0]


@pytest.mark.parametrize("seed", range(25))
def test_the_closed_forms_stay_on_the_right_branch(seed):
    rng = np.random.default_rng(seed)
    kappa, sigma = rng.choice([0, 0.1, 1, 8]), rng.choice([0, 1e-6, 0.4, 1, 3])
    rho = rng.choice([-1, -0.7, 0, 0.8, 1])
    dynamics = Affine(
        v0=0.05, inflow=0.06 * kappa, kappa=kappa, sigma=sigma, rho=rho, carry=0.02, convexity=0.5
    )
    steps, weights = rng.uniform(0.05, 4, 4), rng.dirichlet(np.ones(4))
    exposures = np.cumsum(weights[::-1])[::-1]
    for z in (0.5 + 0.3j, 0.5 + 4j, 0.25 + 25j):
        exact = by_integration(dynamics, z, steps, exposures)
        assert dynamics.log_mgf(np.array([z]), steps, exposures)[0] == pytest.approx(
            exact, abs=1e-7
        )
        if dynamics.has_moment(4, steps, np.ones(4)):
            raised = (z * exposures + (np.arange(4) <= j) for j in range(4))
            logs = np.array([by_integration(dynamics, zeta, steps, None) for zeta in raised])
            tilted = dynamics.tilted_mean(np.array([z]), steps, exposures)[0]
            assert tilted == pytest.approx(np.sum(weights * np.exp(logs - exact)), rel=1e-6)


def test_the_second_moment_explodes_when_it_should():
    # Andersen and Piterbarg (2007): at T* = 2 arg(b + i√-D) / √-D, with D = b² - 2σ².
    dynamics = Affine(v0=0.04, inflow=0.012, kappa=0.3, sigma=0.9, rho=-0.5, carry=0, convexity=0.5)
    b = 2 * -0.5 * 0.9 - 0.3
    root = math.sqrt(2 * 0.81 - b * b)
    explosion = 2 * math.atan2(root, b) / root
    for pieces in (1, 7):
        steps = np.full(pieces, explosion / pieces)
        assert dynamics.has_moment(2, 0.99 * steps, np.ones(pieces))
        assert not dynamics.has_moment(2, 1.01 * steps, np.ones(pieces))
