"""What the models of stock prices have in common, and what one may offer to a pricer."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from engine.analytic.brownian import Brownian
from engine.analytic.laws import FinalLaw, LogLaw
from engine.analytic.riccati import Affine
from engine.core.errors import InvalidInput, check_choice, check_positive
from engine.core.grid import Averaging
from engine.core.plausibility import warn_of_rate, warn_of_volatility, warn_of_years
from engine.core.results import Notice
from engine.market import curves
from engine.market.curves import Rate
from engine.market.forward import DIVIDEND_MODELS, SAME_DATE, Dividend, Forward, checked_dividends
from engine.market.quanto import Quanto
from engine.models.base import Model, check_no_selection
from engine.models.prices import Prices
from engine.models.readers import Growth, PriceReader
from engine.models.stock_price import StockPrice
from engine.schemes.joint import Joint
from engine.schemes.stock import StockScheme

_NOTICEABLE_DIVIDENDS = 1e-3  # of the forward


class EquityModel(Model):
    """One stock or several, discounted at `r`."""

    r: Rate
    schemes: ClassVar[tuple[str, ...]] = ("qe", "milstein")

    @property
    @abstractmethod
    def parts(self) -> Sequence["StockModel"]:
        """Each stock on its own."""

    @abstractmethod
    def with_parts(self, parts: Sequence["StockModel"]) -> "EquityModel": ...

    @abstractmethod
    def scheme(self, name: str, *, conditional: bool = False) -> StockScheme | Joint: ...

    @abstractmethod
    def with_higher_rates(self, shift: float) -> "EquityModel": ...

    @abstractmethod
    def faster(self, pace: float) -> "EquityModel":
        """With its clock at this pace. That stretches a contract's dates, and the ex-dates too."""

    @abstractmethod
    def aged(self, years: float) -> "EquityModel":
        """Once these years have passed, with the same spots and variances."""

    @property
    def stocks(self) -> Sequence[StockPrice]:
        if len(self.parts) == 1:
            return (self.parts[0].stock(None),)
        return tuple(part.stock(row) for row, part in enumerate(self.parts))

    def discount(self, maturity: float) -> float:
        return math.exp(-curves.accrued(self.r, maturity))

    @property
    def _named_parts(self) -> Iterator[tuple[str, "StockModel"]]:
        for row, part in enumerate(self.parts):
            yield "model" if len(self.parts) == 1 else f"model.assets.{row}", part

    def later_dividends(self, maturity: float) -> Iterator[Notice]:
        """A quoted volatility is seldom meant as that of the price less all its dividends."""
        for field, part in self._named_parts:
            if part.dividend_model or not part.quoted_volatility or not maturity:
                continue
            forward = part.forward
            fraction = forward.s0 * forward.at(maturity)[1] / forward.price(maturity)
            if fraction > _NOTICEABLE_DIVIDENDS:
                message = (
                    f"{field}.dividends after the maturity are {fraction:.1%} of the forward. "
                    "They do not move, so they lower the price's volatility by about that "
                    f"fraction. To leave them out, set {field}.dividend_model to 'escrowed'; to "
                    "keep them, set it to 'buehler'."
                )
                yield Notice("implausible_input", message)

    def input_warnings(self, maturity: float) -> Iterator[Notice]:
        for field, part in self._named_parts:
            yield from part.volatility_warnings(field)
            yield from _warn_of_curve(f"{field}.q", part.q)
            if part.quanto:
                yield from _warn_of_curve(f"{field}.quanto.r", part.quanto.r or 0.0)
                yield from warn_of_volatility(
                    f"{field}.quanto.fx_volatility", part.quanto.fx_volatility
                )
                yield from warn_of_volatility(
                    f"{field}.quanto.volatility", part.quanto.volatility or 0
                )
            if part.r != self.r:
                yield from _warn_of_curve(f"{field}.r", part.r)
        yield from _warn_of_curve("model.r", self.r)
        yield from warn_of_years("maturity", maturity)


def _warn_of_curve(field: str, rate: Rate) -> Iterator[Notice]:
    if isinstance(rate, curves.Curve):
        field, rate = f"A rate in {field}", max(rate.rates or (0.0,), key=abs)
    return warn_of_rate(field, rate)


class ParameterRange(NamedTuple):
    """A price is smooth from `low` to `high`, and changes by about its own size over `scale`."""

    scale: float
    low: float
    high: float


class _KeepsForward:
    __slots__ = ("_forward",)  # a cache that leaves `vars(model)` as the model's arguments
    _forward: Forward


