"""A book's value, net Greeks and scenarios."""

import math
from dataclasses import replace

import pytest
from scipy.special import ndtr

import engine
from benchmarks.risk import total_errors
from engine import Position, Scenario
from tests.engine.checks import codes

A = engine.BlackScholes(s0=100, r=0.03, q=0.01, volatility=0.2)
B = engine.BlackScholes(s0=40, r=0.05, volatility=0.35)
HESTON = engine.Heston(s0=100, r=0.03, v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
MARKET = engine.Market(assets={"A": A, "B": B, "H": HESTON}, correlations={("B", "A"): 0.4})
CALL = engine.European(option="call", strike=100, maturity=1)
BOOK = [
    Position(asset="A", quantity=10, payoff=CALL),
    Position(asset="A", quantity=-4, payoff=replace(CALL, option="put", strike=90, maturity=0.5)),
    Position(asset="B", quantity=25, payoff=replace(CALL, strike=42)),
]


def black(stock, payoff):
    """The price and its delta."""
    time, sign = payoff.maturity, 1 if payoff.option == "call" else -1
    forward, root = stock.s0 * math.exp((stock.r - stock.q) * time), stock.volatility * time**0.5
    d = math.log(forward / payoff.strike) / root + root / 2
    asset, cash = forward * ndtr(sign * d), payoff.strike * ndtr(sign * (d - root))
    discount = sign * math.exp(-stock.r * time)
    return discount * (asset - cash), discount * asset / stock.s0


def book_value(a, b):
    return sum(p.quantity * black({"A": a, "B": b}[p.asset], p.payoff)[0] for p in BOOK)


def is_near(value, rmse, truth):
    return abs(value - truth) <= 4 * rmse + 1e-9


@pytest.mark.parametrize("options", [{}, {"variance_reduction": False}, {"sampling": "pseudo"}])
def test_europeans_give_blacks_value_delta_and_scenarios(options):
    scenarios = {
        Scenario(spot=-0.1): (replace(A, s0=90), replace(B, s0=36)),
        Scenario(volatility=0.05, asset="B"): (A, replace(B, volatility=0.4)),
        Scenario(rate=0.01, spot=0.02): (replace(A, r=0.04, s0=102), replace(B, r=0.06, s0=40.8)),
        Scenario(spot=0.5, asset="H"): (A, B),
    }
    risk = engine.risk(
        MARKET, BOOK, list(scenarios), epsilon=0.02, greeks=["delta"], seed=0, **options
    )
    assert risk.converged and not risk.warnings
    assert is_near(risk.value, risk.rmse, book_value(A, B))
    for name, stock in (("A", A), ("B", B)):
        delta = sum(p.quantity * black(stock, p.payoff)[1] for p in BOOK if p.asset == name)
        net = risk.net_greeks[name]["delta"]
        assert is_near(net.value, net.rmse, delta)
    for found, shocked in zip(risk.scenarios, scenarios.values(), strict=True):
        assert is_near(found.pnl, found.rmse, book_value(*shocked) - book_value(A, B))


@pytest.mark.parametrize("quantities", [[1.0] * 6, [1.0, -1.0] * 3])
def test_a_totals_error_over_seeds_matches_its_rmse(quantities):
    observed, reported = total_errors(quantities, 24)
    assert 0.4 < observed / reported < 1.3


def test_shared_paths_add_their_errors_and_a_hedge_cancels_them():
    asian = engine.Asian(option="call", strike=100, maturity=1, fixings=12)

    def risk(*quantities):
        book = [Position(asset="H", quantity=each, payoff=asian) for each in quantities]
        return engine.risk(MARKET, book, epsilon=0.005, seed=0)

    alone, three = risk(3), risk(1, 1, 1)
    for book in (alone, three):
        assert book.rmse == pytest.approx(3 * book.positions[0].rmse)
    assert risk(3, -3).rmse < alone.rmse / 10


def test_a_small_shocks_error_is_small():
    note = engine.Autocallable(observations=4, maturity=1, coupon=0.02, knock_in_barrier=0.7)
    risk = engine.risk(
        MARKET, [Position(asset="H", payoff=note)], [Scenario(spot=-0.01)], epsilon=0.04, seed=0
    )
    (found,), struck = risk.scenarios, replace(note, initial=100)
    assert found.rmse <= 0.01
    before, after = (
        engine.price(replace(HESTON, s0=spot), struck, epsilon=0.01, seed=1) for spot in (100, 99)
    )
    assert is_near(found.pnl, found.rmse + before.rmse + after.rmse, after.price - before.price)


@pytest.mark.parametrize(
    "payoff",
    [
        engine.Barrier(
            option="call", strike=100, maturity=1, kind="down_out", barrier=85, rebate=2
        ),
        engine.Barrier(option="put", strike=100, maturity=1, kind="down_in", barrier=85),
        engine.Touch(option="one_touch", maturity=1, kind="down", barrier=85, cash=10),
        engine.Lookback(option="call", maturity=1),
        engine.Digital(option="put", strike=90, maturity=0.5, cash=10),
        engine.American(option="put", strike=100, maturity=1, exercise=4),
        engine.ForwardStart(option="call", start=0.5, maturity=1),
    ],
    ids=lambda payoff: type(payoff).__name__,
)
def test_a_shock_may_cross_a_barrier_or_change_a_policy(payoff):
    book, shock = [Position(asset="A", payoff=payoff)], Scenario(spot=-0.2, volatility=0.1)
    risk = engine.risk(MARKET, book, [shock], epsilon=0.03, seed=0)
    before, after = (
        payoff.anchored(A).reference(model).price
        for model in (A, replace(A, s0=80, volatility=0.3))
    )
    assert risk.converged and is_near(risk.scenarios[0].pnl, risk.scenarios[0].rmse, after - before)


def test_a_shock_knocks_a_note_in():
    note = engine.Autocallable(
        observations=1,
        maturity=1,
        autocall_barrier="none",
        knock_in_barrier=0.7,
        knock_in_monitoring="continuous",
    )
    risk = engine.risk(
        MARKET, [Position(asset="A", payoff=note)], [Scenario(spot=-0.4)], epsilon=0.03, seed=0
    )
    lost = black(replace(A, s0=60), replace(CALL, option="put"))[0]
    (found,) = risk.scenarios
    assert is_near(risk.value + found.pnl, risk.rmse + found.rmse, 100 * A.discount(1) - lost)


def test_greeks_on_several_assets_go_to_their_names():
    basket = engine.European(
        option="forward", maturity=1, underlying="basket", basket_weights=[2, 3]
    )
    book = [Position(asset=["B", "A"], quantity=5, payoff=basket), Position(asset="H", payoff=CALL)]
    risk = engine.risk(
        MARKET, book, epsilon=0.05, greeks=["delta", "d_v0"], greek_tolerance=0.05, seed=0
    )
    # It is discounted at B's rate, and A grows at its own.
    for name, delta in (("B", 10), ("A", 15 * math.exp(0.02 - 0.05))):
        (net,) = risk.net_greeks[name].values()
        assert is_near(net.value, net.rmse, delta)
    assert set(risk.net_greeks["H"]) == {"delta", "d_v0"}


def test_a_volatility_stops_at_zero():
    assert Scenario(volatility=-0.5).shocked(HESTON).v0 == 0


def test_a_relative_epsilon_is_of_the_notional_the_cash_or_the_spot():
    payoffs = {
        engine.Autocallable(observations=4, maturity=1, notional=1e6, knock_in_barrier=0.7): 1e6,
        engine.Digital(option="put", strike=90, maturity=1, cash=-5): 5,
        engine.Lookback(option="call", maturity=1): 100,
    }
    for payoff, size in payoffs.items():
        relative = engine.price(HESTON, payoff, relative_epsilon=2**-11, seed=0)
        assert relative.converged
        assert relative.price == engine.price(HESTON, payoff, epsilon=size * 2**-11, seed=0).price
    batch = engine.price_batch(HESTON, list(payoffs), relative_epsilon=2**-11, seed=0)
    for result, size in zip(batch.results, payoffs.values(), strict=True):
        assert result.converged and result.rmse <= size * 2**-11


def test_no_total_passes_for_converged_when_time_runs_out(counted_time):
    book = [Position(asset="H", payoff=engine.Lookback(option="call", maturity=1, id="slow"))]
    risk = engine.risk(
        MARKET, book, [Scenario(id="down", spot=-0.1)], epsilon=1e-4, seed=0, time_limit=3
    )
    assert not risk.converged and "slow" in risk.warnings[0].message
    assert {"time_limit", "scenario_accuracy"} <= codes(risk.positions[0])


def test_a_long_book_is_valued_in_waves(monkeypatch):
    monkeypatch.setattr("engine.jobs.risk._WAVE", 2)
    monkeypatch.setattr("engine.jobs.risk._MOST_LIVE", 3)
    book = [Position(asset="A", payoff=replace(CALL, maturity=n / 4)) for n in range(1, 9)]
    risk = engine.risk(MARKET, book, epsilon=0.01, seed=0)
    assert is_near(risk.value, risk.rmse, sum(black(A, each.payoff)[0] for each in book))
