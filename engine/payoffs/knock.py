"""What barrier options and touches share: payments that depend on whether a level is reached."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from engine.analytic.brownian import Brownian
from engine.analytic.laws import Tail
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.errors import (
    InvalidInput,
    check_choice,
    check_flag,
    check_positive,
    checked_numbers,
)
from engine.core.results import Reference
from engine.estimator.controls import final_controls
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Expectation, Functional, known_expectation
from engine.estimator.smoothing import chance, option_between, over_rows
from engine.market.curves import accrued
from engine.models.base import Model, Underlying
from engine.models.prices import Prices
from engine.models.shares import Shares
from engine.paths.corridor import Corridor, Interval
from engine.paths.thresholds import FAR, FinalLine, Line
from engine.payoffs.base import Method, one_share, shares
from engine.payoffs.european import European
from engine.payoffs.monitored import (
    BRIDGE_ORDER,
    MonitoredPayoff,
    resolving_level,
    with_exact_dates,
)
from engine.schemes.tilted import tilted


class Legs(NamedTuple):
    """What a contract pays. All but the last are due at maturity."""

    option: Option | None = None
    knocks_in: bool = False  # whether the option needs the touch, or is lost by it
    if_untouched: float = 0.0
    if_touched: float = 0.0
    at_touch: float = 0.0

    @property
    def cash(self) -> float:
        return max(abs(self.if_untouched), abs(self.if_touched), abs(self.at_touch))


@dataclass(frozen=True, kw_only=True)
class KnockPayoff(MonitoredPayoff):
    """`barrier` is a level, or a lower and an upper one. Touching it counts.

    Today's spot is tested if the monitoring is continuous or lists 0. `touched` says that it
    happened before today. With several assets, `underlying` is `min`, `max` or `basket`.
    """

    barrier: float | Sequence[float]
    kind: str
    touched: bool = False
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None

    kinds: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind, self.kinds)
        check_flag("touched", self.touched)
        self._freeze("basket_weights")
        if not self.kind.startswith("double"):
            if np.ndim(self.barrier):
                raise InvalidInput(
                    "barrier", "must be one level; for two, use a `kind` that is double"
                )
            return check_positive("barrier", cast(float, self.barrier))
        if np.shape(self.barrier) != (2,):
            raise InvalidInput("barrier", f"must be [lower, upper] for the kind '{self.kind}'")
        lower, upper = checked_numbers("barrier", cast(Sequence[float], self.barrier))
        check_positive("barrier.0", lower)
        if lower >= upper:
            raise InvalidInput("barrier", "must be [lower, upper], with the lower below the upper")
        return object.__setattr__(self, "barrier", (lower, upper))

    @property
    @abstractmethod
    def _legs(self) -> Legs: ...

    @abstractmethod
    def _still_owed(self) -> float:
        """At maturity, for a touch before today."""

    @property
    def _levels(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper."""
        if isinstance(self.barrier, Sequence):
            return self.barrier[0], self.barrier[1]
        return (None, self.barrier) if self.kind.startswith("up") else (self.barrier, None)

    @property
    def stated_prices(self) -> dict[str, float | None]:
        lower, upper = self._levels
        levels = {"barrier.0": lower, "barrier.1": upper}
        option = self._legs.option
        return (levels if lower and upper else {"barrier": lower or upper}) | {
            "strike": option.strike if option else None
        }

    def _underlying(self, model: Model) -> Underlying:
        return shares(model).underlying(self.underlying, self.basket_weights)

    def _prices(self, model: Model) -> Prices:
        return cast(Prices, self._underlying(model).prices)

    def check(self, model: Model) -> None:
        self._underlying(model)

    def _european(self, option: Option) -> European:
        return European(
            option=option.kind,
            strike=option.strike,
            maturity=self.maturity,
            payment=self.payment,
            underlying=self.underlying,
            basket_weights=self.basket_weights,
        )

    def _is_breached(self, model: Model) -> bool:
        prices, (lower, upper) = self._prices(model), self._levels
        inside = (lower or -math.inf) < prices.today < (upper or math.inf)
        return self._watch(prices).sees(0.0) and not inside

    def _reach(self, model: Model) -> float:
        """The most that the option can pay on a path that does not touch."""
        option, (lower, upper) = self._legs.option, self._levels
        if option is None:
            return 0.0
        level = upper if option.sign > 0 else lower
        if level is None or not self._watch(self._prices(model)).sees(self.maturity):
            return math.inf
        return max(0.0, option.sign * (level - option.strike))

    def _settled(self, model: Model, guide: Model) -> tuple[European | None, float] | None:
        """If the barrier no longer matters under `guide`: any option left, and the cash's value."""
        legs, weight = self._legs, self.discount(model)
        european = legs.option and self._european(legs.option)
        if self.touched:
            return european if legs.knocks_in else None, weight * self._still_owed()
        if self._is_breached(guide):
            return european if legs.knocks_in else None, weight * legs.if_touched + legs.at_touch
        if (
            self.maturity == 0
            or self.monitoring == ()
            or self._watch(self._prices(guide)).times == (0.0,)
        ):
            return None if legs.knocks_in else european, weight * legs.if_untouched
        if not legs.cash and self._reach(guide) == 0:  # every path that ends in the money touches
            return european if legs.knocks_in else None, 0.0
        return None

    def smooth_spots(self, model: Shares, asset: int) -> tuple[float, float]:
        prices = self._prices(model)
        watched = not self.touched and self._watch(prices).sees(0.0)
        return prices.spots_between(
            zip((-1, 1), self._levels, strict=True) if watched else (), asset
        )

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        terms = super()._aged_terms(years, model)
        if self.monitoring is not None and self.maturity and self._is_breached(model):
            terms["monitoring"] = (0.0, *terms["monitoring"])
        return terms

    def bounds(self, model: Model) -> tuple[float, float]:
        legs, weight = self._legs, self.discount(model)
        most = self._european(legs.option).bounds(model)[1] if legs.option else 0.0
        if not legs.knocks_in:
            most = min(most, weight * self._reach(model))
        # Rates can be negative, so a payment at the touch can be worth more than its face.
        times = np.linspace(0, self.maturity, 65) if legs.at_touch else ()
        dearest = max((model.discount(time) for time in times), default=0.0)
        cash = 0.0, weight * legs.if_untouched, weight * legs.if_touched, dearest * legs.at_touch
        return min(cash), most + max(cash)

    def reference(self, model: Model) -> Reference | None:
        if settled := self._settled(model, model):
            european, cash = settled
            option = european.reference(model) if european else Reference(0.0, "known payoff")
            return option and replace(option, price=option.price + cash)
        if brownian := self._brownian(model):
            with suppress(OverflowError), np.errstate(all="ignore"):
                return self._closed_form(model, brownian)
        return None

    def _closed_form(self, model: Model, free: Brownian) -> Reference | None:
        share, legs, end = one_share(model), self._legs, np.array([self.maturity], float)
        lower, upper = (
            side * math.inf if level is None else math.log(level / share.s0)
            for side, level in zip((-1, 1), self._levels, strict=True)
        )
        brownian = replace(free, lower=lower, upper=upper)
        untouched = brownian.mass(end).item()
        due = legs.if_untouched * untouched + legs.if_touched * (1 - untouched)
        weight, now, error = self.discount(model), 0.0, 0.0
        if option := legs.option:
            k = option._replace(scale=share.s0).log_strike
            money = (k, math.inf) if option.sign > 0 else (-math.inf, k)
            cash, asset = (brownian.mass(end, *money, power).item() for power in (0, 1))
            out = option.sign * (share.s0 * asset - option.strike * cash)
            if not (whole := self._european(option).reference(model)):
                return None
            due += whole.price / weight - out if legs.knocks_in else out
        if legs.at_touch:
            now, error = brownian.paid_at_touch(accrued(share.r, 1.0), self.maturity)
        price = weight * due + legs.at_touch * now
        return Reference(price, "closed form") if error < 1e-9 and math.isfinite(price) else None

    def expectation(self, model: Model, method: Method) -> Expectation:
        legs, weight = self._legs, self.discount(model)
        size = self._european(legs.option).terms(model).magnitude if legs.option else 0.0
        unit = weight * (max(size, legs.cash) or 1.0)
        if settled := self._settled(model, method.guide):
            european, cash = settled
            if european is None:
                return known_expectation(cash, self.maturity, unit)
            whole = european.expectation(model, method)
            return replace(whole, offset=whole.offset + cash)
        return self._simulated(shares(model), method, unit)

    def _simulated(self, model: Shares, method: Method, unit: float) -> Expectation:
        legs, weight, underlying = self._legs, self.discount(model), self._underlying(model)
        prices, levels = self._prices(model), [level for level in self._levels if level]
        watch, smooth = self._watch(prices), method.reduce_variance and underlying.positive
        scheme = tilted(model.scheme(method.scheme), smooth=smooth)
        corridor = Corridor(
            scheme, prices, watch, *self._levels, model.r if legs.at_touch else None
        )
        arguments = prices, self.maturity, legs, model.discount(self.maturity), weight
        move = underlying.spread(self.maturity)
        reach = math.inf if legs.knocks_in else self._reach(model)
        unbounded = (
            legs.option and reach == math.inf and (legs.option.sign > 0 or not underlying.positive)
        )
        room = min(abs(level - prices.today) for level in levels) / underlying.scale
        if underlying.positive:
            room = min(abs(math.log(level) - math.log(prices.today)) for level in levels)
        width = math.log(levels[1] / levels[0]) if len(levels) == 2 else math.inf
        expectation = Expectation(
            schedule=watch.schedule,
            functional=Functional(scheme, (corridor, FinalLine()), _paid, arguments),
            weight=weight,
            unit=unit,
            spread=weight * (min(underlying.scale * move, reach) + legs.cash * (move > 0)),
            kinks=self._kinks(model),
            order=BRIDGE_ORDER,
            jumps=not scheme.smooths,
            resolving_level=resolving_level(model, watch, max(room, 1e-300), width),
            infinite_variance=bool(unbounded) and underlying.tail(self.maturity) is Tail.INFINITE,
        )
        if not method.reduce_variance:
            return expectation
        strikes = [*([legs.option.strike] if legs.option else []), *levels]
        options = [
            [
                *(Option("put", 1.0, k / spot) for k in strikes),
                *(Option("below", 1.0, b / spot) for b in levels),
            ]
            for spot in (
                [underlying.scale] * len(model.parts) if prices.is_basket else prices.amounts
            )
        ]
        controls = final_controls(scheme, model, shares(method.guide), self.maturity, options)
        expectation = replace(expectation, controls=tuple(controls))
        return (
            expectation
            if watch.times is None or not scheme.smooths
            else with_exact_dates(expectation)
        )

    def _kinks(self, model: Model) -> tuple[Kink, ...]:
        """The strike's, and each barrier's."""
        legs, weight = self._legs, self.discount(model)
        kinks = [self._european(legs.option).terms(model).kink(weight)] if legs.option else []
        slope, prices = sum(kink.slope for kink in kinks), self._prices(model)
        quiet = prices.without_noise(np.linspace(0, self.maturity, 17))
        for side, level in zip((-1, 1), self._levels, strict=True):
            if level is not None:
                nearest = max(float(side * np.max(side * quiet)), 1e-300)
                clearance = max(0.0, side * (math.log(level) - math.log(nearest)))
                gap = legs.option and min(
                    abs(level - legs.option.strike), max(prices.today, legs.option.strike)
                )
                kinks.append(Kink(slope, weight * ((gap or 0.0) + legs.cash), clearance))
        return tuple(kinks)


def _paid(
    alive: Interval,
    line: Line,
    prices: Prices,
    time: float,
    legs: Legs,
    at_end: float,
    weight: float,
) -> Floats:
    """Over `weight`, the discount to the payment date. `at_end` is that to the maturity."""
    low, high, earlier = alive
    paid = np.zeros(np.broadcast_shapes(low.shape, high.shape))
    if legs.cash:
        untouched = chance(low, high)
        paid += legs.if_untouched * untouched + legs.if_touched * (1 - untouched)
        paid += legs.at_touch / weight * (at_end * (1 - untouched) + earlier)
    if legs.option and legs.knocks_in:
        if low.max() > -FAR:
            paid += option_between(line, -FAR, low, prices, time, legs.option)
        if high.min() < FAR:
            paid += option_between(line, high, FAR, prices, time, legs.option)
    elif legs.option:
        paid += option_between(line, low, high, prices, time, legs.option)
    return over_rows(paid)
