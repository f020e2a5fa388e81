"""Several assets, each under a model of its own."""

import math

import pytest
from scipy.special import ndtr

from app.examples import PRICE
from tests.cases import fault, priced
from tests.engine.checks import assert_near

FIRST = {"type": "black_scholes", "s0": 100, "volatility": 0.2}
SECOND = {"type": "black_scholes", "s0": 95, "volatility": 0.3, "q": 0.01}
PAIR = {"type": "multi_asset", "r": 0.03, "correlation": [[1, 0.5], [0.5, 1]]}
EXCHANGE = {"type": "european", "option": "call", "strike": 0, "maturity": 2}
EXCHANGE |= {"underlying": "basket", "basket_weights": [1, -1]}


def margrabe(own_rate, rate=0.03):
    first, second = 100 * math.exp(2 * own_rate), 95 * math.exp(2 * (rate - 0.01))
    deviation = math.sqrt(2 * (0.2**2 + 0.3**2 - 0.2 * 0.3))
    d = math.log(first / second) / deviation + deviation / 2
    return math.exp(-2 * rate) * (first * ndtr(d) - second * ndtr(d - deviation))


def test_an_assets_own_rate_sets_its_forward_and_the_models_discounts():
    model = PAIR | {"assets": [FIRST | {"r": 0.05}, SECOND]}
    result = priced({"model": model, "payoff": EXCHANGE, "greeks": ["rho"], "greek_tolerance": 0.1})
    assert_near(result, margrabe(0.05))
    # Every rate rises together, so the forwards gain what the discount takes.
    assert abs(result.greeks["rho"].value) < 4 * result.greeks["rho"].rmse + 1e-6


def test_multi_heston_is_a_spelling_of_it():
    request = PRICE["worst-of"]["value"] | {"epsilon": 0.05}
    assets = [asset | {"type": "heston"} for asset in request["model"]["assets"]]
    spelled = request | {"model": request["model"] | {"type": "multi_asset", "assets": assets}}
    assert priced(spelled) == priced(request)


def test_a_greek_of_hestons_is_given_for_the_assets_that_have_it():
    still = {"type": "heston", "s0": 100, "v0": 0.04, "kappa": 0, "theta": 0, "sigma": 0}
    request = {"model": PAIR | {"assets": [still, SECOND]}, "payoff": EXCHANGE, "epsilon": 0.03}
    result = priced(request | {"greeks": ["d_v0"], "greek_tolerance": 0.1})
    assert_near(result, margrabe(0.03))
    assert [list(greeks) for greeks in result.asset_greeks] == [["d_v0"], []]


@pytest.mark.parametrize(
    ("asset", "field"),
    [
        ({"s0": 100, "volatility": 0.2}, "model.assets.1.type"),
        ({"type": "clark_cameron"}, "model.assets.1.type"),
        (FIRST | {"volatility": -1}, "model.assets.1.volatility"),
        (FIRST | {"dividends": [{"time": 1, "amount": 200}]}, "model.assets.1.dividends"),
    ],
)
def test_a_bad_asset_is_named(asset, field):
    assert fault({"model": PAIR | {"assets": [FIRST, asset]}, "payoff": EXCHANGE})[0] == field
