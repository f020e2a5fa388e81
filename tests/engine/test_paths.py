"""The paper's results on the coupled paths."""

import math

import numpy as np
import pytest

from engine import Asian, ClarkCameron, European, Heston
from engine.core.grid import Averaging
from engine.driver.hierarchy import LevelTerm, Row
from engine.estimator.expectation import Functional
from engine.estimator.sampler import Sampler
from engine.jobs.diagnostics import consistency
from engine.models.readers import Coordinate
from engine.paths.averages import Average
from engine.paths.normals import Draw
from engine.schemes.tiles import Grid, Increments
from tests.cases import load
from tests.engine.levels import level_moments, variance_rate

FELLER_MET = Heston(s0=1, v0=0.09, r=0.05, kappa=3, theta=0.09, sigma=0.5, rho=-0.7)
MARKET, _ = load("fang-oosterlee-1y")


@pytest.mark.parametrize("level", [1, 3, 5])
def test_lemma_3_1(level):
    maturity, paths = 2.0, 200_000
    final = Averaging.at(maturity)
    functional = Functional(
        ClarkCameron().scheme("milstein"), (Average(Coordinate(), final),), np.asarray
    )
    sampler = Sampler(final.schedule, [{functional: np.ones(1)}], antithetic=True, quasi=False)
    ((fine, twin, coarse),) = sampler.sample(LevelTerm(level, True), Draw((0,), 0, paths))

    np.testing.assert_allclose((fine + twin) / 2, coarse, atol=1e-12)
    step, fourth = maturity / 2 ** (level - 1), (fine - twin) ** 4
    exact = 0.75 * maturity * (maturity + step) * step**2
    assert abs(fourth.mean() - exact) < 4 * fourth.std() / math.sqrt(paths)


@pytest.mark.parametrize(
    ("model", "option", "strike", "antithetic", "beta"),
    [
        (ClarkCameron(), "cosine", 0, False, 1),
        (ClarkCameron(), "call", 0, False, 1),
        (ClarkCameron(), "cosine", 0, True, 2),
        (ClarkCameron(), "call", 0, True, 1.5),
        (load("paper-heston-call")[0], "forward", 0, True, 2),
        (load("paper-heston-call")[0], "call", 1, True, 2),
    ],
)
def test_variance_rates(model, option, strike, antithetic, beta):
    payoff = European(option=option, strike=strike, maturity=1)
    # The rates to tell apart differ by 0.5, and the fit's own noise is about 0.03.
    rate = variance_rate(model, payoff, range(5, 9), antithetic=antithetic)
    assert rate == pytest.approx(beta, abs=0.2)


@pytest.mark.parametrize(("antithetic", "beta"), [(False, 1), (True, 2)])
def test_variance_rates_with_correlation_and_a_large_sigma(antithetic, beta):
    # The implicit drift adds an h³ functional, which steepens the slope to 2.35 on coarser grids.
    payoff = European(option="forward", maturity=1)
    rate = variance_rate(FELLER_MET, payoff, range(9, 13), antithetic=antithetic, paths=2**13)
    assert rate == pytest.approx(beta, abs=0.2)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(
    ("model", "scheme", "payoff"),
    [
        (ClarkCameron(x1_0=0.5), "milstein", European(option="call", strike=0, maturity=1)),
        (ClarkCameron(), "milstein", Asian(option="cosine", maturity=2)),
        (FELLER_MET, "milstein", Asian(option="call", strike=1, maturity=1, fixings=7)),
        (MARKET, "qe", European(option="put", strike=100, maturity=2)),
        (MARKET, "qe", Asian(option="put", strike=99, maturity=1, fixings=[0.1, 0.13, 0.7, 0.9])),
    ],
)
def test_coarse_mean_agrees_with_the_fine_mean_below(model, scheme, payoff, antithetic):
    levels = [
        level_moments(model, payoff, level, scheme=scheme, antithetic=antithetic, paths=2**16)
        for level in range(5)
    ]
    for level in range(1, 5):
        assert consistency(levels[level], levels[level - 1]) < 1


def test_the_consistency_check_can_fail():
    payoff = European(option="cosine", maturity=1)
    level, far_below = (level_moments(ClarkCameron(), payoff, n, paths=2**16) for n in (4, 0))
    assert consistency(level, far_below) > 1


@pytest.mark.parametrize(("sigma", "kappa"), [(0.2, 2), (1.0, 0.5), (2.0, 0), (1e-9, 40)])
def test_qe_step_matches_the_exact_mean_and_variance(sigma, kappa):
    v0, theta, h, paths = 0.04, 0.06, 0.25, 400_000
    scheme = Heston(s0=1, v0=v0, r=0, kappa=kappa, theta=theta, sigma=sigma).scheme("qe")
    dw = np.random.default_rng(0).standard_normal(paths) * math.sqrt(h)
    grid, noise = Grid(np.array([0, h])), np.array([[dw], [dw]])
    v = scheme.walker(grid)(Increments(grid, noise, noise[:, 0]), None).factor[0, 1]

    decay = math.exp(-kappa * h)
    span = (1 - decay) / kappa if kappa else h
    mean = theta + (v0 - theta) * decay
    variance = sigma**2 * span * (v0 * decay + theta * (1 - decay) / 2)
    squares = (v - mean) ** 2
    assert v.min() >= 0
    assert abs(v.mean() - mean) < 4 * math.sqrt(variance / paths)
    assert abs(squares.mean() - variance) < 4 * squares.std() / math.sqrt(paths)


def test_the_mean_correction_of_the_cosine_is_first_order():
    payoff = European(option="cosine", maturity=1)
    means = [level_moments(ClarkCameron(), payoff, n)[Row.SAMPLE].mean for n in (4, 6)]
    assert math.log2(means[0] / means[1]) / 2 == pytest.approx(1, abs=0.1)
