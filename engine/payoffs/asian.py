"""Asian options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from engine.analytic.options import Option
from engine.core.errors import InvalidInput, check_choice
from engine.core.grid import Averaging, Schedule
from engine.models.base import Model, Underlying
from engine.payoffs.averaged import AveragedPayoff, Terms
from engine.payoffs.dates import Dates, checked_dates, count_of, distinct_times


@dataclass(frozen=True, kw_only=True)
class Asian(AveragedPayoff):
    """A European's four options, on the `arithmetic` or `geometric` average.

    `fixings` is None for the continuous average, a count n for the times iT/n with i = 1..n, or
    the times themselves, in [0, T] and in any order. `past_fixings` are prices already fixed.
    `weights` has one entry for each fixing, past ones first, and is scaled to sum to 1.
    """

    average: str = "arithmetic"
    fixings: Dates = None
    past_fixings: Sequence[float] | None = None
    weights: Sequence[float] | None = None

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("average", self.average, ("arithmetic", "geometric"))
        object.__setattr__(self, "fixings", checked_dates("fixings", self.fixings, self.maturity))
        self._freeze("past_fixings")
        self._freeze("weights", low=0)
        if self.fixings is None:
            if self.past_fixings or self.weights is not None:
                field = "past_fixings" if self.past_fixings else "weights"
                raise InvalidInput(field, "needs `fixings`: a continuous average does not take it")
            return
        count = len(self.past_fixings or ()) + count_of(self.fixings)
        if count == 0:
            raise InvalidInput("fixings", "is empty, and there are no `past_fixings` to average")
        if self.weights is not None and len(self.weights) != count:
            raise InvalidInput(
                "weights", f"needs {count} entries: one for each fixing, past ones first"
            )
        if self.weights is not None and not any(self.weights):
            raise InvalidInput("weights", "needs at least one entry above 0")

    def check(self, model: Model) -> None:
        super().check(model)
        positive = model.underlying(self.underlying, self.basket_weights).positive
        if self.average == "geometric" and not positive:
            raise InvalidInput(
                "average", "must be arithmetic, since this underlying can be negative"
            )
        for index, fixing in enumerate(self.past_fixings or ()):
            if positive and fixing <= 0:
                raise InvalidInput(f"past_fixings.{index}", "is a price, so must be greater than 0")

    @property
    def _open_time(self) -> float:
        if self.fixings is None:
            return self.maturity
        past = len(self.past_fixings or ())
        known, share, averaging = _split(self.fixings, self.maturity, self.weights, past, False)
        if averaging is None:
            return 0.0
        times = np.array((0.0, *averaging.schedule.dates))
        exposures = averaging.exposures(times) * share / (share + known[-1])
        # An even average varies as the spot does over a third of its time.
        return min(self.maturity, 3 * float(np.sum(exposures**2 * np.diff(times))))

    def _terms(self, underlying: Underlying, strike: float) -> Terms:
        geometric = self.average == "geometric"
        if self.fixings is None:
            option = Option(self.option, underlying.scale, strike - underlying.shift)
            return Terms(underlying, option, Averaging(Schedule((self.maturity,)), None), geometric)

        known = (*(self.past_fixings or ()), underlying.today)
        weights, share, averaging = _split(
            self.fixings, self.maturity, self.weights, len(known) - 1, geometric
        )
        if not geometric:
            fixed = math.fsum(w * value for w, value in zip(weights, known, strict=True))
            strike -= fixed + share * underlying.shift
            return Terms(
                underlying, Option(self.option, share * underlying.scale, strike), averaging
            )
        fixed = math.prod(value**w for w, value in zip(weights, known, strict=True))
        if averaging is None:
            return Terms(underlying, Option(self.option, 0.0, strike - fixed), None)
        option = Option(self.option, fixed * underlying.scale**share, strike)
        return Terms(underlying, option, averaging, geometric=True)


@lru_cache(maxsize=32)
def _split(
    fixings: int | Sequence[float],
    maturity: float,
    weights: Sequence[float] | None,
    past: int,
    geometric: bool,
) -> tuple[tuple[float, ...], float, Averaging | None]:
    """The weights of the past fixings and of today's spot; the future's share; and its average."""
    times, places = distinct_times(fixings, maturity)
    shares = np.ones(past + len(places)) if weights is None else np.array(weights) / max(weights)
    shares /= math.fsum(shares)
    # Summed in a fixed order, so that the order of the list does not change the last bit.
    order = np.argsort(shares[past:])
    by_time = np.bincount(places[order], shares[past:][order], len(times))
    known = (*shares[:past].tolist(), float(by_time[0]))
    live = (by_time > 1e-18) & (times > 0)
    if not live.any():
        return known, 0.0, None
    share = math.fsum(by_time[live])
    future = by_time[live] / (1.0 if geometric else share)
    return known, share, Averaging(Schedule(tuple(times[live].tolist())), tuple(future.tolist()))
