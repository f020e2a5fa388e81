"""The models that a request can name."""

from typing import Annotated, Literal, get_args

from pydantic import Field

import engine
from app.schemas.base import Correlation, Many, Money, Number, Price, Rate, Schema, by_type
from engine.hosting import MAX_ASSETS

InterestRate = Annotated[
    Rate, Field(description="Interest rate, a continuously compounded decimal: 0.03 is 3% a year.")
]


class Asset(Schema):
    """One asset with Heston's dynamics."""

    home = "in 'model'"
    s0: Price = Field(description="Today's price, in any currency unit.")
    v0: Number = Field(
        ge=0, le=25, description="Today's variance a year: 0.04 is a volatility of 20%."
    )
    q: Rate = Field(0.0, description="Dividend yield, a continuously compounded decimal a year.")
    kappa: Number = Field(
        ge=0, le=1000, description="Speed of the variance's mean reversion, per year."
    )
    theta: Number = Field(ge=0, le=25, description="Long-run variance a year.")
    sigma: Number = Field(ge=0, le=20, description="Volatility of the variance, per year.")
    rho: Correlation = Field(
        0.0, description="Correlation of the price with its variance, from -1 to 1."
    )


class Heston(Asset):
    """dS = (r - q) S dt + √v S dw1, dv = κ(θ - v) dt + σ√v dw2. Discounted at r from maturity."""

    type: Literal["heston"] = Field(description="Selects this model.")
    r: InterestRate

    def build(self) -> engine.Heston:
        return engine.Heston(**self.model_dump(exclude={"type"}))


class ClarkCameron(Schema):
    """dx1 = dw1, dx2 = x1 dw2. Payoffs read x2, and are not discounted."""

    home = Asset.home
    type: Literal["clark_cameron"] = Field(description="Selects this model.")
    x1_0: Money = Field(0.0, description="Today's x1, without unit.")
    x2_0: Money = Field(0.0, description="Today's x2, without unit.")

    def build(self) -> engine.ClarkCameron:
        return engine.ClarkCameron(**self.model_dump(exclude={"type"}))


class MultiHeston(Schema):
    """Several correlated Heston assets. A payoff names its `underlying`."""

    home = Asset.home
    type: Literal["multi_heston"] = Field(description="Selects this model.")
    r: InterestRate
    assets: Many[Asset] = Field(min_length=2, max_length=MAX_ASSETS, description="The assets.")
    correlation: Many[Annotated[Many[Number], Field(max_length=MAX_ASSETS)]] = Field(
        max_length=MAX_ASSETS,
        description="Between the assets' price drivers: one row for each asset, symmetric and "
        "positive semi-definite. Each variance driver is `rho` times its asset's driver, plus "
        "independent noise.",
    )

    def build(self) -> engine.MultiHeston:
        assets = [engine.Asset(**asset.model_dump()) for asset in self.assets]
        return engine.MultiHeston(r=self.r, assets=assets, correlation=self.correlation)


_Models = Heston | ClarkCameron | MultiHeston
Model = Annotated[
    _Models,
    Field(discriminator="type", description="The dynamics of the underlying."),
    by_type(*get_args(_Models)),
]
