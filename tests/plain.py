"""A plain Black-Scholes simulation with a curve and dividends. It shares no code with
the engine."""

import numpy as np

from engine import BlackScholes, Curve, Dividend

MARKET = BlackScholes(
    s0=100,
    r=Curve(times=[0.25, 0.75], rates=[0.01, 0.06]),
    q=0.01,
    volatility=0.25,
    dividends=[
        Dividend(time=0.3, amount=4),
        Dividend(time=0.75, amount=5),
        Dividend(time=1.5, amount=9),
    ],
)


def discount(times):
    return np.exp(-np.where(times < 0.25, 0.01 * times, 0.0025 + 0.085 * (times - 0.25)))


def paths(steps, count=100_000, seed=0):
    """Prices at steps + 1 times over one year, by row."""
    times = np.arange(steps + 1) / steps

    def growth(t):
        return np.exp(-0.01 * t) / discount(np.asarray(t))

    escrow = sum(
        d.amount * growth(times) / growth(d.time) * (d.time > times + 1e-9)
        for d in MARKET.dividends
    )
    z = np.random.default_rng(seed).standard_normal((steps, count // 2))
    moves = 0.25 * np.hstack((z, -z)) / np.sqrt(steps) - 0.25**2 / 2 / steps
    martingale = np.exp(np.vstack((np.zeros(count), np.cumsum(moves, axis=0))))
    return ((100 - escrow[0]) * growth(times))[:, None] * martingale + escrow[:, None]


def assert_agrees(result, values, allowance=0.0):
    """`values` are discounted, one for each path."""
    pairs = values.reshape(2, -1).mean(axis=0)
    error = np.hypot(result.rmse, pairs.std() / np.sqrt(len(pairs)))
    assert result.converged
    assert abs(result.price - pairs.mean()) < 4 * error + allowance, (
        result.price,
        pairs.mean(),
        error,
    )
