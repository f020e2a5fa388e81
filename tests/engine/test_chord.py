"""Smoothing along a chord, and the stopped martingales that go with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import engine
from engine.analytic.riccati import Affine
from engine.driver.hierarchy import LevelTerm
from engine.estimator.sampler import Sampler
from engine.estimator.stopped_powers import Powers, over_every_call
from engine.paths.normals import Draw
from engine.paths.observations import ObservationState
from engine.paths.thresholds import LogPriceGivenZ
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of
from engine.schemes.chord import centres
from tests.engine.levels import level_moments

SKEW = engine.Surface(times=[1], moneyness=[0.5, 2], values=[[1.4, 0.6]])
LOCAL = engine.LocalVolatility(s0=100, r=0.03, surface=SKEW.changed(scale=0.25))
LEVERAGED = engine.Heston(
    s0=100, r=0.03, v0=0.05, kappa=2, theta=0.06, sigma=0.5, rho=-0.7, leverage=SKEW
)
NOTE = engine.Autocallable(maturity=2, observations=4, coupon=0.04, knock_in_barrier=0.7)


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_a_fine_path_and_its_twin_have_normal_centres_on_either_side_of_the_coarse_one(dtype):
    count, coarse, fine = 2**16, 0.5, 0.42
    chances = (np.arange(count) + 0.5) / count
    z, deviation = ndtri(chances).astype(dtype), math.sqrt(1 - fine**2)
    up, down = (centres(z, fine, coarse, side) for side in (1, -1))
    pair = ndtr(np.sort(np.append(up, down)) / deviation)
    np.testing.assert_allclose(pair, np.repeat(chances, 2), atol=1 / count)
    # Alone, each is as normal as a coin that turns 32 times in a unit of z can make it.
    np.testing.assert_allclose(ndtr(np.sort(up) / deviation), chances, atol=0.4 / 32)
    assert abs(up.mean()) < 1e-4 and up.var() == pytest.approx(deviation**2, abs=1e-4)
    usual = np.abs(z) < 2
    np.testing.assert_allclose(
        ((up + down) / 2)[usual], centres(z, coarse, coarse, 0)[usual], 0, 0.01
    )


def test_narrowing_the_chord_adds_almost_no_noise():
    """Under a flat surface every step is exact, so a correction holds nothing else."""
    flat = replace(LOCAL, surface=engine.Surface(times=[1], moneyness=[1], values=[[0.25]]))
    plain, twinned = (
        level_moments(flat, NOTE, 5, reduce_variance=True, antithetic=twin).variance[0]
        for twin in (False, True)
    )
    assert twinned < plain / 20


def test_stopped_powers_are_their_sum_over_a_fine_grid_of_z():
    generator, dates, paths = np.random.default_rng(0), (0.5, 1.0, 1.5, 2.0), 12
    law = Affine(v0=0.05, carry=0.02, inflow=0.1, kappa=2, sigma=0.5, rho=-0.7)
    of, calls = Powers(law, (1, 0.5 + 4j), 0), generator.normal(0, 3, (4, paths)).round(2)
    calls[:, 0], calls[1, 1] = 38, -38  # never called, and always called
    x, slope, v = generator.uniform([[[-0.3]], [[0.01]], [[0]]], 0.3, (3, 4, paths))
    drawn, root = generator.normal(size=paths), generator.uniform(0.5, 2, paths)
    seen = ObservationState((x + slope * drawn)[None], (slope * root)[None], v[None])
    found = over_every_call(calls, seen, LogPriceGivenZ(x[-1:], slope[-1:], drawn, root), dates, of)

    z = np.arange(-7, 7, 0.001) + 0.0005
    a, b = law.exponents(np.array(of.powers), 2 - np.array(dates))
    for path in range(paths):
        n = np.vstack((z >= calls[:-1, path, None], z < 9)).argmax(axis=0)
        logs = np.outer(x[n, path] + slope[n, path] * z, of.powers) + a[n] + b[n] * v[n, path, None]
        mean = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * 0.001 @ np.exp(logs)
        np.testing.assert_allclose(found[:, path], [*mean.real, mean.imag[1]], atol=1e-6)


@pytest.mark.parametrize("model", [LOCAL, LEVERAGED], ids=["local", "leveraged"])
def test_a_drivers_stopped_powers_keep_their_means(model):
    expectation, paths = pricer_of(NOTE, model).expectation(Method("qe", True, model)), 2**14
    forward, driver = expectation.controls
    rows = [{c.functional: row} for c in (forward, driver) for row in np.eye(len(c.means))]
    sampler = Sampler(expectation.schedule, rows, antithetic=True, quasi=False)
    values = np.vstack(list(sampler.sample(LevelTerm(7, False), Draw((0,), 0, paths))))
    errors = values.mean(axis=1) - np.append(forward.means, driver.means)
    assert (np.abs(errors) < 4 * values.std(axis=1) / math.sqrt(paths)).all()
