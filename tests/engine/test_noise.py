import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from engine.core.grid import Schedule
from engine.paths import normals as sources
from engine.paths.bridge import Bridge
from engine.paths.normals import SCRAMBLINGS, Draw, sobol_normals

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
@pytest.mark.parametrize("level", [0, 1, 3, 5])
def test_the_bridge_has_exactly_the_covariance_of_brownian_motion(dates, level):
    # Given the identity matrix for normals, it returns its own linear map.
    schedule = Schedule(dates)
    bridge = Bridge(schedule, level)
    rows = []
    for increment, share, deviation in bridge.intervals(
        iter(np.eye(len(bridge.ranks))[bridge.ranks])
    ):
        first = increment if deviation is None else share * increment + deviation
        rows += [first] if deviation is None else [first, increment - first]
    matrix = np.array(rows)
    np.testing.assert_allclose(
        matrix @ matrix.T, np.diag(np.diff(schedule.times(level))), atol=1e-14
    )


def normals(dimensions, start, paths, seed=0):
    return np.array(list(sobol_normals(Draw((seed,), start, paths), np.arange(dimensions), 1)))[
        :, 0
    ]


def test_each_scrambling_is_a_net_even_when_drawn_in_pieces():
    pieces = [
        normals(6, start, 8192).reshape(6, SCRAMBLINGS, -1) for start in range(0, 32768, 8192)
    ]
    u = stats.norm.cdf(np.concatenate(pieces, axis=2))
    assert (np.sort((u * 1024).astype(int)) == np.arange(1024)).all()
    boxes = (u[0] * 32).astype(int) * 32 + (u[1] * 32).astype(int)
    assert (np.sort(boxes) == np.arange(1024)).all()


def test_scramblings_are_independent_and_normal_in_quasi_and_padded_dimensions():
    # One point from each of many scramblings is a plain random sample.
    z = np.hstack([normals(300, 0, 256, seed)[:, 3::8] for seed in range(200)])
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
    ours = sources._reversal()[sources._points(256, 0, 2**16)[:, 0]]
    index = np.arange(2**16)
    theirs = qmc.Sobol(256, scramble=False).random(2**16) * 2**16
    assert (theirs == ours[:, index ^ (index >> 1)].T).all()  # SciPy's are in Gray-code order
