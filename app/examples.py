"""Named example requests, for Swagger UI, the page's presets and `openapi/examples/`."""

from typing import Any

_MARKET = {
    "type": "heston",
    "s0": 100,
    "v0": 0.04,
    "r": 0.03,
    "q": 0,
    "kappa": 1.5,
    "theta": 0.04,
    "sigma": 0.5,
    "rho": -0.7,
}
_CALL = {"option": "call", "strike": 100, "maturity": 1}
_ASIAN = {"type": "asian", **_CALL, "fixings": 12}

_DATED_MARKET = {
    "r": {"times": ["2026-06-16", "2026-12-16", "2027-09-16"], "rates": [0.02, 0.028, 0.035]},
    "dividends": [{"time": "2026-05-15", "amount": 1.5}, {"time": "2026-11-16", "amount": 1.5}],
}

_ASSET = {key: value for key, value in _MARKET.items() if key not in ("type", "r")}
_PAIR = {
    "type": "multi_heston",
    "r": 0.03,
    "assets": [_ASSET, _ASSET | {"v0": 0.09, "theta": 0.09, "rho": -0.5}],
    "correlation": [[1, 0.5], [0.5, 1]],
}

_LOCAL = {
    "type": "local_volatility",
    "s0": 100,
    "r": 0.03,
    "surface": {
        "times": [0.25, 1, 2],
        "moneyness": [0.6, 0.8, 1, 1.2, 1.5],
        "values": [
            [0.42, 0.3, 0.19, 0.15, 0.17],
            [0.36, 0.27, 0.2, 0.16, 0.16],
            [0.32, 0.26, 0.21, 0.18, 0.17],
        ],
    },
}
_LEVERAGE = {
    "times": [0.5, 2],
    "moneyness": [0.6, 0.8, 1, 1.2, 1.5],
    "values": [[1.25, 1.1, 0.95, 1, 1.1], [1.15, 1.05, 1, 1, 1.05]],
}
_MIXED = {
    "type": "multi_asset",
    "r": 0.03,
    "assets": [
        _LOCAL | {"r": 0.025},
        {"type": "heston", **_ASSET},
        {"type": "black_scholes", "s0": 100, "volatility": 0.25},
    ],
    "correlation": [[1, 0.6, 0.5], [0.6, 1, 0.4], [0.5, 0.4, 1]],
}

_NOTE = {
    "type": "autocallable",
    "observations": 4,
    "initial": 100,
    "coupon": 0.02,
    "coupon_barrier": 0.8,
    "memory": True,
    "knock_in_barrier": 0.65,
    "maturity": 1,
}

_STRUCK = {"type": "autocallable", "initial": 100}
_UNCALLED = _STRUCK | {"autocall_barrier": "none"}
_MARKET_NOTES = {
    "phoenix": (
        "Phoenix: coupons above a barrier, with memory",
        _NOTE | {"observations": 8, "coupon": 0.015, "coupon_barrier": 0.7, "maturity": 2},
    ),
    "athena": (
        "Athena: all coupons are paid at the call",
        _STRUCK
        | {
            "observations": 3,
            "coupon": 0.08,
            "memory": True,
            "knock_in_barrier": 0.6,
            "maturity": 3,
        },
    ),
    "snowball": (
        "Snowball: coupons at the call, or at maturity if never knocked in",
        _STRUCK
        | {
            "observations": 12,
            "autocall_barrier": 1.03,
            "coupon": 0.01,
            "memory": True,
            "bonus": 0.12,
            "knock_in_barrier": 0.75,
            "knock_in_monitoring": "continuous",
            "maturity": 1,
        },
    ),
    "reverse-convertible": (
        "Reverse convertible: fixed coupons, and a knock-in",
        _UNCALLED
        | {
            "observations": 4,
            "coupon": 0.018,
            "knock_in_barrier": 0.7,
            "funding_spread": 0.005,
            "maturity": 1,
        },
    ),
    "buffered": (
        "Buffered note: the first 10% of losses absorbed, and a capped upside",
        _UNCALLED
        | {
            "observations": 1,
            "knock_in_barrier": 0.9,
            "put_strike": 0.9,
            "put_gearing": 1,
            "participation": 1.5,
            "upside_cap": 0.18,
            "maturity": 2,
        },
    ),
    "capital-protected": (
        "Capital-protected note: 95% back at least, and part of the upside",
        _UNCALLED
        | {
            "observations": 1,
            "knock_in_barrier": 1,
            "protection": 0.95,
            "participation": 0.6,
            "maturity": 3,
        },
    ),
}

