"""The keys of each model."""

from typing import Literal, Required, TypeAlias, TypedDict

from app.schemas import models as schemas
from app.schemas.calibration import CalibrationResponse
from mlmc_pricer.types.values import File, Many, Time

# A fit, its `model`, or the file that holds either.
Fitted: TypeAlias = CalibrationResponse | schemas.Heston | schemas.LocalVolatility | File


class Curve(TypedDict, total=False):
    times: Required[Many[Time]]
    rates: Many[float] | None
    discounts: Many[float] | None


Rate: TypeAlias = float | Curve


class Dividend(TypedDict, total=False):
    time: Required[Time]
    amount: Required[float]


class Quanto(TypedDict, total=False):
    fx_volatility: Required[float]
    correlation: Required[float]
    r: Rate | None
    volatility: float | None


class Surface(TypedDict, total=False):
    times: Required[Many[Time]]
    moneyness: Required[Many[float] | Many[Many[float]]]
    values: Required[Many[Many[float]]]


class _Stock(TypedDict, total=False):
    s0: Required[float]
    q: Rate
    dividends: Many[Dividend] | None
    dividend_model: Literal["buehler", "escrowed"] | None
    quanto: Quanto | None


class Asset(_Stock, total=False):
    v0: Required[float]
    kappa: Required[float]
    theta: Required[float]
    sigma: Required[float]
    rho: float
    leverage: Surface | None


class Heston(Asset, total=False):
    type: Required[Literal["heston"]]
    r: Required[Rate]


class BlackScholes(_Stock, total=False):
    type: Required[Literal["black_scholes"]]
    volatility: Required[float]
    r: Required[Rate]


class LocalVolatility(_Stock, total=False):
    type: Required[Literal["local_volatility"]]
    surface: Required[Surface]
    r: Required[Rate]


class HestonAsset(Asset, total=False):
    type: Required[Literal["heston"]]
    r: Rate | None


class BlackScholesAsset(_Stock, total=False):
    type: Required[Literal["black_scholes"]]
    volatility: Required[float]
    r: Rate | None


class LocalVolatilityAsset(_Stock, total=False):
    type: Required[Literal["local_volatility"]]
    surface: Required[Surface]
    r: Rate | None


class MultiHeston(TypedDict, total=False):
    type: Required[Literal["multi_heston"]]
    r: Required[Rate]
    assets: Required[Many[Asset]]
    correlation: Required[Many[Many[float]]]


class MultiAsset(TypedDict, total=False):
    type: Required[Literal["multi_asset"]]
    r: Required[Rate]
    assets: Required[Many[HestonAsset | BlackScholesAsset | LocalVolatilityAsset | Fitted]]
    correlation: Required[Many[Many[float]]]


class ClarkCameron(TypedDict, total=False):
    type: Required[Literal["clark_cameron"]]
    x1_0: float
    x2_0: float


Model: TypeAlias = (
    Heston | BlackScholes | LocalVolatility | MultiHeston | MultiAsset | ClarkCameron | Fitted
)
