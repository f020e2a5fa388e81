"""The door for a program that hosts the engine's jobs, as `app` does. Not a public interface."""

from engine.calibration.quotes import Limits
from engine.core.interrupt import checkpoint, stopping
from engine.core.results import IfAsked, Notice
from engine.jobs.base import Job, Submission, Task, run, warm_up_for
from engine.jobs.calibration import Calibrating
from engine.jobs.pricing import Pricing, only_result
from engine.jobs.risk import Valuing, check_position
from engine.jobs.solving import Solving
from engine.jobs.study import DEFAULT_SAMPLES, Convergence, StudyLevel
from engine.jobs.unknowns import SOLVABLE
from engine.kernels.warming import compile_ahead, is_compiled, warm_up
from engine.market.calendars import DAY_COUNTS, MAX_DATES, Expansion, business_days_later, expand
from engine.market.exchanges import exchanges
from engine.market.surface import MAX_COLUMNS, MAX_ROWS
from engine.models.base import Model
from engine.models.equity import StockModel
from engine.models.multi_asset import MAX_ASSETS
from engine.payoffs.autocallable import check_length
from engine.payoffs.base import Payoff
from engine.payoffs.dates import AllPassed, Remaining, count_of
from engine.settings import LEAST_GREEK_TOLERANCE, MAX_SEED, Settings, accuracy, checked_seed

__all__ = [
    "DAY_COUNTS",
    "DEFAULT_SAMPLES",
    "LEAST_GREEK_TOLERANCE",
    "MAX_ASSETS",
    "MAX_COLUMNS",
    "MAX_DATES",
    "MAX_ROWS",
    "MAX_SEED",
    "SOLVABLE",
    "AllPassed",
    "Calibrating",
    "Convergence",
    "Expansion",
    "IfAsked",
    "Job",
    "Limits",
    "Model",
    "Notice",
    "Payoff",
    "Pricing",
    "Remaining",
    "Settings",
    "Solving",
    "StockModel",
    "StudyLevel",
    "Submission",
    "Task",
    "Valuing",
    "accuracy",
    "business_days_later",
    "check_length",
    "check_position",
    "checked_seed",
    "checkpoint",
    "compile_ahead",
    "count_of",
    "exchanges",
    "expand",
    "is_compiled",
    "only_result",
    "run",
    "stopping",
    "warm_up",
    "warm_up_for",
]