_PAPER_HESTON = {
    "type": "heston",
    "s0": 1,
    "v0": 1,
    "r": 0.05,
    "kappa": 0.5,
    "theta": 0.9,
    "sigma": 0.05,
}
_PAPER_METHOD = {"scheme": "milstein", "sampling": "pseudo", "variance_reduction": False}
_PAPER: dict[str, tuple[str, dict[str, Any], str, int]] = {
    "clark-cameron-cosine": ("Clark-Cameron cosine", {"type": "clark_cameron"}, "cosine", 0),
    "clark-cameron-call": ("Clark-Cameron call", {"type": "clark_cameron"}, "call", 0),
    "heston-forward": ("Heston forward", _PAPER_HESTON, "forward", 0),
    "heston-call": ("Heston call", _PAPER_HESTON, "call", 1),
}


def _example(summary: str, model: dict[str, Any], **fields: Any) -> dict[str, Any]:
    return {"summary": summary, "value": {"model": model, **fields}}


def _paper(prefix: str, **fields: Any) -> dict[str, Any]:
    return {
        f"{prefix}-{name}": _example(
            f"The paper's {title}",
            model,
            payoff={"type": "european", "option": option, "strike": strike, "maturity": 1},
            **fields,
        )
        for name, (title, model, option, strike) in _PAPER.items()
    }


