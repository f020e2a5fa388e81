"""Option prices to a stated accuracy, a book's risk and a model's fit, with no server.

    import mlmc_pricer

    result = mlmc_pricer.price(
        model={"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2},
        payoff={"type": "asian", "option": "call", "strike": 100, "maturity": 1},
        epsilon=0.001,
        greeks=["delta"],
    )
    print(result.price, result.rmse, result.greeks["delta"].value)

`price`, `price_batch`, `solve`, `risk` and `calibrate` take the fields of the HTTP routes, and give
the same numbers for the same seed. `mlmc_pricer.types` lists each model's and payoff's keys.
"""

from importlib.metadata import version as _version

from engine import InvalidInput, OutOfTime, PricingError
from mlmc_pricer import types
from mlmc_pricer.api import calibrate, price, price_batch, risk, solve
from mlmc_pricer.results import Batch, Fit, IncompleteRisk, Price, Risk, Solution

__version__ = _version("mlmc-pricer")
__all__ = [
    "Batch",
    "Fit",
    "IncompleteRisk",
    "InvalidInput",
    "OutOfTime",
    "Price",
    "PricingError",
    "Risk",
    "Solution",
    "__version__",
    "calibrate",
    "price",
    "price_batch",
    "risk",
    "solve",
    "types",
]
