"""Cliquets."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.analytic.inversion import Approximation
from engine.analytic.laws import LogLaw, Tail
from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number, check_positive
from engine.core.grid import Averaging, Monitoring
from engine.core.interrupt import checkpoint
from engine.core.plausibility import doubt_return, doubt_return_bound, implausible, struck_anew
from engine.core.results import Notice, Reference
from engine.estimator.excursions import Kink
from engine.estimator.expectation import Control, Expectation, Functional, known_expectation
from engine.models.base import Model
from engine.models.shares import Share
from engine.paths.returns import ClippedReturns
from engine.payoffs.base import Method, Payoff, one_share
from engine.payoffs.dates import AllPassed, checked_dates, first_of, listed, to_come

_MOST_INVERSIONS = 60  # periods: each takes a few milliseconds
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
        for scope, (floor, cap) in (("local", self._local), ("global", self._global)):
            if floor > cap:
                raise InvalidInput(
                    f"{scope}_floor", f"is above {scope}_cap; lower it, or exchange them"
                )
        if self.last_reset_price is not None:
            check_positive("last_reset_price", self.last_reset_price)

    @property
    def _local(self) -> tuple[float, float]:
        return _range(self.local_floor, self.local_cap)

    @property
    def _global(self) -> tuple[float, float]:
        return _range(self.global_floor, self.global_cap)

    @property
    def _dates(self) -> tuple[float, ...]:
        return to_come(self.resets, self.maturity)

    @property
    def _resets_today(self) -> bool:
        """Whether a period that has begun ends today."""
        begun = self.last_reset_price is not None or bool(self.past_returns)
        return begun and 0 in listed(self.resets, self.maturity)

    def _known(self, share: Share) -> tuple[float, float]:
        """The sum of the clipped returns so far, and the running period's start over the spot."""
        returns, start = (
            list(self.past_returns or ()),
            (self.last_reset_price or share.s0) / share.s0,
        )
        if self._resets_today:
            returns, start = [*returns, 1 / start - 1], 1.0
        return float(np.clip(returns, *self._local).sum()), start

    def check(self, model: Model) -> None:
        one_share(model)

    def doubts(self, model: Model) -> Iterator[Notice]:
        yield from super().doubts(model)
        for name in _BOUNDS:
            yield from doubt_return_bound(name, getattr(self, name))
        yield from doubt_return("A past return", max(self.past_returns or (0,)))
        spot = one_share(model).s0
        if (start := self.last_reset_price) and not 0.1 < spot / start < 10:
            advice = "Give the price of the stock, in the unit of `s0`"
            yield implausible("last_reset_price", start, f"far from the spot, {spot:g}", advice)
        if (self.dates_have_passed or self.past_returns) and start is None and self._dates:
            taken_as = "the running period starts from today's spot"
            advice = "Give the price at the last reset, even if that is `s0`"
            yield struck_anew("resets have passed", "last_reset_price", taken_as, advice)

    def bend(self, move: Callable[[float], float]) -> float:
        return move(min(first_of(self.resets, self.maturity), self.maturity))

    def size(self, bend: float, spot: float) -> float:
        return abs(self.notional) * bend / spot or 1.0

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.resets, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {
            "resets": [t and t - years for t in listed(self.resets, self.maturity)] or AllPassed()
        }

    def bounds(self, model: Model) -> tuple[float, float]:
        known, count = self._known(one_share(model))[0], len(self._dates)
        floor, cap = self._local
        ends = (known + (count and count * bound) for bound in (min(max(floor, -1), cap), cap))
        weight = self.notional * self.discount(model)
        low, high = sorted(weight and weight * float(np.clip(end, *self._global)) for end in ends)
        return low, high

    def _mean_sum(self, share: Share, start: float, *, flat: bool) -> Approximation:
        """Of the clipped returns to come, as forward-start options. If `flat`, those of exp(x)."""
        (floor, cap), times = self._local, np.array((0.0, *self._dates))
        scales = np.ones(len(times)) if flat else share.forward.along(times)[0]
        growths = scales[1:] / np.append(start, scales[1:-1])
        total = error = 0.0
        for begin, end, growth in zip(times, times[1:], growths, strict=False):
            checkpoint()
            law = LogLaw(share.dynamics, Averaging.between(float(begin), float(end)))
            # clip(y) is y + put(floor) - call(cap), and y - call(cap) is cap - put(cap).
            total += (
                growth * math.exp(share.dynamics.carry * (end - begin)) - 1
                if cap == math.inf
                else cap
            )
            for sign, bound in ((1, floor), (-1, cap)):
                if math.isfinite(bound):
                    put = law.expect(Option("put", float(growth), 1 + bound))
                    total, error = total + sign * put.value, error + put.error
        return Approximation(float(total), error)

    def _is_cheap(self) -> bool:
        return len(self._dates) <= _MOST_INVERSIONS or self._local == (-math.inf, math.inf)

    def reference(self, model: Model) -> Reference | None:
        share, weight = one_share(model), self.notional * self.discount(model)
        known, start = self._known(share)
        if not self._dates:
            return Reference(weight * float(np.clip(known, *self._global)), "known payoff")
        if (
            self._global != (-math.inf, math.inf)
            or len(share.forward.ex_dates)
            or not self._is_cheap()
        ):
            return None
        value, error = self._mean_sum(share, start, flat=False)
        method = "Fourier inversion" if error > 1e-12 else "closed form"
        return Reference(weight * (known + value), method) if error < 1e-7 else None

    def expectation(self, model: Model, method: Method) -> Expectation:
        share, weight, dates = one_share(model), self.notional * self.discount(model), self._dates
        (known, start), unit = self._known(share), abs(weight) or 1.0
        if not dates:
            return known_expectation(
                weight * float(np.clip(known, *self._global)), self.maturity, unit
            )
        scheme, resets, stock = (
            share.scheme(method.scheme),
            Monitoring(dates[-1], dates),
            share.underlying(),
        )
        returns = ClippedReturns(share.prices, resets, math.log(start), *self._local)
        low, high = self.bounds(model)
        longest = float(np.diff((0.0, *dates)).max())
        uncapped = (
            self.local_cap is None
            and one_share(method.guide).underlying().tail(longest) is not Tail.LIGHT
        )
        controls = []
        if method.reduce_variance and self._is_cheap() and not uncapped:
            # With no global bound these would be the payoff itself, so they are left unclipped.
            like = (
                self
                if self._global != (-math.inf, math.inf)
                else replace(self, local_floor=None, local_cap=None)
            )
            mean, error = like._mean_sum(share, start, flat=True)
            statistic = ClippedReturns(share.martingale, resets, math.log(start), *like._local)
            controls.append(
                Control(
                    Functional(scheme, (statistic,), np.asarray),
                    np.array([mean]),
                    np.array([error + 1e-15]),
                )
            )
        return Expectation(
            schedule=resets.schedule,
            functional=Functional(scheme, (returns,), _paid, (known, *self._global)),
            weight=weight,
            unit=unit,
            spread=min(abs(weight) * stock.spread(dates[-1]), high - low),
            kinks=(Kink(slope=2 * abs(weight)),),
            controls=tuple(controls),
            lowest_level=resets.schedule.anchor_level,
            infinite_variance=math.isinf(high - low) and stock.tail(longest) is Tail.INFINITE,
        )


def _range(floor: float | None, cap: float | None) -> tuple[float, float]:
    return -math.inf if floor is None else floor, math.inf if cap is None else cap


def _paid(returns: Floats, known: float, floor: float, cap: float) -> Floats:
    return np.asarray(np.clip(returns + known, floor, cap))