PRICE = {
    "market-asian": _example("Market Asian, 12 fixings", _MARKET, payoff=_ASIAN, epsilon=0.001),
    "market-european": _example(
        "Market European", _MARKET, payoff={"type": "european", **_CALL}, epsilon=0.001
    ),
    "seasoned-asian": _example(
        "Seasoned Asian, paid after its last fixing",
        _MARKET,
        payoff=_ASIAN
        | {"fixings": [0.25, 0.5, 0.75], "past_fixings": [96.5, 103.2], "weights": [1, 1, 2, 2, 2]},
        epsilon=0.001,
    ),
    "greeks": _example(
        "Market European, with Greeks",
        _MARKET,
        payoff={"type": "european", **_CALL},
        epsilon=0.001,
        greeks=["delta", "gamma", "d_v0", "d_r", "d_maturity"],
    ),
    "dated-barrier": _example(
        "A dated trade: down-and-out call with a rebate, a curve and dividends",
        _MARKET | _DATED_MARKET,
        valuation_date="2026-03-16",
        payoff={
            "type": "barrier",
            "id": "DOC-1042",
            **_CALL,
            "kind": "down_out",
            "barrier": 85,
            "rebate": 2,
            "monitoring": {"first": "2026-01-05", "every": "1d", "calendar": "XNYS"},
            "maturity": "2026-12-18",
            "payment": "2026-12-22",
        },
        epsilon=0.01,
        greeks=["delta", "vega", "theta", "rho"],
        greek_tolerance=0.02,
    ),
    "black-scholes": _example(
        "Black-Scholes double knock-out, against its closed form",
        {"type": "black_scholes", "s0": 100, "r": 0.05, "q": 0.02, "volatility": 0.25},
        payoff={"type": "barrier", **_CALL, "barrier": [75, 140], "kind": "double_out"},
        epsilon=0.005,
    ),
    "touch": _example(
        "One-touch, paid at the touch",
        _MARKET,
        payoff={
            "type": "touch",
            "option": "one_touch",
            "kind": "up",
            "barrier": 115,
            "pay_at": "touch",
            "maturity": 1,
        },
        epsilon=0.001,
    ),
    "digital": _example(
        "Digital call", _MARKET, payoff={"type": "digital", **_CALL}, epsilon=0.0002
    ),
    "barrier": _example(
        "Down-and-out call, watched continuously",
        _MARKET,
        payoff={"type": "barrier", **_CALL, "barrier": 85, "kind": "down_out"},
        epsilon=0.01,
    ),
    "lookback": _example(
        "Floating-strike lookback put, watched weekly",
        _MARKET,
        payoff={"type": "lookback", "option": "put", "maturity": 1, "monitoring": 52},
        epsilon=0.02,
    ),
    "worst-of": _example(
        "Call on the lower of two assets",
        _PAIR,
        payoff={"type": "european", **_CALL, "underlying": "min"},
        epsilon=0.01,
    ),
    "basket-asian": _example(
        "Asian call on a basket",
        _PAIR,
        payoff=_ASIAN | {"underlying": "basket", "basket_weights": [0.6, 0.4]},
        epsilon=0.01,
    ),
    "worst-of-barrier": _example(
        "Down-and-in put on the lower of two assets, watched monthly",
        _PAIR,
        payoff={
            "type": "barrier",
            **_CALL,
            "option": "put",
            "kind": "down_in",
            "barrier": 70,
            "monitoring": 12,
            "underlying": "min",
        },
        epsilon=0.03,
    ),
    "autocallable": _example(
        "Step-down autocallable, with memory coupons",
        _MARKET,
        payoff=_NOTE
        | {"observations": 6, "autocall_barrier": [None, 1, 1, 0.95, 0.9, 0.85], "maturity": 1.5},
        epsilon=0.01,
        greek_tolerance=0.05,
    ),
    "autocallable-greeks": _example(
        "Two-year autocallable, with Greeks",
        _MARKET,
        payoff=_NOTE | {"observations": 8, "maturity": 2},
        epsilon=0.02,
        greeks=["delta", "vega", "theta", "rho"],
        greek_tolerance=0.05,
    ),
    "worst-of-autocallable": _example(
        "Autocallable on the worse of two assets",
        _PAIR,
        payoff=_NOTE | {"underlying": "min", "initial": [104, 97], "coupon": 0.03},
        epsilon=0.03,
        greek_tolerance=0.05,
    ),
    **{
        name: _example(summary, _MARKET, payoff=note, epsilon=0.03)
        for name, (summary, note) in _MARKET_NOTES.items()
    },
    "callable-note": _example(
        "Note that its issuer may call each quarter",
        _MARKET,
        payoff=_NOTE | {"issuer_call": True},
        epsilon=0.05,
        greek_tolerance=0.05,
    ),
    "american-put": _example(
        "American put, between its two bounds",
        {"type": "black_scholes", "s0": 100, "r": 0.05, "volatility": 0.2},
        payoff={"type": "american", **_CALL, "option": "put"},
        epsilon=0.03,
        greek_tolerance=0.05,
    ),
    "bermudan-max-call": _example(
        "Bermudan call on the higher of two assets",
        {
            "type": "multi_asset",
            "r": 0.05,
            "assets": [{"type": "black_scholes", "s0": 100, "q": 0.1, "volatility": 0.2}] * 2,
            "correlation": [[1, 0], [0, 1]],
        },
        payoff={"type": "american", **_CALL, "underlying": "max", "exercise": 9, "maturity": 3},
        epsilon=0.1,
        greek_tolerance=0.05,
    ),
    "quanto": _example(
        "Quanto note: on a foreign stock, paid three days after each date",
        _MARKET | {"quanto": {"fx_volatility": 0.1, "correlation": -0.3, "r": 0.01}},
        valuation_date="2027-01-15",
        payoff=_NOTE
        | {
            "observations": {"first": "2027-04-15", "every": "3m", "calendar": "XJPX"},
            "payments": "3d",
            "maturity": "2028-01-17",
        },
        epsilon=0.02,
    ),
    "local-volatility": _example(
        "Autocallable under a local volatility", _LOCAL, payoff=_NOTE, epsilon=0.02
    ),
    "leverage": _example(
        "Autocallable under Heston with a leverage",
        _MARKET | {"leverage": _LEVERAGE},
        payoff=_NOTE,
        epsilon=0.03,
    ),
    "mixed-assets": _example(
        "Autocallable on the worst of three assets, each under its own model",
        _MIXED,
        payoff=_NOTE | {"underlying": "min", "initial": [100, 100, 100], "coupon": 0.03},
        epsilon=0.05,
    ),
    "cliquet": _example(
        "Monthly cliquet, with local bounds and a global floor",
        _MARKET,
        payoff={
            "type": "cliquet",
            "resets": 12,
            "local_floor": -0.03,
            "local_cap": 0.03,
            "global_floor": 0,
            "maturity": 1,
        },
        epsilon=0.01,
    ),
    "forward-start": _example(
        "Call struck in six months, at 105% of the price then",
        _MARKET,
        payoff={
            "type": "forward_start",
            "option": "call",
            "start": 0.5,
            "moneyness": 1.05,
            "maturity": 1,
        },
        epsilon=0.002,
    ),
    "variance-swap": _example(
        "Variance swap on weekly returns",
        _MARKET,
        payoff={
            "type": "variance",
            "option": "forward",
            "strike": 0.035,
            "observations": 52,
            "notional": 1000,
            "maturity": 1,
        },
        epsilon=0.02,
    ),
    "volatility-option": _example(
        "Call on realised volatility, half-way through its life",
        _MARKET,
        payoff={
            "type": "variance",
            "option": "call",
            "measure": "volatility",
            "strike": 0.2,
            "past_variance": 0.05,
            "past_years": 0.5,
            "maturity": 0.5,
        },
        epsilon=0.002,
    ),
    **_paper("paper", epsilon=0.001, **_PAPER_METHOD),
}

