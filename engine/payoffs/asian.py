"""Asian options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from engine.analytic.options import Option
from engine.core.errors import InvalidInput, check_choice, check_number, check_together
from engine.core.grid import Averaging, Schedule
from engine.core.results import Reference
from engine.estimator.expectation import Expectation
from engine.models.base import Model, Underlying
from engine.payoffs.averaged import AveragedPayoff, Terms
from engine.payoffs.base import Method
from engine.payoffs.dates import Dates, checked_dates, count_of, distinct_times, first_of, listed
from engine.payoffs.european import European
from engine.payoffs.floating_strike import FloatingStrike


@dataclass(frozen=True, kw_only=True)
class Asian(AveragedPayoff):
    """A European's four options, on the `arithmetic` or `geometric` average.

    `fixings` is None for the continuous average, a count n for the times iT/n with i = 1..n, or
    the times themselves, in [0, T] and in any order. `past_fixings` are prices already fixed.
    `weights` has one entry for each fixing, past ones first, and is scaled to sum to 1. A
    continuous average that has begun stands at `past_average` after `past_years`.

    If `strike_type` is `floating`, there is no strike: the option is on the price at maturity less
    the average.
    """

    average: str = "arithmetic"
    fixings: Dates = None
    past_fixings: Sequence[float] | None = None
    weights: Sequence[float] | None = None
    strike_type: str = "fixed"
    past_average: float | None = None
    past_years: float | None = None

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("average", self.average, ("arithmetic", "geometric"))
        object.__setattr__(self, "fixings", checked_dates("fixings", self.fixings, self.maturity))
        self._freeze("past_fixings")
        self._freeze("weights", low=0)
        self._check_past_average()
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

    def _check_strike(self) -> None:
        check_choice("strike_type", self.strike_type, ("fixed", "floating"))
        if not self._floats:
            super()._check_strike()
        elif self.strike is not None:
            raise InvalidInput(
                "strike", "has no meaning when the average is the strike; leave it out"
            )

    def _check_past_average(self) -> None:
        if self.past_average is None and self.past_years is None:
            return
        if self.fixings is not None:
            field = "past_years" if self.past_average is None else "past_average"
            raise InvalidInput(
                field, "is for a continuous average; with `fixings`, give `past_fixings`"
            )
        check_together(self, "past_average", "past_years")
        check_number("past_average", self.past_average)
        check_number("past_years", self.past_years, 0)

    @property
    def _floats(self) -> bool:
        return self.strike_type == "floating"

    @property
    def stated_prices(self) -> dict[str, float | None]:
        return super().stated_prices | {
            "The lowest of past_fixings": min(self.past_fixings or (0,)),
            "The highest of past_fixings": max(self.past_fixings or (0,)),
            "past_average": self.past_average,
        }

    @property
    def is_linear(self) -> bool:
        return super().is_linear and self.average == "arithmetic"

    @property
    def footprint(self) -> int:
        return count_of(self.fixings or 1)

    def _floating(self, model: Model) -> FloatingStrike:
        terms = self.unfolded_terms(model)
        return FloatingStrike(terms, self.maturity, self.discount(model))

    def _struck(self, model: Model) -> European | None:
        """The European that a floating strike becomes once the average is fixed."""
        terms = self.unfolded_terms(model)
        if terms.averaging is not None:
            return None
        shared = {f.name: getattr(self, f.name) for f in fields(European)}
        shared["strike"] = -terms.option.strike
        return European(**shared)

    def expectation(self, model: Model, method: Method) -> Expectation:
        if not self._floats:
            return super().expectation(model, method)
        if european := self._struck(model):
            return european.expectation(model, method)
        return self._floating(model).expectation(model, method, self._floating(method.guide))

    def reference(self, model: Model) -> Reference | None:
        if not self._floats:
            return super().reference(model)
        european = self._struck(model)
        return european.reference(model) if european else self._floating(model).reference()

    def bounds(self, model: Model) -> tuple[float, float]:
        if not self._floats:
            return super().bounds(model)
        return 0.0 if self.option in ("call", "put") else -math.inf, math.inf

    def stretched(self, pace: float) -> Self:
        return replace(self, past_years=self.past_years / pace) if self.past_years else self

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        if self.fixings is None:
            return 0.0, latest
        return earliest, min(latest, first_of(self.fixings, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        today = model.underlying(self.underlying, self.basket_weights).today
        if self.fixings is None:
            past = (self.past_years or 0.0) + years
            if not (self.maturity and past):
                return {}
            old, share = today if self.past_average is None else self.past_average, years / past
            geometric = self.average == "geometric"
            mean = old * (today / old) ** share if geometric else old + share * (today - old)
            return {"past_average": mean, "past_years": past}
        times, past_fixings = np.array(listed(self.fixings, self.maturity)), self.past_fixings or ()
        terms = {
            "fixings": (times[times > 0] - years).tolist(),
            "past_fixings": (*past_fixings, *[today] * int(np.sum(times == 0))),
        }
        if self.weights is not None:
            old_weights, new = np.split(np.array(self.weights), [len(past_fixings)])
            terms["weights"] = np.concatenate(
                (old_weights, new[times == 0], new[times > 0])
            ).tolist()
        return terms

    def check(self, model: Model) -> None:
        super().check(model)
        positive = model.underlying(self.underlying, self.basket_weights).positive
        if self.average == "geometric" and not positive:
            raise InvalidInput(
                "average", "must be arithmetic, since this underlying can be negative"
            )
        if positive and self.past_average is not None and self.past_average <= 0:
            raise InvalidInput("past_average", "is a price, so must be greater than 0")
        for index, fixing in enumerate(self.past_fixings or ()):
            if positive and fixing <= 0:
                raise InvalidInput(f"past_fixings.{index}", "is a price, so must be greater than 0")

    @property
    def _open_time(self) -> float:
        if self.fixings is None or self._floats:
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
            past, whole = self.past_years or 0.0, (self.past_years or 0.0) + self.maturity
            known: Sequence[float] = ((self.past_average or 0.0) if past else underlying.today,)
            share = self.maturity / whole if whole else 0.0
            weights: Sequence[float] = (1 - share,)
            continuous = Averaging(Schedule((self.maturity,)), None, share if geometric else 1.0)
            averaging = continuous if share else None
        else:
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
