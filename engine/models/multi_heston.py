"""Several correlated assets, each with Heston's dynamics."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from engine.analytic.laws import Tail
from engine.core.arrays import Floats, capped_exp
from engine.core.errors import InvalidInput, check_choice, check_number
from engine.core.grid import Averaging
from engine.core.plausibility import doubt_rate, doubt_years
from engine.core.results import Notice
from engine.models.base import Model, Reader, Underlying
from engine.models.heston import Growth, Heston, Stock
from engine.schemes.correlation import checked_correlation
from engine.schemes.joint import Joint

MAX_ASSETS = 10


@dataclass(frozen=True, kw_only=True)
class Asset:
    """The fields of `Heston`, but for the interest rate."""

    s0: float
    v0: float
    q: float = 0.0
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0

    def __post_init__(self) -> None:
        Heston(r=0.0, **vars(self))


@dataclass(frozen=True, kw_only=True)
class MultiHeston(Model):
    """`correlation` is between the assets' price drivers, and may be singular.

    Each variance driver is its asset's `rho` times that asset's driver, plus independent noise.
    """

    r: float
    assets: Sequence[Asset]
    correlation: Sequence[Sequence[float]]

    schemes: ClassVar[tuple[str, ...]] = Heston.schemes

    def __post_init__(self) -> None:
        check_number("r", self.r)
        if not 2 <= len(self.assets) <= MAX_ASSETS:
            raise InvalidInput("assets", f"needs 2 to {MAX_ASSETS} entries")
        if not all(isinstance(asset, Asset) for asset in self.assets):
            raise InvalidInput("assets", "must be `Asset` objects")
        correlation = checked_correlation(self.correlation, len(self.assets), "asset")
        object.__setattr__(self, "assets", tuple(self.assets))
        object.__setattr__(self, "correlation", correlation)

    @property
    def _models(self) -> list[Heston]:
        return [Heston(r=self.r, **vars(asset)) for asset in self.assets]

    @property
    def stocks(self) -> tuple[Stock, ...]:
        return tuple(model.stock(Growth(row)) for row, model in enumerate(self._models))

    def scheme(self, name: str, *, conditional: bool = False) -> Joint:
        parts = tuple(model.scheme(name) for model in self._models)
        return Joint(parts, tuple(map(tuple, self.correlation)))

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> Underlying:
        if name is None:
            raise InvalidInput("underlying", "is required with several assets: min, max or basket")
        check_choice("underlying", name, ("min", "max", "basket"))
        stocks = self.stocks
        if name != "basket":
            if weights is not None:
                raise InvalidInput("basket_weights", "applies only to the underlying 'basket'")
            return _Ranked.of(stocks, highest=name == "max")
        if weights is None:
            weights = [1 / len(stocks)] * len(stocks)
        if len(weights) != len(stocks):
            raise InvalidInput("basket_weights", f"needs {len(stocks)} entries: one for each asset")
        if not any(weights):
            raise InvalidInput("basket_weights", "needs at least one entry that is not 0")
        return _Basket.of(stocks, tuple(weights))

    def discount(self, maturity: float) -> float:
        return math.exp(-self.r * maturity)

    def doubts(self, maturity: float) -> Iterator[Notice]:
        for row, model in enumerate(self._models):
            yield from model.asset_doubts(f"model.assets.{row}")
        yield from doubt_rate("model.r", self.r)
        yield from doubt_years("maturity", maturity)

    def notices(self, scheme: str) -> list[Notice]:
        return [
            replace(notice, message=f"Asset {row}: {notice.message}")
            for row, model in enumerate(self._models)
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
