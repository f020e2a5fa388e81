"""Tells a hopeless epsilon early, and finds one within reach."""

import math

from app.problems import Problem
from engine.hosting import Pricing

_EVIDENCE = 1e8  # work to do before judging: projections from the pilot alone are too rough
_LATEST = 0.4  # of the time limit: after that, the best answer is more use than a refusal
_HOPELESS = 1.5  # times the work that there is time for
_COMFORTABLE = 0.2  # of the same, so that the epsilon named survives bad luck and some load


def refuse_if_hopeless(job: Pricing, speed: float, elapsed: float, seconds: float) -> None:
    """`speed` is in work a second, and `seconds` is the time limit."""
    early = elapsed < _LATEST * seconds
    if not (early and job.has_estimate and job.spent - job.head_start > _EVIDENCE):
        return
    epsilon, capacity = job.settings.epsilon, speed * seconds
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
    enough = f"{achievable:g}" + f" ({100 * achievable:g}%)" * job.settings.is_relative
    message = (
        f"{epsilon:g} is out of reach in {seconds:g} s. Ask for {enough} or more, or give a "
        "time_limit to get the best answer in that time"
    )
    raise Problem.invalid([(job.settings.epsilon_field, message)], achievable_epsilon=achievable)
