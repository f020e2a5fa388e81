import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from engine.core.grid import Schedule
from engine.estimator.antithetic import coupled_increments
from engine.paths import normals as sources
from engine.paths.bridge import Bridge, halving
from engine.paths.normals import SCRAMBLINGS, Draw, standard_normals
from engine.schemes.tiles import Grid

SCHEDULES = [(2.0,), tuple(np.arange(1, 14) / 13), (0.01, 0.011, 0.4, 0.45, 3.0)]


@pytest.mark.parametrize("dates", SCHEDULES)
def test_grids_are_nested_and_reach_every_date(dates):
    schedule = Schedule(dates)
    assert schedule.times(0).tolist() == [0, dates[-1]]
    assert set(dates) <= set(schedule.times(schedule.anchor_level))
    for level in range(7):
        coarse, fine = schedule.times(level), schedule.times(level + 1)
        assert len(coarse) == schedule.steps(level) + 1
        np.testing.assert_allclose(coarse[:-1], fine[:-1:2], atol=1e-15)


@pytest.mark.parametrize("dates", SCHEDULES)
@pytest.mark.parametrize("level", [1, 3, 5])
def test_the_bridge_has_exactly_the_covariance_of_brownian_motion(dates, level):
    # Given the identity matrix for normals, it returns its own linear map.
    schedule = Schedule(dates)
    fine, identity = Grid(schedule.times(level)), np.eye(schedule.steps(level))[None]
    coarse = Grid(schedule.times(level - 1), float, halving(schedule, level - 1))
    coupled = coupled_increments(
        Bridge(schedule, level - 1).increments(coarse, identity), fine, identity, antithetic=True
    )
    for increments in (Bridge(schedule, level).increments(fine, identity), *coupled):
        (matrix,) = increments.dw
        np.testing.assert_allclose(matrix @ matrix.T, np.diag(increments.grid.steps), atol=1e-14)


def normals(dimensions, start, paths, seed=0, quasi=True):
    return standard_normals(Draw((seed,), start, paths), dimensions, 1, quasi=quasi)(0, paths)[0]


@pytest.mark.parametrize("size", [4, 32, 128])
def test_normals_do_not_depend_on_the_tiles(size):
    source = standard_normals(Draw((0,), 512, 256), 300, 1)
    tiles = [source(first, size)[0] for first in range(0, 256, size)]
    assert (np.hstack(tiles) == normals(300, 0, 1024)[:, 512:768]).all()


@pytest.mark.parametrize(("start", "paths"), [(0, 1), (5, 100), (31, 34), (96, 904)])
def test_pseudo_random_normals_come_in_any_number(start, paths):
    whole = normals(3, 0, 1000, quasi=False)
    assert (normals(3, start, paths, quasi=False) == whole[:, start : start + paths]).all()


def test_pseudo_random_paths_are_independent():
    z = normals(64, 0, 2**14, quasi=False)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    for lag in (1, 2, 3, 4, SCRAMBLINGS):
        for values in (z, (z * z - 1) / np.sqrt(2)):
            assert abs(np.mean(values[:, lag:] * values[:, :-lag])) < 4 / np.sqrt(z.size)
    # Sobol points would give every dimension nearly its exact mean.
    assert 1e-4 < stats.chi2.cdf(np.sum(z.mean(axis=1) ** 2) * z.shape[1], len(z)) < 1 - 1e-4


def test_pseudo_random_padding_keeps_a_price_over_many_steps():
    # Poor digits can have the right moments one at a time, and the wrong ones in a long sum.
    sums = normals(256 + 400, 0, 2**16)[256:].sum(axis=0) / 20
    puts = np.maximum(1 - np.exp(0.2 * sums - 0.02), 0)
    assert abs(puts.mean() - (2 * stats.norm.cdf(0.1) - 1)) < 4 * puts.std() / 2**8


def test_each_scrambling_is_a_net_even_when_drawn_in_pieces():
    pieces = [
        normals(6, start, 8192).reshape(6, -1, SCRAMBLINGS).swapaxes(1, 2)
        for start in range(0, 32768, 8192)
    ]
    u = stats.norm.cdf(np.concatenate(pieces, axis=2))
    assert (np.sort((u * 1024).astype(int)) == np.arange(1024)).all()
    boxes = (u[0] * 32).astype(int) * 32 + (u[1] * 32).astype(int)
    assert (np.sort(boxes) == np.arange(1024)).all()


def test_scramblings_are_independent_and_normal_in_quasi_and_padded_dimensions():
    # One point from each of many scramblings is a plain random sample.
    z = np.hstack([normals(300, 0, 256, seed)[:, 96:128] for seed in range(200)])
    for dimension in (0, 1, 255, 256, 299):
        assert stats.kstest(z[dimension], "norm").pvalue > 1e-4
    correlations = np.corrcoef(z) - np.eye(300)
    assert np.abs(correlations).max() < 5.5 / np.sqrt(z.shape[1])


def test_the_tails_are_not_cut():
    z = normals(200, 0, 2**16).ravel()
    for bound in (3.0, 4.5):
        expected = 2 * stats.norm.sf(bound) * len(z)
        assert abs(np.sum(np.abs(z) > bound) - expected) < 4 * np.sqrt(expected)


def test_points_beyond_one_net_are_fresh():
    first, later = normals(2, 0, 8192), normals(2, SCRAMBLINGS * 2**16, 8192)
    assert np.mean(first == later) < 0.01


def test_the_direction_numbers_give_scipys_points():
    (low, high), index = sources._point_tables(), np.arange(2**16)
    reversal = index.reshape([2] * 16).T.ravel()
    ours = reversal[low[:, index & 255] ^ high[:, index >> 8]]
    theirs = qmc.Sobol(256, scramble=False).random(2**16) * 2**16
    assert (theirs == ours[:, index ^ (index >> 1)].T).all()  # SciPy's are in Gray-code order
