"""Several correlated assets, each with Heston's dynamics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from engine.analytic.laws import Tail
from engine.core.arrays import Floats, capped_exp
from engine.core.errors import InvalidInput, check_choice
from engine.core.grid import Averaging
from engine.core.results import Notice
from engine.market.curves import Rate, check_rate
from engine.market.forward import Dividend, checked_dividends
from engine.models.base import Underlying
from engine.models.heston import Heston
from engine.models.prices import Prices, Quote
from engine.models.readers import Reader
from engine.models.shares import Share, Shares, Stock
from engine.schemes.correlation import Matrix, checked_correlation
from engine.schemes.joint import Joint

MAX_ASSETS = 10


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "dividends", checked_dividends(self.dividends))
        alone: dict[str, Any] = vars(self) | {"dividends": ()}  # their worth depends on the rate
        Heston(r=0.0, **alone)


@dataclass(frozen=True, kw_only=True)
class MultiHeston(Shares):
    """`correlation` is between the assets' price drivers, and may be singular.

    Each variance driver is its asset's `rho` times that asset's driver, plus independent noise.
    """

    r: Rate
    assets: Sequence[Asset]
    correlation: Sequence[Sequence[float]]
    # The correlation before a bump. Its axes serve both, so that their paths stay close.
    _unbumped: Matrix | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_rate("r", self.r)
        if not 2 <= len(self.assets) <= MAX_ASSETS:
            raise InvalidInput("assets", f"needs 2 to {MAX_ASSETS} entries")
        if not all(isinstance(asset, Asset) for asset in self.assets):
            raise InvalidInput("assets", "must be `Asset` objects")
        correlation = checked_correlation(self.correlation, len(self.assets), "asset")
        object.__setattr__(self, "assets", tuple(self.assets))
        object.__setattr__(self, "correlation", correlation)
        _ = self.parts  # which checks each asset at this rate

    @cached_property
    def parts(self) -> Sequence[Heston]:
        parts = []
        for row, asset in enumerate(self.assets):
            try:
                parts.append(Heston(r=self.r, **vars(asset)))
            except InvalidInput as error:
                raise error.within(f"assets.{row}") from None
        return parts

    def with_parts(self, parts: Sequence[Share]) -> "MultiHeston":
        assets = [Asset(**{f.name: getattr(part, f.name) for f in fields(Asset)}) for part in parts]
        return replace(self, r=parts[0].r, assets=assets)

    def more_correlated(self, rise: float) -> "MultiHeston":
        matrix = np.array(self.correlation) + rise * (1 - np.eye(len(self.assets)))
        return replace(
            self, correlation=matrix.tolist(), _unbumped=tuple(map(tuple, self.correlation))
        )

    def scheme(self, name: str, *, conditional: bool = False) -> Joint:
        parts, correlation = (
            tuple(p.scheme(name) for p in self.parts),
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
        chosen = (
            _Basket.of(stocks, tuple(weights))
            if prices.is_basket
            else _Ranked.of(stocks, highest=name == "max")
        )
        reader = chosen.reader if prices.is_plain else Quote(prices.over([chosen.scale]))
        return replace(chosen, reader=reader, prices=prices)

    def notices(self, scheme: str) -> list[Notice]:
        return [
            replace(notice, message=f"Asset {row}: {notice.message}")
            for row, model in enumerate(self.parts)
            for notice in model.notices(scheme)
        ]


@dataclass(frozen=True)
class _RankReader(Reader):
    log_spots: tuple[float, ...]
    highest: bool
    work: ClassVar[float] = 10.0

    def __call__(self, x: Floats) -> Floats:
        return capped_exp(self.log(x))

    def log(self, x: Floats) -> Floats:
        logs = x + np.array(self.log_spots, x.dtype)[:, None]
        return np.asarray(logs.max(axis=0) if self.highest else logs.min(axis=0))


@dataclass(frozen=True, kw_only=True)
class _Ranked(Underlying):
    """The highest or the lowest of the prices."""

    stocks: tuple[Stock, ...]
    highest: bool

    @classmethod
    def of(cls, stocks: tuple[Stock, ...], *, highest: bool) -> "_Ranked":
        today = (max if highest else min)(stock.today for stock in stocks)
        reader = _RankReader(tuple(math.log(stock.today / today) for stock in stocks), highest)
        return cls(
            reader=reader, today=today, scale=today, positive=True, stocks=stocks, highest=highest
        )

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        return max(stock.spread(horizon) for stock in self.stocks)

    def most_mean(self, averaging: Averaging) -> float:
        means = [stock.today * stock.mean(averaging) for stock in self.stocks]
        return (sum(means) if self.highest else min(means)) / self.scale

    def tail(self, horizon: float) -> Tail:
        return (max if self.highest else min)(stock.tail(horizon) for stock in self.stocks)

    @property
    def assets(self) -> Sequence[Stock]:
        return self.stocks


@dataclass(frozen=True)
class _BasketReader(Reader):
    shares: tuple[float, ...]
    work: ClassVar[float] = 25.0

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("i,in->n", np.array(self.shares, x.dtype), capped_exp(x)))


@dataclass(frozen=True, kw_only=True)
class _Basket(Underlying):
    held: tuple[tuple[float, Stock], ...]  # each with its signed share of today's gross value

    @classmethod
    def of(cls, stocks: tuple[Stock, ...], weights: tuple[float, ...]) -> "_Basket":
        values = [weight * stock.today for weight, stock in zip(weights, stocks, strict=True)]
        gross = math.fsum(map(abs, values)) or 1.0
        shares = tuple(value / gross for value in values)
        return cls(
            reader=_BasketReader(shares),
            today=math.fsum(values),
            scale=gross,
            positive=min(weights) >= 0,
            basket_weights=weights,
            held=tuple(pair for pair in zip(shares, stocks, strict=True) if pair[0]),
        )

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        return sum(abs(share) * stock.spread(horizon) for share, stock in self.held)

    def mean(self, averaging: Averaging) -> float:
        return math.fsum(share * stock.mean(averaging) for share, stock in self.held)

    def tail(self, horizon: float) -> Tail:
        return max((stock.tail(horizon) for _, stock in self.held), default=Tail.LIGHT)

    @property
    def assets(self) -> Sequence[Stock]:
        # On the basket's scale, so that each one's control is as far in the money as the payoff.
        return [replace(stock, scale=self.scale) for _, stock in self.held]
