"""What the models of share prices have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from engine.analytic.laws import LogLaw, Tail
from engine.analytic.riccati import Affine
from engine.core.arrays import Floats
from engine.core.errors import check_choice, check_positive
from engine.core.grid import Averaging
from engine.core.plausibility import doubt_rate, doubt_years
from engine.core.results import Notice
from engine.market import curves
from engine.market.curves import Rate
from engine.market.forward import DIVIDEND_MODELS, SAME_DATE, Dividend, Forward, checked_dividends
from engine.models.base import Folded, Model, Underlying, check_no_selection
from engine.models.prices import Prices, Quote
from engine.models.readers import Growth
from engine.schemes.heston import HestonScheme, decayed
from engine.schemes.joint import Joint

_NOTICEABLE_DIVIDENDS = 1e-3  # of the forward


class Shares(Model):
    """One share or several, discounted at `r`."""

    r: Rate
    schemes: ClassVar[tuple[str, ...]] = ("qe", "milstein")

    @property
    @abstractmethod
    def parts(self) -> Sequence["Share"]:
        """Each share on its own."""

    @abstractmethod
    def with_parts(self, parts: Sequence["Share"]) -> "Shares": ...

    @abstractmethod
    def scheme(self, name: str, *, conditional: bool = False) -> HestonScheme | Joint: ...

    @property
    def stocks(self) -> Sequence["Stock"]:
        if len(self.parts) == 1:
            return (self.parts[0].stock(None),)
        return tuple(part.stock(row) for row, part in enumerate(self.parts))

    def discount(self, maturity: float) -> float:
        return math.exp(-curves.accrued(self.r, maturity))

    def until(self, maturity: float) -> "Shares":
        if not any(part.dividend_model == "escrowed" for part in self.parts):
            return self
        return self.with_parts([part.paying_until(maturity) for part in self.parts])

    @property
    def _named_parts(self) -> Iterator[tuple[str, "Share"]]:
        for row, part in enumerate(self.parts):
            yield "model" if len(self.parts) == 1 else f"model.assets.{row}", part

    def later_dividends(self, maturity: float) -> Iterator[Notice]:
        """A quoted volatility is seldom meant as that of the price less all its dividends."""
        for field, part in self._named_parts:
            if part.dividend_model or not getattr(part, "volatility", 0) or not maturity:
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

    def doubts(self, maturity: float) -> Iterator[Notice]:
        for field, part in self._named_parts:
            yield from part.volatility_doubts(field)
            yield from _doubt_curve(f"{field}.q", part.q)
        yield from _doubt_curve("model.r", self.r)
        yield from doubt_years("maturity", maturity)


def _doubt_curve(field: str, rate: Rate) -> Iterator[Notice]:
    if isinstance(rate, curves.Curve):
        field, rate = f"A rate in {field}", max(rate.rates or (0.0,), key=abs)
    return doubt_rate(field, rate)


class Share(Shares):
    """One share whose variance follows dv = κ(θ - v) dt + σ√v dw. Subclasses are dataclasses."""

    __slots__ = ("_forward",)  # a cache that leaves `vars(model)` as the model's arguments
    _forward: Forward
    s0: float
    q: Rate
    dividends: Sequence[Dividend]
    dividend_model: str | None
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def _check_market(self) -> None:
        check_positive("s0", self.s0)
        curves.check_rate("r", self.r)
        curves.check_rate("q", self.q)
        object.__setattr__(self, "dividends", checked_dividends(self.dividends))
        if self.dividend_model is not None:
            check_choice("dividend_model", self.dividend_model, DIVIDEND_MODELS)
        self.forward.check()

    def paying_until(self, maturity: float) -> Self:
        if self.dividend_model != "escrowed":
            return self
        last = maturity * (1 + SAME_DATE)
        return self.changed(dividends=[each for each in self.dividends if each.time <= last])

    @abstractmethod
    def scheme(self, name: str, *, conditional: bool = False) -> HestonScheme: ...

    @abstractmethod
    def volatility_doubts(self, field: str) -> Iterator[Notice]: ...

    @abstractmethod
    def more_volatile(self, rise: float) -> Self:
        """With every volatility higher by this."""

    @abstractmethod
    def _faster_variance(self, pace: float) -> dict[str, float]: ...

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)  # type: ignore[type-var]  # every subclass is a dataclass

    def faster(self, pace: float) -> Self:
        """With its clock at this pace. That stretches a contract's dates, and the ex-dates too."""
        r, q = (curves.faster(rate, pace) for rate in (self.r, self.q))
        return self.changed(r=r, q=q, **self._faster_variance(pace))

    def aged(self, years: float) -> Self:
        """Once these years have passed, with the same spot and variance."""
        r, q = (curves.aged(rate, years) for rate in (self.r, self.q))
        to_come = [
            replace(d, time=d.time - years) for d in self.dividends if d.time > 0 and d.amount
        ]
        return self.changed(r=r, q=q, dividends=to_come)

    @property
    def parts(self) -> Sequence["Share"]:
        return (self,)

    def with_parts(self, parts: Sequence["Share"]) -> "Share":
        return parts[0]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    @property
    def forward(self) -> Forward:
        if not hasattr(self, "_forward"):
            forward = Forward(self.s0, self.r, self.q, tuple(self.dividends))
            object.__setattr__(self, "_forward", forward)
        return self._forward

    @property
    def prices(self) -> Prices:
        return Prices("min", (self.s0,), (self.forward,))

    @property
    def martingale(self) -> Prices:
        """exp(x), which is the price over today's if the market is flat."""
        return Prices("min", (1.0,), (Forward(1.0, 0.0, 0.0, ()),))

    @property
    def dynamics(self) -> Affine:
        return Affine(
            v0=self.v0,
            inflow=self.kappa * self.theta,
            kappa=self.kappa,
            sigma=self.sigma,
            rho=self.rho,
            carry=self.forward.carry,
            convexity=0.5,
        )

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> "Stock":
        check_no_selection(name, weights)
        return self.stock(None)

    def stock(self, row: int | None) -> "Stock":
        """`row` is its place among several assets."""
        reader = Growth(row) if self.forward.is_plain else Quote(self.prices.over([self.s0]), row)
        return Stock(
            model=self,
            row=row,
            reader=reader,
            today=self.s0,
            scale=self.s0,
            positive=True,
            prices=self.prices,
        )

    def integrated_variance(self, horizon: float) -> float:
        """E ∫v dt."""
        memory = min(decayed(self.kappa, horizon), horizon)
        return self.v0 * memory + self.theta * (horizon - memory)


