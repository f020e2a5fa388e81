"""The door for a program that hosts the engine's jobs, as `app` does. Not a public interface."""

from engine.core.interrupt import stopping
from engine.jobs.base import Job, Submission, Task, run
from engine.jobs.calibration import Calibrating
from engine.jobs.pricing import Pricing, only_result
from engine.jobs.study import DEFAULT_SAMPLES, Convergence, StudyLevel
from engine.market.calendars import DAY_COUNTS, MAX_DATES
from engine.models.base import Model
from engine.models.multi_heston import MAX_ASSETS
from engine.paths.normals import warm_up
from engine.payoffs.autocallable import check_length
from engine.payoffs.base import Payoff
from engine.payoffs.dates import AllPassed, count_of
from engine.settings import LEAST_GREEK_TOLERANCE, MAX_SEED, Settings, checked_seed

__all__ = [
    "DAY_COUNTS",
    "DEFAULT_SAMPLES",
    "LEAST_GREEK_TOLERANCE",
    "MAX_ASSETS",
    "MAX_DATES",
    "MAX_SEED",
    "AllPassed",
    "Calibrating",
    "Convergence",
    "Job",
    "Model",
    "Payoff",
    "Pricing",
    "Settings",
    "StudyLevel",
    "Submission",
    "Task",
    "check_length",
    "checked_seed",
    "count_of",
    "only_result",
    "run",
    "stopping",
    "warm_up",
]
