"""Tells a hopeless epsilon early, and finds one within reach."""

import math

from app.problems import Problem
from engine.pricing import Pricing

_EVIDENCE = 1e8  # work to do before judging: projections from the pilot alone are too rough
_HOPELESS = 1.5  # times the work that there is time for
_COMFORTABLE = 0.2  # of the same, so that the epsilon named survives bad luck and some load


def refuse_if_hopeless(job: Pricing, capacity: float, seconds: float) -> None:
    """`capacity` is the work that the pool can do in `seconds`."""
    if job.spent < _EVIDENCE:
        return
    epsilon = job.settings.epsilon
    growth = job.projected_work(epsilon) / job.spent
    # Give Sobol points the benefit of their best rate.
    least = job.spent * growth ** (2 / 3 if job.settings.sampling == "sobol" else 1)
    if least < _HOPELESS * capacity:
        return
    low, high = math.log10(epsilon), 15.0
    for _ in range(12):
        middle = (low + high) / 2
        if job.projected_work(10**middle) > max(_COMFORTABLE * capacity, job.projected_work(1e15)):
            low = middle
        else:
            high = middle
    achievable = float(f"{1.05 * 10**high:.2g}")
    message = (
        f"{epsilon:g} is out of reach in {seconds:g} s. Ask for {achievable:g} or more, or give a "
        "time_limit to get the best answer in that time"
    )
    raise Problem.invalid([("epsilon", message)], achievable_epsilon=achievable)
