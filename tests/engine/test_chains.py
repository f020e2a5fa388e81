"""Chains of bids and asks, made from a known model."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import engine
from engine import Quote, calibrate
from engine.calibration.chain import Chain
from engine.calibration.quotes import Limits, Quotes

RATES = engine.Curve(times=[0.25, 1, 2], rates=[0.03, 0.035, 0.04])
MODEL = engine.Heston(s0=100, v0=0.04, r=RATES, q=0.015, kappa=2, theta=0.05, sigma=0.6, rho=-0.7)
YEARS = 3 / 365, 0.1, 0.25, 0.5, 1.0, 2.0
FORWARDS = [MODEL.forward.price(years) for years in YEARS]


@cache
def chain_of(half=0.005):
    quotes = []
    for years, forward in zip(YEARS, FORWARDS, strict=True):
        for z in np.linspace(-1.8, 1.3, 16):
            strike = forward * math.exp(z * 0.2 * years**0.5)
            call = engine.European(option="call", strike=strike, maturity=years)
            price = call.reference(MODEL).price
            put = price - MODEL.discount(years) * (forward - strike)
            for option, middle in (("call", price), ("put", put)):
                sides = {"bid": middle - half, "ask": middle + half}
                quotes.append(Quote(maturity=years, strike=strike, option=option, **sides))
    return tuple(quotes)


def moved(quote, by=0.0, times=1.0):
    return replace(quote, bid=quote.bid * times + by, ask=quote.ask * times + by)


def cleaned(quotes, s0=100.0, **options):
    given = replace(MODEL, s0=s0, r=0.0, q=0.0).forward
    return Chain(Quotes.of(quotes), given, **{"limits": Limits()} | options)


def codes(notices):
    return {notice.code for notice in notices} - {"feller"}


def test_a_chain_gives_its_model_back_from_the_spot_alone():
    fit = calibrate(chain_of(), s0=100)
    assert [each.forward for each in fit.forwards] == pytest.approx(FORWARDS, abs=2e-3)
    assert [each.discount for each in fit.forwards] == pytest.approx(
        [MODEL.discount(years) for years in YEARS], abs=3e-4
    )
    for name in ("s0", "v0", "kappa", "theta", "sigma", "rho"):
        assert getattr(fit.model, name) == pytest.approx(getattr(MODEL, name), rel=0.01)
    assert fit.left_out == {"in the money": 96} and fit.inside_spread == 1
    assert fit.converged and not codes(fit.warnings)


@pytest.mark.parametrize("r", [0.0, 0.033])
def test_a_given_rate_and_dividends_are_kept(r):
    dividends = (engine.Dividend(time=0.3, amount=1.0),)
    fit = calibrate(chain_of(), s0=100, r=r, dividends=dividends)
    assert (fit.model.r, fit.model.dividends) == (r, dividends)
    assert fit.model.forward.prices(np.array(YEARS)) == pytest.approx(FORWARDS, abs=2e-3)


def test_any_spot_leaves_the_forwards_and_plausible_yields():
    for error in np.random.default_rng(0).choice([-1, 1], 12) * np.geomspace(1e-4, 0.5, 12):
        chain = cleaned(chain_of(), s0=100 * (1 + error))
        assert chain.forward.prices(np.array(YEARS)) == pytest.approx(FORWARDS, abs=2e-3)
        assert np.abs(chain.forward.q.rates).max() < 0.5
        assert ("spot_disagrees" in codes(chain.notices)) == (abs(error) > 0.003)


def test_drawn_damage_is_counted_and_leaves_the_forwards():
    damages = {
        "zero bid": {"bid": 0.0},
        "zero ask": {"ask": 0.0},
        "no bid or ask": {"bid": -1.0, "ask": -1.0},
        "crossed": {"bid": 2.0, "ask": 1.0},
        "expired": {"maturity": -0.01},
    }
    rng = np.random.default_rng(1)
    for _ in range(20):
        quotes = list(chain_of())
        rows = rng.permutation(len(quotes)).tolist()
        wanted = {rows.pop(): reason for reason in rng.choice(list(damages), 12)}
        for row, reason in wanted.items():
            quotes[row] = replace(quotes[row], **damages[reason])
        for row in rows[:10]:
            quotes[row] = moved(quotes[row], times=rng.uniform(1.1, 1.5))
        chain = cleaned(quotes)
        assert wanted.items() <= chain.reasons.items() and not chain.faults
        assert len(chain.kept) + sum(chain.left_out.values()) == len(quotes)
        assert chain.forward.prices(np.array(YEARS)) == pytest.approx(FORWARDS, abs=0.01)


def test_a_stale_quote_and_a_placeholder_go_alone():
    quotes = list(chain_of())
    quotes[137], quotes[101] = moved(quotes[137], times=1.6), replace(quotes[101], ask=9999.0)
    others = {i: why for i, why in cleaned(quotes).reasons.items() if why != "in the money"}
    assert others == {137: "stale", 101: "placeholder"}


def test_drawn_limits_keep_just_what_is_within_them():
    rng, quotes = np.random.default_rng(2), chain_of()
    every = cleaned(quotes).kept
    for _ in range(10):
        (soon, late), (low, high) = sorted(rng.choice(YEARS, 2)), sorted(rng.uniform(70, 130, 2))
        limits = Limits(min_maturity=soon, max_maturity=late, min_strike=low, max_strike=high)
        assert cleaned(quotes, limits=limits).kept.tolist() == [
            i
            for i in every
            if soon <= quotes[i].maturity <= late and low <= quotes[i].strike <= high
        ]


def test_wide_spreads_and_crowded_expiries_weigh_less():
    quotes = list(chain_of())
    before = cleaned(quotes).weights
    quotes[137] = replace(quotes[137], bid=quotes[137].bid - 0.5, ask=quotes[137].ask + 0.5)
    assert cleaned(quotes).weights[137] < before[137] / 20
    dailies = [replace(q, maturity=(3 + day / 20) / 365) for day in range(20) for q in quotes[:32]]
    chain = cleaned([*dailies, *quotes[32:]])
    assert chain.weights[chain.kept[chain.kept < len(dailies)]].sum() < 0.15 * len(chain.kept)


def test_calls_alone_stand_on_the_given_rates():
    calls = chain_of()[::2]
    fit = calibrate(calls, s0=100, r=RATES, q=0.015)
    assert (fit.model.r, fit.model.q) == (RATES, 0.015) and not codes(fit.warnings)
    assert fit.model.rho == pytest.approx(MODEL.rho, abs=1e-3)
    assert codes(cleaned(calls).notices) == {"not_implied"}


def test_one_short_expiry_gives_a_forward_and_no_rate():
    chain = cleaned(chain_of()[:32], s0=99.8)
    assert chain.forward.price(YEARS[0]) == pytest.approx(FORWARDS[0], abs=2e-3)
    assert chain.forward.price(1.0) == pytest.approx(100, abs=0.1)
    assert codes(chain.notices) == {"not_implied"}


def test_an_expiry_with_no_pairs_and_two_series_on_a_day():
    quotes = [q for q in chain_of() if q.maturity != 0.5 or q.option == "put"]
    chain = cleaned(quotes + [moved(q, by=0.02) for q in quotes if q.maturity == 1])
    assert chain.forward.prices(np.array(YEARS)) == pytest.approx(FORWARDS, abs=0.05)
    assert "stale" not in chain.left_out


def test_american_puts_are_noticed():
    def exercisable(quote):
        premium = 0.06 * quote.maturity * max(quote.strike - 100, 0)
        return moved(quote, by=premium * (quote.option == "put"))

    chain = cleaned([exercisable(quote) for quote in chain_of()])
    assert "early_exercise" in codes(chain.notices)
    assert chain.forward.prices(np.array(YEARS)) == pytest.approx(FORWARDS, rel=5e-3)
    assert chain.forward.r.accrued(1.0) == pytest.approx(0.035, abs=2e-3)


@pytest.mark.parametrize("unit", [0.01, 100])
def test_bids_and_asks_in_another_unit_are_doubted(unit):
    held = {"kappa": 2, "sigma": 0.6, "rho": -0.7}
    fit = calibrate([moved(quote, times=unit) for quote in chain_of()], s0=100, fixed=held)
    assert any("unit is in doubt" in warning.message for warning in fit.warnings)


def test_a_large_request_lists_few_of_its_faults():
    good = Quote(maturity=1, strike=100, volatility=0.2)
    fit = calibrate([good] * 500 + [replace(good, maturity=0)] * 50, s0=100)
    assert fit.left_out == {"expired": 50}
    assert sum(warning.code == "quote_left_out" for warning in fit.warnings) == 11
