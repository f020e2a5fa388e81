"""A new model in one class, and a new payoff in two. `docs/development.md` walks through both."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import ncx2

import engine
from engine.core.errors import check_positive
from engine.core.grid import Averaging
from engine.estimator.expectation import Expectation, Functional
from engine.models.equity import one_stock
from engine.paths.averages import Average
from engine.payoffs.base import Payoff
from engine.pricers.base import Pricer
from engine.pricers.registry import pricer_of
from tests.engine.checks import assert_near


@dataclass(frozen=True, kw_only=True)
class CEV(engine.Diffusion):
    """dS = (r - q) S dt + volatility·(S/100)^(beta - 1)·S dw."""

    volatility: float
    beta: float

    def volatility_at(self, prices):
        return self.volatility * (np.maximum(prices, 1.0) / 100) ** (self.beta - 1)


@dataclass(frozen=True, kw_only=True)
class Power(Payoff):
    """Pays the final price to the power `exponent`."""

    exponent: float

    def check(self, model):
        check_positive("exponent", self.exponent)
        one_stock(model)


def powered(growth, exponent):
    return growth**exponent


class PowerPricer(Pricer[Power]):
    def expectation(self, method):
        stock, end = self.model.underlying(), Averaging.at(self.payoff.maturity)
        scheme, growth = self.model.scheme(method.scheme), Average(stock.reader, end)
        weight = self.discount * stock.today**self.payoff.exponent
        return Expectation(
            schedule=end.schedule,
            functional=Functional(scheme, (growth,), powered, (self.payoff.exponent,)),
            weight=weight,
            unit=weight,
            spread=weight * stock.spread(self.payoff.maturity),
        )


pricer_of.register(Power, PowerPricer)

SKEWED = CEV(s0=100, r=0.03, q=0.01, volatility=0.25, beta=0.5)
CALL = {"option": "call", "strike": 100, "maturity": 1}
NOTE = {"maturity": 1, "observations": 4, "coupon": 0.02, "coupon_barrier": 0.8, "memory": True}
PAYOFFS = [
    engine.European(**CALL),
    engine.Digital(**CALL, cash=10),
    engine.Asian(**CALL, fixings=12),
    engine.Asian(**CALL, average="geometric"),
    engine.Asian(option="put", maturity=1, fixings=4, strike_type="floating"),
    engine.Barrier(**CALL, kind="down_out", barrier=85),
    engine.Barrier(**CALL, kind="double_out", barrier=(80, 130), monitoring=12, rebate=1),
    engine.Touch(option="one_touch", kind="up", barrier=120, maturity=1, cash=10, pay_at="touch"),
    engine.Lookback(option="put", maturity=1),
    engine.Lookback(**CALL, monitoring=12),
    engine.ForwardStart(option="call", start=0.5, maturity=1),
    engine.Cliquet(maturity=1, resets=4, local_cap=0.05, global_floor=0),
    engine.Variance(option="forward", strike=0.04, maturity=1),
    engine.Variance(option="call", strike=0.2, measure="volatility", maturity=1, observations=12),
    engine.Autocallable(**NOTE, knock_in_barrier=0.7, knock_in_monitoring="continuous"),
]


def cev_call(model, strike, years):
    """Schroder's (1989) formula, by the non-central chi-square distribution."""
    drift, gap = model.r - model.q, 1 - model.beta
    scale = model.volatility * 100**gap
    clock = scale**2 * math.expm1(-2 * drift * gap * years) / (-2 * drift * gap)
    a = (strike * math.exp(-drift * years)) ** (2 * gap) / (gap**2 * clock)
    c = model.s0 ** (2 * gap) / (gap**2 * clock)
    stock = model.s0 * math.exp(-model.q * years) * ncx2.sf(a, 1 / gap + 2, c)
    return stock - strike * math.exp(-model.r * years) * ncx2.cdf(c, 1 / gap, a)


@pytest.mark.parametrize("strike", [75, 100, 130])
def test_europeans_under_a_new_model_match_its_closed_form(strike):
    call = engine.European(option="call", strike=strike, maturity=1)
    result = engine.price(SKEWED, call, epsilon=0.005, seed=0)
    assert_near(result, cev_call(SKEWED, strike, 1))
    assert result.reference is None and not result.warnings


def test_a_new_model_has_greeks():
    result = engine.price(SKEWED, PAYOFFS[0], epsilon=0.05, greeks=["delta", "d_maturity"], seed=0)
    up, down = (cev_call(replace(SKEWED, s0=100 + bump), 100, 1) for bump in (0.01, -0.01))
    later, sooner = (cev_call(SKEWED, 100, 1 + bump) for bump in (1e-4, -1e-4))
    for name, truth in {"delta": (up - down) / 0.02, "d_maturity": (later - sooner) / 2e-4}.items():
        assert abs(result.greeks[name].value - truth) < 4 * result.greeks[name].rmse


@pytest.mark.parametrize("payoff", PAYOFFS, ids=lambda payoff: type(payoff).__name__)
def test_every_payoff_is_priced_from_a_new_models_paths_alone(payoff):
    """With beta = 1 it is Black and Scholes's model, which takes quite other methods."""
    flat = engine.BlackScholes(s0=100, r=0.03, q=0.01, volatility=0.25)
    known = engine.price(flat, payoff, epsilon=0.02, seed=1)
    same, skewed = (
        engine.price(model, payoff, epsilon=0.05, seed=0)
        for model in (replace(SKEWED, beta=1), SKEWED)
    )
    assert abs(same.price - known.price) < 4 * math.hypot(same.rmse, known.rmse)
    assert same.converged and skewed.converged
    assert skewed.price == pytest.approx(known.price, rel=0.25)


def test_a_new_model_joins_others():
    """The other asset is so far above it that it is always the lower."""
    other = engine.Heston(s0=1e4, r=0.03, v0=0.04, kappa=1.5, theta=0.04, sigma=0.3, rho=-0.5)
    pair = engine.MultiAsset(r=0.03, assets=[other, SKEWED], correlation=[[1, 0.6], [0.6, 1]])
    result = engine.price(pair, engine.European(**CALL, underlying="min"), epsilon=0.03, seed=0)
    assert_near(result, cev_call(SKEWED, 100, 1))


def test_a_new_payoff_is_priced_under_any_stock():
    model = engine.BlackScholes(s0=10, r=0.03, volatility=0.2)
    result = engine.price(model, Power(exponent=2, maturity=1), epsilon=0.02, seed=0)
    assert_near(result, 100 * math.exp(0.03 + 0.2**2))
    forward = engine.price(SKEWED, Power(exponent=1, maturity=1), epsilon=0.02, seed=0)
    assert_near(forward, 100 * math.exp(-0.01))