@dataclass(frozen=True, kw_only=True)
class Stock(Underlying):
    """One share's price, over today's."""

    model: Share
    row: int | None

    @property
    def is_plain(self) -> bool:
        """Whether it is exp(x)."""
        return isinstance(self.reader, Growth)

    @property
    def plain(self) -> "Stock":
        return self if self.is_plain else replace(self, reader=Growth(self.row))

    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        model = self.model
        deviation = math.sqrt(model.integrated_variance(horizon))
        if deviation == 0:
            return 0.0
        # Far out, the log-price has an exponential tail whose scale is about σT/π.
        tail = model.sigma * decayed(model.kappa, horizon) / math.pi
        growth = math.exp(max(0.0, model.forward.carry * horizon))
        if not self.is_plain:
            growth *= max(1.0, model.forward.at(horizon)[0])
        return growth * min(2.0, deviation * (abs(model.rho) if conditional else 1) + tail)

    def _dated(self, averaging: Averaging) -> tuple[Floats, Floats]:
        rule = averaging.quadrature(self.model.forward.knots)
        return np.array(rule.schedule.dates), np.array(rule.weights)

    def mean(self, averaging: Averaging) -> float:
        forward, horizon = self.model.forward, averaging.schedule.horizon
        if self.is_plain and averaging.weights is None:
            return averaging.total * decayed(-forward.carry, horizon) / horizon
        dates, weights = self._dated(averaging)
        means = (
            np.exp(forward.carry * dates) if self.is_plain else forward.prices(dates) / forward.s0
        )
        return float(np.sum(means * weights))

    def on_plain(self, averaging: Averaging, value: float) -> float:
        """About where the average of exp(x) is when the price's average has this value."""
        if self.is_plain:
            return value
        dates, weights = self._dated(averaging)
        scale, cushion = (
            np.average(each, weights=weights) for each in self.model.forward.along(dates)
        )
        return float((value - cushion) / scale)

    def folded(self, averaging: Averaging, *, geometric: bool) -> Folded:
        if not self.is_plain:
            dates, weights = self._dated(averaging)
            scales, cushions = self.model.forward.along(dates)
            if geometric and not cushions.any():
                return Folded(self.plain, averaging, math.exp(weights @ np.log(scales)), 0.0)
            if not geometric and averaging.weights is not None:
                factor = float(weights @ scales)
                tilted = replace(averaging, weights=tuple((weights * scales / factor).tolist()))
                return Folded(self.plain, tilted, factor, float(weights @ cushions))
        return super().folded(averaging, geometric=geometric)

    def law(self, averaging: Averaging, *, geometric: bool) -> LogLaw | None:
        known = self.is_plain and (geometric or averaging.is_single_date)
        return self.geometric_law(averaging) if known else None

    def geometric_law(self, averaging: Averaging) -> LogLaw:
        """Of exp(x)."""
        return LogLaw(self.model.dynamics, averaging)

    def tail(self, horizon: float) -> Tail:
        return self.geometric_law(Averaging.at(horizon)).tail

    @property
    def assets(self) -> Sequence["Stock"]:
        return (self,)
