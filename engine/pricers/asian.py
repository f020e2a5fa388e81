"""Asian options with a fixed strike: what is already fixed moves into the strike."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from engine.analytic.options import Option
from engine.core.grid import Averaging, Schedule
from engine.payoffs.asian import Asian
from engine.payoffs.dates import count_of, distinct_times
from engine.pricers.average_option import AverageOption
from engine.pricers.averaged import AveragePricer


class AsianPricer(AveragePricer[Asian]):
    @property
    def footprint(self) -> int:
        return count_of(self.payoff.fixings or 1)

    def stretched(self, pace: float) -> Asian:
        asian = self.payoff
        return replace(asian, past_years=asian.past_years / pace) if asian.past_years else asian

    @property
    def open_time(self) -> float:
        asian = self.payoff
        if asian.fixings is None or asian.floats:
            return asian.maturity
        past = len(asian.past_fixings or ())
        known, to_come, averaging = _split(
            asian.fixings, asian.maturity, asian.weights, past, False
        )
        if averaging is None:
            return 0.0
        times = np.array((0.0, *averaging.schedule.dates))
        exposures = averaging.exposures(times) * to_come / (to_come + known[-1])
        # An even average varies as the spot does over a third of its time.
        return min(asian.maturity, 3 * float(np.sum(exposures**2 * np.diff(times))))

    def on_average(self) -> AverageOption:
        asian, underlying, strike = self.payoff, self.underlying, self.payoff.strike or 0.0
        geometric = asian.average == "geometric"
        if asian.fixings is None:
            past, whole = asian.past_years or 0.0, (asian.past_years or 0.0) + asian.maturity
            known: Sequence[float] = ((asian.past_average or 0.0) if past else underlying.today,)
            to_come = asian.maturity / whole if whole else 0.0
            weights: Sequence[float] = (1 - to_come,)
            continuous = Averaging(Schedule((asian.maturity,)), None, to_come if geometric else 1.0)
            averaging = continuous if to_come else None
        else:
            known = (*(asian.past_fixings or ()), underlying.today)
            weights, to_come, averaging = _split(
                asian.fixings, asian.maturity, asian.weights, len(known) - 1, geometric
            )
        if not geometric:
            fixed = math.fsum(w * value for w, value in zip(weights, known, strict=True))
            strike -= fixed + to_come * underlying.shift
            option = Option(asian.option, to_come * underlying.scale, strike)
            return AverageOption(underlying, option, averaging)
        fixed = math.prod(value**w for w, value in zip(weights, known, strict=True))
        if averaging is None:
            return AverageOption(underlying, Option(asian.option, 0.0, strike - fixed), None)
        option = Option(asian.option, fixed * underlying.scale**to_come, strike)
        return AverageOption(underlying, option, averaging, geometric=True)


@lru_cache(maxsize=32)
def _split(
    fixings: int | Sequence[float],
    maturity: float,
    weights: Sequence[float] | None,
    past: int,
    geometric: bool,
) -> tuple[tuple[float, ...], float, Averaging | None]:
    """The weights of the past fixings and of today's spot; the future's weight; and its average."""
    times, places = distinct_times(fixings, maturity)
    fractions = np.ones(past + len(places)) if weights is None else np.array(weights) / max(weights)
    fractions /= math.fsum(fractions)
    # Summed in a fixed order, so that the order of the list does not change the last bit.
    order = np.argsort(fractions[past:])
    by_time = np.bincount(places[order], fractions[past:][order], len(times))
    known = (*fractions[:past].tolist(), float(by_time[0]))
    live = (by_time > 1e-18) & (times > 0)
    if not live.any():
        return known, 0.0, None
    to_come = math.fsum(by_time[live])
    future = by_time[live] / (1.0 if geometric else to_come)
    return known, to_come, Averaging(Schedule(tuple(times[live].tolist())), tuple(future.tolist()))
