"""Each polynomial against SciPy, over its whole range and in both precisions."""

import numpy as np
import pytest
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from engine.kernels import elementary as ours
from engine.kernels.compiler import Row, Table, kernel
from engine.kernels.faddeeva import right_erfcx


@kernel
def evaluate(x: Row, out: Table) -> None:
    for p in range(len(x)):
        out[0, p], out[1, p] = ours.exp(x[p]), ours.log(x[p])
        out[2, p], out[3, p] = ours.cos_sin(x[p])
        out[4, p], out[5, p] = ours.normal_cdf(x[p]), ours.normal_quantile(x[p])
        out[6, p] = ours.upper_exponential(x[p])


def values(row, x):
    out = np.empty((7, len(x)), x.dtype)
    evaluate(x, out)
    return out[row].astype(float), x.astype(float)


def spread(low, high, dtype):
    return np.linspace(low, high, 200_001).astype(dtype)


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


def test_exp(dtype):
    lowest, highest = (-69.9, 70) if dtype is np.float32 else (-699, 500)
    found, x = values(0, spread(lowest, highest, dtype))
    assert np.abs(found / np.exp(x) - 1).max() < 2 * np.finfo(dtype).eps
    beyond = values(0, np.array([-np.inf, -1e4, 0, 1e4, np.inf], dtype))[0]
    assert beyond.tolist() == [0, 0, 1, found[-1], found[-1]]


def test_log(dtype):
    most = 0.99 * np.log(np.finfo(dtype).max) - 2
    for x in (np.exp(spread(-most, most, float)).astype(dtype), spread(0.5, 2.1, dtype)):
        found, x = values(1, x)
        assert (np.abs(found - np.log(x)) <= 3 * np.finfo(dtype).eps * np.abs(np.log(x))).all()


def test_cosine_and_sine(dtype):
    for row, truth in ((2, np.cos), (3, np.sin)):
        found, x = values(row, spread(-100, 100, dtype))
        assert (np.abs(found - truth(x)) < np.finfo(dtype).eps * (8 + np.abs(x))).all()


def test_the_normal_distribution_keeps_its_digits_in_the_tail(dtype):
    found, z = values(4, spread(-11.8 if dtype is np.float32 else -37, 40, dtype))
    assert (np.abs(found / ndtr(z) - 1) < np.finfo(dtype).eps * (16 + 2 * z * z)).all()
    assert values(4, np.array([-np.inf, -38, 38, np.inf], dtype))[0].tolist() == [0, 0, 1, 1]


def test_the_normal_quantile(dtype):
    lower = np.exp(spread(np.log(2.0**-33), np.log(0.5), float))
    for u in (lower.astype(dtype), spread(1e-6, 1 - 1e-6, dtype)):
        found, u = values(5, u)
        tolerance = 1e-6 if dtype is np.float32 else 1e-10
        assert (np.abs(found - ndtri(u)) < tolerance * (0.1 + np.abs(found))).all()


def test_the_exponential_of_a_normal(dtype):
    found, z = values(6, spread(-1, 8, dtype))
    assert np.abs(found + log_ndtr(-z)).max() < (1e-5 if dtype is np.float32 else 1e-11)


@kernel
def scaled_error_function(x: Row, y: Row, out: Table) -> None:
    for p in range(len(x)):
        out[0, p], out[1, p] = right_erfcx(x[p], y[p])


def test_the_rational_error_function(dtype):
    rng, out = np.random.default_rng(0), np.empty((2, 5000), dtype)
    x, y = (rng.standard_cauchy(5000) ** 2).astype(dtype), rng.standard_cauchy(5000).astype(dtype)
    scaled_error_function(x, y, out)
    error = np.abs(out[0] + 1j * out[1] - erfcx(x.astype(float) + 1j * y)).max()
    assert error < 2e-9 + 8 * np.finfo(dtype).eps
