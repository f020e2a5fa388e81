"""A book: positions on named assets, the market that they are valued in, and shocks to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from engine.core.errors import InvalidInput, check_number
from engine.models.equity import EquityModel, StockModel
from engine.models.multi_asset import MAX_ASSETS, MultiAsset
from engine.payoffs.base import Payoff


@dataclass(frozen=True, kw_only=True)
class Position:
    """`asset` is a name, or several in the order that the payoff's lists have."""

    asset: str | Sequence[str]
    payoff: Payoff
    quantity: float = 1.0

    def __post_init__(self) -> None:
        check_number("quantity", self.quantity)
        if not 1 <= len(self.names) <= MAX_ASSETS or len(set(self.names)) < len(self.names):
            raise InvalidInput("asset", f"must name from 1 to {MAX_ASSETS} assets, each once")

    @property
    def names(self) -> tuple[str, ...]:
        return (self.asset,) if isinstance(self.asset, str) else tuple(self.asset)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The spot moves by this fraction, and volatilities and rates by this much, on `asset` or on
    all. Contracts keep their terms."""

    id: str | None = None
    spot: float = 0.0
    volatility: float = 0.0
    rate: float = 0.0
    asset: str | None = None

    def __post_init__(self) -> None:
        check_number("spot", self.spot, -0.999, 10)
        check_number("volatility", self.volatility, -1, 1)
        check_number("rate", self.rate, -1, 1)

    def moves(self, names: Sequence[str]) -> bool:
        return bool(self.spot or self.volatility or self.rate) and self.asset in (None, *names)

    def shocked(self, stock: StockModel) -> StockModel:
        """No volatility falls below 0."""
        if self.volatility:
            stock = stock.more_volatile(self.volatility)
        if self.rate:
            stock = stock.with_higher_rates(self.rate)
        return stock.at_spot(stock.s0 * (1 + self.spot)) if self.spot else stock


@dataclass(frozen=True, kw_only=True)
class Market:
    """`correlations` are by pair of names. Only the pairs that a position needs are required."""

    assets: Mapping[str, StockModel]
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, stock in self.assets.items():
            if not isinstance(stock, StockModel):
                raise InvalidInput(f"assets.{name}", "must be a model of one stock")
        for index, (pair, value) in enumerate(self.correlations.items()):
            place = f"correlations.{index}"
            check_number(f"{place}.value", value, -1, 1)
            for name in pair:
                self.check_name(f"{place}.assets", name)
            if pair[0] == pair[1] and value != 1:
                raise InvalidInput(f"{place}.assets", "must be two different assets")
            if self.correlations.get(pair[::-1], value) != value:
                raise InvalidInput(place, f"gives {pair[0]} and {pair[1]} twice; keep one value")

    def check_name(self, place: str, name: str) -> None:
        if name not in self.assets:
            known = ", ".join(list(self.assets)[:20]) + ", ..." * (len(self.assets) > 20)
            raise InvalidInput(place, f"names '{name}', which the market lacks. It has {known}")

    def model_of(self, names: Sequence[str]) -> EquityModel:
        """Discounted at the first asset's rate. Its errors are of the field `asset`."""
        for name in names:
            self.check_name("asset", name)
        stocks, matrix = [self.assets[name] for name in names], np.eye(len(names))
        if len(stocks) == 1:
            return stocks[0]
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            value = self.correlations.get((first, second), self.correlations.get((second, first)))
            if value is None:
                message = f"needs the correlation of {first} and {second}; add it to the market's"
                raise InvalidInput("asset", message)
            matrix[i, j] = matrix[j, i] = value
        try:
            return MultiAsset(r=stocks[0].r, assets=stocks, correlation=matrix.tolist())
        except InvalidInput as error:
            raise InvalidInput(
                "asset", f"has a matrix of correlations that {error.message}"
            ) from None

    def under(self, scenario: Scenario, held: Collection[str]) -> "Market":
        """Only the assets that are `held` are moved."""
        assets = dict(self.assets)
        if scenario.asset is not None:
            self.check_name("asset", scenario.asset)
        for name in (name for name in assets if name in held and scenario.moves([name])):
            try:
                assets[name] = scenario.shocked(assets[name])
            except InvalidInput as error:
                raise InvalidInput("", f"leaves {name} with no valid model: {error}") from None
        return Market(assets=assets, correlations=self.correlations)