@dataclass(frozen=True, kw_only=True)
class StockModel(EquityModel, _KeepsForward):
    """One stock: its market, and the dynamics of its martingale X.

    `r` and `q` are continuously compounded decimals, or `Curve`s. X moves the price less the value
    of its cash `dividends`: all of them or, if `dividend_model` is `escrowed`, those up to a
    payoff's maturity.
    """

    s0: float
    r: Rate
    q: Rate = 0.0
    dividends: Sequence[Dividend] = ()
    dividend_model: str | None = None
    quanto: Quanto | None = None

    def __post_init__(self) -> None:
        check_positive("s0", self.s0)
        curves.check_rate("r", self.r)
        curves.check_rate("q", self.q)
        object.__setattr__(self, "dividends", checked_dividends(self.dividends))
        if self.dividend_model is not None:
            check_choice("dividend_model", self.dividend_model, DIVIDEND_MODELS)
        if not isinstance(self.quanto, Quanto | None):
            raise InvalidInput("quanto", "must be a `Quanto` object")
        if self.quanto:  # its drag needs a volatility, which the subclass has yet to check
            Forward(self.s0, self.r, self.q, tuple(self.dividends)).check()
        else:
            _ = self.forward

    # What every model must have.

    @abstractmethod
    def scheme(self, name: str, *, conditional: bool = False) -> StockScheme:
        """`conditional` is asked only of a model that is `affine`."""

    @abstractmethod
    def integrated_variance(self, horizon: float) -> float:
        """E ∫v dt. Unless the model is `affine`, it only sizes bumps, and may be rough."""

    @abstractmethod
    def more_volatile(self, rise: float) -> Self:
        """With every volatility higher by this."""

    @property
    @abstractmethod
    def lowest_volatility(self) -> float:
        """How far they can all fall."""

    @abstractmethod
    def _faster_variance(self, pace: float) -> dict[str, Any]:
        """The fields that change, beside the rates, when the clock runs at this pace."""

    # What a model may offer.

    @property
    def affine(self) -> Affine | None:
        """Its characteristic function, for references and controls. Its scheme is then Gaussian."""
        return None

    @property
    def driver(self) -> Affine | None:
        """Under a surface: the law of log X, were the surface 1 everywhere."""
        return None

    def final_law(self, horizon: float) -> FinalLaw | None:
        """The values of European options on exp(x), for references and controls."""
        return LogLaw(self.affine, Averaging.at(horizon)) if self.affine else None

    @property
    def brownian(self) -> Brownian | None:
        """Its log-price, if that is a Brownian motion, whose extremes have closed forms."""
        return None

    @property
    def quoted_volatility(self) -> float | None:
        """Its one volatility, if it is stated as an option's is quoted."""
        return None

    def parameter_ranges(self, maturity: float, move: float) -> Mapping[str, ParameterRange]:
        """Of the fields that have a Greek of their own. `move` is the log-price's typical one."""
        return {}

    def large_move(self, horizon: float, *, conditional: bool) -> float:
        """Of the log-price. If `conditional`, of the part that the volatility's path decides."""
        return 0.0 if conditional else math.sqrt(self.integrated_variance(horizon))

    def bridge_resolution(self, horizon: float, distance: float) -> float:
        """The fewest steps at which a Brownian bridge holds, at this log-distance to a barrier."""
        return 0.0

    def volatility_warnings(self, field: str) -> Iterator[Notice]:
        yield from ()

    # Its market.

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)

    def at_spot(self, s0: float) -> Self:
        """After a move of the spot. A surface stays fixed against the price."""
        return self.changed(s0=s0)

    def martingale_at(self, s0: float) -> float:
        """Today's X, were the price at this level."""
        return (s0 - self.forward.escrowed) / (self.s0 - self.forward.escrowed)

    def until(self, maturity: float) -> Self:
        seen = self.changed(quanto=self.quanto.until(maturity)) if self.quanto else self
        if self.dividend_model != "escrowed":
            return seen
        last = maturity * (1 + SAME_DATE)
        return seen.changed(dividends=[each for each in self.dividends if each.time <= last])

    def with_higher_rates(self, shift: float) -> Self:
        return self.changed(r=curves.shifted(self.r, shift))

    def faster(self, pace: float) -> Self:
        r, q = (curves.faster(rate, pace) for rate in (self.r, self.q))
        return self.changed(
            r=r, q=q, quanto=self.quanto and self.quanto.faster(pace), **self._faster_variance(pace)
        )

    def aged(self, years: float) -> Self:
        r, q = (curves.aged(rate, years) for rate in (self.r, self.q))
        to_come = [
            replace(d, time=d.time - years) for d in self.dividends if d.time > 0 and d.amount
        ]
        return self.changed(
            r=r, q=q, dividends=to_come, quanto=self.quanto and self.quanto.aged(years)
        )

    @property
    def parts(self) -> Sequence["StockModel"]:
        return (self,)

    def with_parts(self, parts: Sequence["StockModel"]) -> "StockModel":
        return parts[0]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    @property
    def forward(self) -> Forward:
        if not hasattr(self, "_forward"):
            r, q = self.r, self.q
            if quanto := self.quanto:
                r = r if quanto.r is None else quanto.r
                q = curves.shifted(q, quanto.drag(self.integrated_variance))
            forward = Forward(self.s0, r, q, tuple(self.dividends))
            forward.check()
            object.__setattr__(self, "_forward", forward)
        return self._forward

    @property
    def prices(self) -> Prices:
        return Prices("min", (self.s0,), (self.forward,))

    @property
    def martingale(self) -> Prices:
        """exp(x), which is the price over today's if the market is flat."""
        return Prices("min", (1.0,), (Forward(1.0, 0.0, 0.0, ()),))

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> StockPrice:
        check_no_selection(name, weights)
        return self.stock(None)

    def stock(self, row: int | None) -> StockPrice:
        """`row` is its place among several assets."""
        shaped = not self.forward.is_plain
        return StockPrice(
            model=self,
            row=row,
            reader=PriceReader(self.prices.over([self.s0]), row) if shaped else Growth(row),
            today=self.s0,
            scale=self.s0,
            positive=True,
            prices=self.prices,
        )


_USE_A_STOCK = "use 'heston', 'black_scholes' or 'local_volatility'"


def one_stock(model: Model) -> StockModel:
    if not isinstance(model, StockModel):
        raise InvalidInput("type", f"is priced on one asset only; {_USE_A_STOCK}")
    return model


def equity(model: Model) -> EquityModel:
    if not isinstance(model, EquityModel):
        raise InvalidInput("type", f"is priced on stocks only; {_USE_A_STOCK}")
    return model
