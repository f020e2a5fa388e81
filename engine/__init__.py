"""Antithetic multilevel Monte Carlo (Giles and Szpruch, 2014). Only these names are public."""

from engine.api import calibrate, price, price_batch, risk, solve, study
from engine.calibration.quotes import Quote
from engine.core.errors import InvalidInput, NumericalError, OutOfTime, PricingError
from engine.core.results import BatchResult, Result
from engine.jobs.book import Market, Position, Scenario
from engine.jobs.calibration import Calibration
from engine.jobs.solving import Solution
from engine.jobs.study import Study
from engine.jobs.totals import Risk
from engine.market.calendars import schedule, year_fraction
from engine.market.curves import Curve
from engine.market.forward import Dividend
from engine.market.quanto import Quanto
from engine.market.surface import Surface
from engine.models.black_scholes import BlackScholes
from engine.models.clark_cameron import ClarkCameron
from engine.models.diffusion import Diffusion
from engine.models.heston import Heston
from engine.models.local_volatility import LocalVolatility
from engine.models.multi_asset import Asset, MultiAsset, MultiHeston
from engine.models.sde import SDE
from engine.payoffs.american import American
from engine.payoffs.asian import Asian
from engine.payoffs.autocallable import Autocallable
from engine.payoffs.barrier import Barrier
from engine.payoffs.cash_flows import CashFlows
from engine.payoffs.cliquet import Cliquet
from engine.payoffs.custom import CustomPayoff
from engine.payoffs.digital import Digital
from engine.payoffs.european import European
from engine.payoffs.forward_start import ForwardStart
from engine.payoffs.lookback import Lookback
from engine.payoffs.touch import Touch
from engine.payoffs.variance import Variance

__all__ = [
    "SDE",
    "American",
    "Asian",
    "Asset",
    "Autocallable",
    "Barrier",
    "BatchResult",
    "BlackScholes",
    "Calibration",
    "CashFlows",
    "ClarkCameron",
    "Cliquet",
    "Curve",
    "CustomPayoff",
    "Diffusion",
    "Digital",
    "Dividend",
    "European",
    "ForwardStart",
    "Heston",
    "InvalidInput",
    "LocalVolatility",
    "Lookback",
    "Market",
    "MultiAsset",
    "MultiHeston",
    "NumericalError",
    "OutOfTime",
    "Position",
    "PricingError",
    "Quanto",
    "Quote",
    "Result",
    "Risk",
    "Scenario",
    "Solution",
    "Study",
    "Surface",
    "Touch",
    "Variance",
    "calibrate",
    "price",
    "price_batch",
    "risk",
    "schedule",
    "solve",
    "study",
    "year_fraction",
]
