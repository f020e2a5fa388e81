"""Cliquets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number, check_positive
from engine.core.plausibility import implausible, struck_anew, warn_of_return, warn_of_return_bound
from engine.core.results import Notice
from engine.models.base import Model
from engine.models.equity import one_stock
from engine.payoffs.base import Payoff
from engine.payoffs.dates import AllPassed, checked_dates, first_of, listed, to_come

UNBOUNDED = -math.inf, math.inf
_BOUNDS = ("local_floor", "local_cap", "global_floor", "global_cap")


@dataclass(frozen=True, kw_only=True)
class Cliquet(Payoff):
    """Pays the notional times the sum of the periods' returns, each clipped to the local bounds and
    the sum to the global. Periods run from today to the first of the `resets`, and on between them.

    If it has begun, `past_returns` are before clipping, and the period now running started at
    `last_reset_price`.
    """

    resets: int | Sequence[float]
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None
    notional: float = 100.0
    past_returns: Sequence[float] | None = None
    last_reset_price: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        resets = checked_dates("resets", self.resets, self.maturity)
        self._freeze("past_returns", low=-1)
        if resets is None or not (resets or self.past_returns or isinstance(resets, AllPassed)):
            raise InvalidInput(
                "resets", "must be a count, or a list of the times at which periods end"
            )
        object.__setattr__(self, "resets", resets)
        check_number("notional", self.notional)
        for name in _BOUNDS:
            check_number(name, getattr(self, name) or 0)
        for scope, (floor, cap) in (("local", self.local_bounds), ("global", self.global_bounds)):
            if floor > cap:
                raise InvalidInput(
                    f"{scope}_floor", f"is above {scope}_cap; lower it, or exchange them"
                )
        if self.last_reset_price is not None:
            check_positive("last_reset_price", self.last_reset_price)

    @property
    def local_bounds(self) -> tuple[float, float]:
        return _range(self.local_floor, self.local_cap)

    @property
    def global_bounds(self) -> tuple[float, float]:
        return _range(self.global_floor, self.global_cap)

    @property
    def resets_to_come(self) -> tuple[float, ...]:
        return to_come(self.resets, self.maturity)

    @property
    def _resets_today(self) -> bool:
        """Whether a period that has begun ends today."""
        begun = self.last_reset_price is not None or bool(self.past_returns)
        return begun and 0 in listed(self.resets, self.maturity)

    def so_far(self, spot: float) -> tuple[float, float]:
        """The sum of the clipped returns so far, and the running period's start over the spot."""
        returns, start = (
            list(self.past_returns or ()),
            (self.last_reset_price or spot) / spot,
        )
        if self._resets_today:
            returns, start = [*returns, 1 / start - 1], 1.0
        return float(np.clip(returns, *self.local_bounds).sum()), start

    def paid(self, clipped_returns: Floats | float) -> Floats:
        """From their sum, as a fraction of the notional."""
        return np.asarray(np.clip(clipped_returns, *self.global_bounds))

    def check(self, model: Model) -> None:
        one_stock(model)

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        yield from super().input_warnings(model)
        for name in _BOUNDS:
            yield from warn_of_return_bound(name, getattr(self, name))
        yield from warn_of_return("A past return", max(self.past_returns or (0,)))
        spot = one_stock(model).s0
        if (start := self.last_reset_price) and not 0.1 < spot / start < 10:
            advice = "Give the price of the stock, in the unit of `s0`"
            yield implausible("last_reset_price", start, f"far from the spot, {spot:g}", advice)
        if (self.dates_have_passed or self.past_returns) and start is None and self.resets_to_come:
            taken_as = "the running period starts from today's spot"
            advice = "Give the price at the last reset, even if that is `s0`"
            yield struck_anew("resets have passed", "last_reset_price", taken_as, advice)

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.resets, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {
            "resets": [t and t - years for t in listed(self.resets, self.maturity)] or AllPassed()
        }


def _range(floor: float | None, cap: float | None) -> tuple[float, float]:
    return -math.inf if floor is None else floor, math.inf if cap is None else cap
