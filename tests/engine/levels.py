"""Moments of single levels, for tests of rates and of telescoping."""

from functools import reduce
from operator import add

import numpy as np

from engine.driver.hierarchy import LevelTerm, Row
from engine.estimator.sampler import Sampler
from engine.pricers.base import Method
from engine.pricers.registry import pricer_of


def level_moments(
    model,
    payoff,
    level,
    *,
    scheme="milstein",
    antithetic=True,
    reduce_variance=False,
    quasi=False,
    paths=2**15,
):
    expectation = pricer_of(payoff, model).expectation(Method(scheme, reduce_variance, model))
    portfolio = {expectation.functional: np.array([expectation.weight])}
    sampler = Sampler(
        expectation.schedule, [portfolio, portfolio], antithetic=antithetic, quasi=quasi
    )
    tasks = sampler.tasks(0, LevelTerm(level, level > expectation.lowest_level), 0, paths)
    return reduce(add, (task() for task in tasks))[:, 0]


def variance_rate(model, payoff, levels, **options):
    variances = [level_moments(model, payoff, n, **options)[Row.SAMPLE].variance for n in levels]
    return -np.polyfit(levels, np.log2(variances), 1)[0]
