"""The keys of a book and of quotes, and the keywords that the functions may take."""

from collections.abc import Mapping
from typing import Literal, Required, TypeAlias, TypedDict

from mlmc_pricer.types.models import BlackScholes, Dividend, Fitted, Heston, LocalVolatility, Rate
from mlmc_pricer.types.payoffs import Payoff
from mlmc_pricer.types.values import Day, Many, Time

GreekName: TypeAlias = Literal[
    "delta",
    "gamma",
    "d_v0",
    "d_r",
    "d_maturity",
    "d_kappa",
    "d_theta",
    "d_sigma",
    "d_rho",
    "vega",
    "theta",
    "rho",
    "d_correlation",
]


class PairCorrelation(TypedDict, total=False):
    assets: Required[Many[str]]
    value: Required[float]


class Market(TypedDict, total=False):
    assets: Required[Mapping[str, Heston | BlackScholes | LocalVolatility | Fitted]]
    correlations: Many[PairCorrelation]


class Position(TypedDict, total=False):
    asset: Required[str | Many[str]]
    payoff: Required[Payoff]
    quantity: float


class Scenario(TypedDict, total=False):
    id: str | None
    spot: float
    volatility: float
    rate: float
    asset: str | None


class Quote(TypedDict, total=False):
    maturity: Required[Time]
    strike: Required[float]
    volatility: float | None
    option: Literal["call", "put"] | None
    price: float | None
    bid: float | None
    ask: float | None
    weight: float


class Fixed(TypedDict, total=False):
    v0: float | None
    kappa: float | None
    theta: float | None
    sigma: float | None
    rho: float | None


class _Job(TypedDict, total=False):
    valuation_date: Day | None
    day_count: Literal["act_365f", "act_360"]
    time_limit: float | None


class PricingOptions(_Job, total=False):
    scheme: Literal["auto", "milstein", "qe"]
    seed: int | None
    epsilon: float | None
    relative_epsilon: float | None
    estimator: Literal["antithetic", "standard", "single_level"]
    sampling: Literal["auto", "sobol", "pseudo"]
    variance_reduction: bool
    greeks: Many[GreekName]
    greek_tolerance: float


class FitOptions(_Job, total=False):
    type: Literal["heston", "local_volatility", "local_stochastic"]
    s0: float  # required, unless a file states it
    q: Rate
    dividends: Many[Dividend] | None
    dividend_model: Literal["buehler", "escrowed"] | None
    mixing: float | None
    r: Rate | None
    fixed: Fixed | None
    feller: bool
    imply_forwards: bool | None
    min_maturity: Time | None
    max_maturity: Time | None
    min_strike: float | None
    max_strike: float | None
    left_out: Mapping[str, int] | None
    # For a file or a DataFrame.
    expiry: Day
    option: Literal["call", "put"]
    moneyness: Literal["spot", "forward"]
    sheet: str
