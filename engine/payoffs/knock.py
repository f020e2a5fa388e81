"""What barrier options and touches share: payments that depend on whether a level is reached."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from engine.analytic.options import Option
from engine.core.errors import (
    InvalidInput,
    check_choice,
    check_flag,
    check_positive,
    checked_numbers,
)
from engine.models.base import Model, Underlying
from engine.models.equity import equity
from engine.models.prices import Prices
from engine.payoffs.dates import first_of, listed
from engine.payoffs.european import European
from engine.payoffs.monitored import MonitoredPayoff


class KnockPayments(NamedTuple):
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
    Outside a `window`, [start, end], continuous monitoring does not look.
    """

    barrier: float | Sequence[float]
    kind: str
    touched: bool = False
    window: Sequence[float] | None = None
    underlying: str | None = None
    basket_weights: Sequence[float] | None = None

    kinds: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind, self.kinds)
        check_flag("touched", self.touched)
        self._freeze("basket_weights")
        self._check_window()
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

    def _check_window(self) -> None:
        if self.window is None:
            return
        if self.monitoring is not None:
            raise InvalidInput(
                "window", "is for continuous monitoring; with dates, list only those that count"
            )
        window = checked_numbers("window", self.window, 0)
        if len(window) != 2 or window[0] >= min(window[1], self.maturity):
            raise InvalidInput(
                "window", "must be [start, end], and start before both its end and the maturity"
            )
        if window[1] > self.maturity * (1 + 1e-12):
            raise InvalidInput("window.1", "is after the maturity; end it then, or sooner")
        object.__setattr__(self, "window", (window[0], listed(window, self.maturity)[1]))

    @property
    def is_watched_today(self) -> bool:
        return super().is_watched_today and not (self.window and self.window[0])

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.window, self.maturity))

    @property
    @abstractmethod
    def payments(self) -> KnockPayments: ...

    @property
    @abstractmethod
    def still_owed(self) -> float:
        """At maturity, for a touch before today."""

    @property
    def levels(self) -> tuple[float | None, float | None]:
        """The lower barrier and the upper."""
        if isinstance(self.barrier, Sequence):
            return self.barrier[0], self.barrier[1]
        return (None, self.barrier) if self.kind.startswith("up") else (self.barrier, None)

    @property
    def stated_prices(self) -> dict[str, float | None]:
        lower, upper = self.levels
        levels = {"barrier.0": lower, "barrier.1": upper}
        option = self.payments.option
        return (levels if lower and upper else {"barrier": lower or upper}) | {
            "strike": option.strike if option else None
        }

    def underlying_in(self, model: Model) -> Underlying:
        return super().underlying_in(equity(model))

    def prices(self, model: Model) -> Prices:
        return cast(Prices, self.underlying_in(model).prices)

    def check(self, model: Model) -> None:
        self.underlying_in(model)

    @property
    def european(self) -> European | None:
        """Its option, if it has one, without the barrier."""
        if (option := self.payments.option) is None:
            return None
        return European(
            option=option.kind,
            strike=option.strike,
            maturity=self.maturity,
            payment=self.payment,
            funding_spread=self.funding_spread,
            underlying=self.underlying,
            basket_weights=self.basket_weights,
        )

    def is_breached(self, model: Model) -> bool:
        """By today's spot."""
        lower, upper = self.levels
        inside = (lower or -math.inf) < self.prices(model).today < (upper or math.inf)
        return self.is_watched_today and not inside

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        terms = super()._aged_terms(years, model)
        if self.monitoring is not None and self.maturity and self.is_breached(model):
            terms["monitoring"] = (0.0, *terms["monitoring"])
        if self.window:
            terms["window"] = [time and time - years for time in self.window]
        return terms
