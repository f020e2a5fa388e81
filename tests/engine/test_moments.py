import numpy as np
import pytest
from scipy import stats

from engine.driver.moments import Moments


@pytest.mark.parametrize("shift", [0, 1e8])
def test_merged_moments_are_those_of_the_whole(shift):
    x = np.random.default_rng(0).exponential(size=5000)
    merged = (
        Moments.of(x[:7] + shift) + Moments.of(x[7:4000] + shift) + Moments.of(x[4000:] + shift)
    )
    assert merged.mean - shift == pytest.approx(x.mean(), rel=1e-7)
    assert merged.variance == pytest.approx(x.var(ddof=1), rel=1e-7)
    assert merged.m3 / 5000 == pytest.approx(stats.moment(x, 3), rel=1e-6)
    assert 5000 / merged.carriers == pytest.approx(stats.kurtosis(x, fisher=False), rel=1e-6)


def test_the_error_of_replicates_comes_from_their_means():
    x = np.random.default_rng(1).normal(size=(8, 300))
    merged = Moments.of(x[:, :100].T.ravel(), 8) + Moments.of(x[:, 100:].T.ravel(), 8)
    assert merged.squared_error == pytest.approx(x.mean(axis=1).var(ddof=1) / 8)


def test_a_constant_has_no_variance():
    moments = Moments.of(np.full(96, 0.1), 32) + Moments.of(np.full(32, 0.1), 32)
    assert (moments.mean, moments.variance, moments.squared_error) == (0.1, 0, 0)
