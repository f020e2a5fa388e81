"""Term structures of interest rates and dividend yields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_number, checked_numbers


@dataclass(frozen=True, kw_only=True)
class Curve:
    """Continuously compounded zero `rates`, or `discounts`, at increasing `times` in years.

    The logarithm of the discount factor is linear between 0 and the times, and the last forward
    rate goes on beyond them.
    """

    times: Sequence[float]
    rates: Sequence[float] | None = None
    discounts: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.rates is None) == (self.discounts is None):
            raise InvalidInput("rates", "or `discounts` is required, and not both")
        name = "discounts" if self.rates is None else "rates"
        times, values = (
            checked_numbers("times", self.times, 0),
            checked_numbers(name, getattr(self, name)),
        )
        object.__setattr__(self, "times", times)
        object.__setattr__(self, name, values)
        if len(values) != len(times):
            raise InvalidInput(name, f"needs {len(times)} entries: one for each time")
        if not (times and times[-1] > 0):
            raise InvalidInput("times", "needs at least one time after today")
        for index in (np.diff(times) <= 0).nonzero()[0][:1]:
            message = "is not after the time before it; list the curve in order, each time once"
            raise InvalidInput(f"times.{index + 1}", message)
        for index, discount in enumerate(self.discounts or ()):
            if discount <= 0 or (times[index] == 0 and discount != 1):
                message = "must be greater than 0, and 1 for today: it is the value of 1 paid then"
                raise InvalidInput(f"discounts.{index}", message)

    def __hash__(self) -> int:
        return hash((len(self.times), self.times[-1], (self.rates or self.discounts or ())[-1]))

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        times = np.array(self.times)
        accrued = -np.log(self.discounts or ()) if self.rates is None else times * self.rates
        return np.append(0.0, times[times > 0]), np.append(0.0, accrued[times > 0])

    @property
    def knots(self) -> Floats:
        """The times after today at which the forward rate can change."""
        return self._knots[0][1:-1]

    @cached_property
    def forwards(self) -> Floats:
        return np.diff(self._knots[1]) / np.diff(self._knots[0])

    @cached_property
    def is_flat(self) -> bool:
        return bool(np.ptp(self.forwards) < 1e-13)

    def accrued(self, times: Floats | float) -> Floats:
        """∫r dt from today."""
        knots, accrued = self._knots
        beyond = np.maximum(np.subtract(times, knots[-1]), 0) * self.forwards[-1]
        return np.asarray(np.interp(times, knots, accrued) + beyond)


Rate = float | Curve


def check_rate(field: str, rate: Rate) -> None:
    if not isinstance(rate, Curve):
        check_number(field, rate)


@lru_cache(maxsize=64)
def _flat(rate: float) -> Curve:
    return Curve(times=(1.0,), rates=(rate,))


def as_curve(rate: Rate) -> Curve:
    return rate if isinstance(rate, Curve) else _flat(rate)


def accrued(rate: Rate, time: float) -> float:
    return float(rate.accrued(time)) if isinstance(rate, Curve) else rate * time


def _through(times: Floats, accruals: Floats) -> Curve:
    return Curve(times=times.tolist(), rates=(accruals / times).tolist())


def _later_times(curve: Curve) -> Floats:
    return np.array([time for time in curve.times if time > 0])


def shifted(rate: Rate, shift: float) -> Rate:
    if not isinstance(rate, Curve):
        return rate + shift
    times = _later_times(rate)
    return _through(times, rate.accrued(times) + shift * times)


def faster(rate: Rate, pace: float) -> Rate:
    """On a clock that runs at this pace."""
    if not isinstance(rate, Curve):
        return rate * pace
    times = _later_times(rate)
    return _through(times / pace, rate.accrued(times))


def aged(rate: Rate, years: float) -> Rate:
    """Each date keeps its forward rate. `years` is before the first knot, and may be negative."""
    if not isinstance(rate, Curve) or not len(rate.knots):
        return rate
    times = _later_times(rate)
    return _through(times - years, rate.accrued(times) - years * rate.forwards[0])
