"""The models that a request can name."""

from functools import partial
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

import engine
from app.schemas.base import (
    Correlation,
    Many,
    Money,
    Number,
    Schema,
    Volatility,
    by_type,
    within,
)
from app.schemas.market import InterestRate, RateOrCurve, Underlier, rate_of
from app.schemas.surface import Surface
from app.schemas.times import Clock
from engine.hosting import MAX_ASSETS, StockModel


class Asset(Underlier):
    """One asset with Heston's dynamics."""

    home = "in 'model'"
    v0: Number = Field(
        ge=0, le=25, description="Today's variance a year: 0.04 is a volatility of 20%."
    )
    kappa: Number = Field(
        ge=0, le=1000, description="Speed of the variance's mean reversion, per year."
    )
    theta: Number = Field(ge=0, le=25, description="Long-run variance a year.")
    sigma: Number = Field(ge=0, le=20, description="Volatility of the variance, per year.")
    rho: Correlation = Field(
        0.0, description="Correlation of the price with its variance, from -1 to 1."
    )

    leverage: Surface | None = Field(
        None, description="Multiplies √v in the price's equation. 1 if absent."
    )

    def arguments(self, clock: Clock) -> dict[str, Any]:
        own = self.model_dump(include={"v0", "kappa", "theta", "sigma", "rho"})
        leverage = self.leverage and within("leverage", partial(self.leverage.build, clock))
        return self.market(clock) | own | {"leverage": leverage}

    def at_rate(self, r: float | engine.Curve, clock: Clock) -> engine.Heston:
        return engine.Heston(r=r, **self.arguments(clock))

    def as_asset(self, clock: Clock) -> engine.Asset:
        return engine.Asset(**self.arguments(clock))


class Heston(Asset):
    """dS = (r - q) S dt + √v S dw1, dv = κ(θ - v) dt + σ√v dw2. Discounted at r from maturity."""

    type: Literal["heston"] = Field(description="Selects this model.")
    r: InterestRate

    def build(self, clock: Clock) -> engine.Heston:
        return self.at_rate(rate_of("r", self.r, clock), clock)


class _Lognormal(Underlier):
    home = Asset.home
    type: Literal["black_scholes"] = Field(description="Selects this model.")
    volatility: Volatility = Field(description="A year, as a decimal: 0.2 is 20%.")

    def at_rate(self, r: float | engine.Curve, clock: Clock) -> engine.BlackScholes:
        return engine.BlackScholes(r=r, volatility=self.volatility, **self.market(clock))


class BlackScholes(_Lognormal):
    """dS = (r - q) S dt + volatility·S dw. It is simulated like any model."""

    r: InterestRate

    def build(self, clock: Clock) -> engine.BlackScholes:
        return self.at_rate(rate_of("r", self.r, clock), clock)


class _Local(Underlier):
    home = Asset.home
    type: Literal["local_volatility"] = Field(description="Selects this model.")
    surface: Surface = Field(description="Volatilities a year, as decimals: 0.2 is 20%.")

    def at_rate(self, r: float | engine.Curve, clock: Clock) -> engine.LocalVolatility:
        surface = within("surface", partial(self.surface.build, clock))
        return engine.LocalVolatility(r=r, surface=surface, **self.market(clock))


class LocalVolatility(_Local):
    """dX = surface(t, X) X dw, where X is the price over its forward if it pays no cash."""

    r: InterestRate

    def build(self, clock: Clock) -> engine.LocalVolatility:
        return self.at_rate(rate_of("r", self.r, clock), clock)


class ClarkCameron(Schema):
    """dx1 = dw1, dx2 = x1 dw2. Payoffs read x2, and are not discounted."""

    home = Asset.home
    type: Literal["clark_cameron"] = Field(description="Selects this model.")
    x1_0: Money = Field(0.0, description="Today's x1, without unit.")
    x2_0: Money = Field(0.0, description="Today's x2, without unit.")

    def build(self, clock: Clock) -> engine.ClarkCameron:
        return engine.ClarkCameron(**self.model_dump(exclude={"type"}))


Correlations = Annotated[
    Many[Annotated[Many[Number], Field(max_length=MAX_ASSETS)]],
    Field(
        max_length=MAX_ASSETS,
        description="Between the assets' price drivers: one row for each asset, symmetric and "
        "positive semi-definite. Each variance driver is `rho` times its asset's driver, plus "
        "independent noise.",
    ),
]
OwnRate = Annotated[
    RateOrCurve | None,
    Field(description="The rate that sets this asset's forward. The model's `r` if absent."),
]


class MultiHeston(Schema):
    """Several correlated Heston assets. A payoff names its `underlying`."""

    home = Asset.home
    type: Literal["multi_heston"] = Field(description="Selects this model.")
    r: InterestRate
    assets: Many[Asset] = Field(min_length=2, max_length=MAX_ASSETS, description="The assets.")
    correlation: Correlations

    def build(self, clock: Clock) -> engine.MultiHeston:
        assets = [
            within(f"assets.{i}", partial(a.as_asset, clock)) for i, a in enumerate(self.assets)
        ]
        return engine.MultiHeston(
            r=rate_of("r", self.r, clock), assets=assets, correlation=self.correlation
        )


class HestonAsset(Asset):
    """One of several assets, under Heston's model."""

    type: Literal["heston"] = Field(description="Selects this model.")
    r: OwnRate = None


class BlackScholesAsset(_Lognormal):
    """One of several assets, under Black and Scholes's model."""

    r: OwnRate = None


class LocalVolatilityAsset(_Local):
    """One of several assets, under a local volatility."""

    r: OwnRate = None


_Assets = HestonAsset | BlackScholesAsset | LocalVolatilityAsset


class MultiAsset(Schema):
    """Several correlated assets, each under its own model. A payoff names its `underlying`."""

    home = Asset.home
    type: Literal["multi_asset"] = Field(description="Selects this model.")
    r: InterestRate
    assets: Many[Annotated[_Assets, Field(discriminator="type"), by_type(*get_args(_Assets))]] = (
        Field(
            min_length=2,
            max_length=MAX_ASSETS,
            description="Models of one asset, such as fitted ones.",
        )
    )
    correlation: Correlations

    def build(self, clock: Clock) -> engine.MultiAsset:
        r = rate_of("r", self.r, clock)

        def built(asset: _Assets) -> StockModel:
            return asset.at_rate(r if asset.r is None else rate_of("r", asset.r, clock), clock)

        assets = [within(f"assets.{i}", partial(built, each)) for i, each in enumerate(self.assets)]
        return engine.MultiAsset(r=r, assets=assets, correlation=self.correlation)


_Models = Heston | BlackScholes | ClarkCameron | MultiHeston | MultiAsset | LocalVolatility
Model = Annotated[
    _Models,
    Field(discriminator="type", description="The dynamics of the underlying."),
    by_type(*get_args(_Models)),
]
