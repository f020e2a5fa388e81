"""Several correlated stocks, each under a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.errors import InvalidInput, check_choice
from engine.core.results import Notice
from engine.market import curves
from engine.market.curves import Rate
from engine.market.forward import Dividend, checked_dividends
from engine.market.quanto import Quanto
from engine.market.surface import Surface
from engine.models.base import Underlying
from engine.models.combinations import Basket, Ranked
from engine.models.equity import EquityModel, StockModel
from engine.models.heston import Heston
from engine.models.prices import Prices
from engine.schemes.correlation import Matrix, checked_correlation
from engine.schemes.joint import Joint

MAX_ASSETS = 10


@dataclass(frozen=True, kw_only=True)
class MultiAsset(EquityModel):
    """`correlation` is between the assets' price drivers, and may be singular.

    Each asset's own `r` sets its forward, and this `r` discounts. A variance's driver is its
    asset's `rho` times that asset's driver, plus independent noise.
    """

    r: Rate
    assets: Sequence[Any]  # models of one stock
    correlation: Sequence[Sequence[float]]
    # The correlation before a bump. Its axes serve both, so that their paths stay close.
    _unbumped: Matrix | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        curves.check_rate("r", self.r)
        if not 2 <= len(self.assets) <= MAX_ASSETS:
            raise InvalidInput("assets", f"needs 2 to {MAX_ASSETS} entries")
        correlation = checked_correlation(self.correlation, len(self.assets), "asset")
        object.__setattr__(self, "assets", tuple(self.assets))
        object.__setattr__(self, "correlation", correlation)
        _ = self.parts  # which checks each asset

    @cached_property
    def parts(self) -> Sequence[StockModel]:
        if not all(isinstance(asset, StockModel) for asset in self.assets):
            raise InvalidInput("assets", "must be models of one stock, such as `Heston`")
        return self.assets

    def with_parts(self, parts: Sequence[StockModel], r: Rate | None = None) -> "MultiAsset":
        return MultiAsset(
            r=self.r if r is None else r,
            assets=parts,
            correlation=self.correlation,
            _unbumped=self._unbumped,
        )

    def until(self, maturity: float) -> "MultiAsset":
        parts = tuple(part.until(maturity) for part in self.parts)
        return self if parts == tuple(self.parts) else self.with_parts(parts)

    def with_higher_rates(self, shift: float) -> "MultiAsset":
        parts = [part.with_higher_rates(shift) for part in self.parts]
        return self.with_parts(parts, curves.shifted(self.r, shift))

    def faster(self, pace: float) -> "MultiAsset":
        parts = [part.faster(pace) for part in self.parts]
        return self.with_parts(parts, curves.faster(self.r, pace))

    def aged(self, years: float) -> "MultiAsset":
        parts = [part.aged(years) for part in self.parts]
        return self.with_parts(parts, curves.aged(self.r, years))

    def more_correlated(self, rise: float) -> "MultiAsset":
        matrix = np.array(self.correlation) + rise * (1 - np.eye(len(self.assets)))
        return replace(
            self, correlation=matrix.tolist(), _unbumped=tuple(map(tuple, self.correlation))
        )

    def scheme(self, name: str, *, conditional: bool = False) -> Joint:
        parts, correlation = (
            tuple(p.scheme(name).among_others() for p in self.parts),
            tuple(map(tuple, self.correlation)),
        )
        return Joint(parts, correlation, self._unbumped or correlation)

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> Underlying:
        if name is None:
            raise InvalidInput("underlying", "is required with several assets: min, max or basket")
        check_choice("underlying", name, ("min", "max", "basket"))
        stocks = tuple(self.stocks)
        if name != "basket":
            if weights is not None:
                raise InvalidInput("basket_weights", "applies only to the underlying 'basket'")
            weights = [1.0] * len(stocks)
        elif weights is None:
            weights = [1 / len(stocks)] * len(stocks)
        if len(weights) != len(stocks):
            raise InvalidInput("basket_weights", f"needs {len(stocks)} entries: one for each asset")
        if not any(weights):
            raise InvalidInput("basket_weights", "needs at least one entry that is not 0")
        amounts = tuple(weight * stock.today for weight, stock in zip(weights, stocks, strict=True))
        prices = Prices(name, amounts, tuple(part.forward for part in self.parts))
        if prices.is_basket:
            return Basket.of(prices, stocks, tuple(weights))
        return Ranked.of(prices, stocks, highest=name == "max")

    def notices(self, scheme: str) -> list[Notice]:
        return [
            replace(notice, message=f"Asset {row}: {notice.message}")
            for row, model in enumerate(self.parts)
            for notice in model.notices(scheme)
        ]


@dataclass(frozen=True, kw_only=True)
class Asset:
    """The fields of `Heston`, but for the interest rate."""

    s0: float
    v0: float
    q: Rate = 0.0
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0
    dividends: Sequence[Dividend] = ()
    dividend_model: str | None = None
    quanto: Quanto | None = None
    leverage: Surface | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dividends", checked_dividends(self.dividends))
        alone: dict[str, Any] = vars(self) | {"dividends": ()}  # their worth depends on the rate
        Heston(r=0.0, **alone)


@dataclass(frozen=True, kw_only=True)
class MultiHeston(MultiAsset):
    """A spelling of `MultiAsset` for Heston `Asset`s, which all grow at its `r`."""

    assets: Sequence[Asset]

    @cached_property
    def parts(self) -> Sequence[Heston]:
        if not all(isinstance(asset, Asset) for asset in self.assets):
            raise InvalidInput("assets", "must be `Asset` objects")
        parts = []
        for row, asset in enumerate(self.assets):
            try:
                parts.append(Heston(r=self.r, **vars(asset)))
            except InvalidInput as error:
                raise error.within(f"assets.{row}") from None
        return parts