BATCH = {
    "batch-ladder": _example(
        "A ladder of Asian strikes",
        _MARKET,
        payoffs=[_ASIAN | {"strike": strike} for strike in (90, 95, 100, 105, 110)],
        epsilon=0.002,
    ),
    "batch-book": _example(
        "Three products, with their deltas",
        _MARKET,
        payoffs=[{"type": "european", **_CALL}, {"type": "digital", **_CALL, "cash": 10}, _ASIAN],
        epsilon=0.005,
        greeks=["delta"],
    ),
}

SOLVE = {
    "solve-coupon": _example(
        "The coupon that makes a note par",
        _MARKET,
        payoff=_NOTE,
        solve_for="coupon",
        target=100,
        epsilon=0.02,
    ),
}

RISK = {
    "risk-book": {
        "summary": "Three positions on two assets, with Greeks and scenarios",
        "value": {
            "market": {
                "assets": {
                    "INDEX": _MARKET,
                    "STOCK": {"type": "black_scholes", "s0": 40, "r": 0.03, "volatility": 0.3},
                },
                "correlations": [{"assets": ["INDEX", "STOCK"], "value": 0.6}],
            },
            "positions": [
                {"asset": "INDEX", "quantity": -20, "payoff": _NOTE},
                {"asset": "INDEX", "quantity": 10, "payoff": {"type": "european", **_CALL}},
                {
                    "asset": ["INDEX", "STOCK"],
                    "quantity": 50,
                    "payoff": {"type": "european", **_CALL, "strike": 70, "underlying": "basket"},
                },
            ],
            "scenarios": [
                {"id": "crash", "spot": -0.2, "volatility": 0.1},
                {"id": "stock up 10%", "spot": 0.1, "asset": "STOCK"},
                {"id": "rates up 1%", "rate": 0.01},
            ],
            "relative_epsilon": 0.0003,
            "greeks": ["delta", "vega"],
            "greek_tolerance": 0.03,
        },
    },
}

STUDY = {
    **_paper("study", scheme="milstein", max_level=8, epsilons=[0.005, 0.002, 0.001]),
    "study-market-asian": _example("Market Asian, 12 fixings", _MARKET, payoff=_ASIAN),
}

_SMILES = {
    0.1: (0.2950, 0.2415, 0.1890, 0.1505, 0.1560),
    0.5: (0.2620, 0.2250, 0.1895, 0.1595, 0.1445),
    1: (0.2470, 0.2205, 0.1950, 0.1715, 0.1535),
    2: (0.2370, 0.2200, 0.2040, 0.1885, 0.1745),
}
_QUOTED = {
    "s0": 100,
    "r": 0.03,
    "q": 0.01,
    "quotes": [
        {"maturity": maturity, "strike": strike, "volatility": volatility}
        for maturity, smile in _SMILES.items()
        for strike, volatility in zip(range(80, 121, 10), smile, strict=True)
    ],
}
CALIBRATION: dict[str, dict[str, Any]] = {
    "calibrate-surface": {"summary": "Four smiles of five strikes", "value": _QUOTED},
    "calibrate-local-volatility": {
        "summary": "A local volatility through the same smiles",
        "value": {"type": "local_volatility", **_QUOTED},
    },
}

BY_SCHEMA: dict[str, dict[str, Any]] = {
    "CalibrationRequest": CALIBRATION,
    "PriceRequest": PRICE,
    "BatchRequest": BATCH,
    "SolveRequest": SOLVE,
    "RiskRequest": RISK,
    "StudyRequest": STUDY,
}
