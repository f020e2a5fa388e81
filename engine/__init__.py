"""Antithetic multilevel Monte Carlo (Giles and Szpruch, 2014). Only these names are public."""

from engine.api import price, study
from engine.convergence import Study
from engine.errors import InvalidInput, NumericalError, OutOfTime, PricingError
from engine.models.clark_cameron import ClarkCameron
from engine.models.heston import Heston
from engine.payoffs.asian import Asian
from engine.payoffs.european import European
from engine.results import Result

__all__ = [
    "Asian",
    "ClarkCameron",
    "European",
    "Heston",
    "InvalidInput",
    "NumericalError",
    "OutOfTime",
    "PricingError",
    "Result",
    "Study",
    "price",
    "study",
]
