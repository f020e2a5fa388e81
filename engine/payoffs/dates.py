"""Fixing and monitoring times: absent for continuous, a count, or a list."""

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import check_count, check_number

Dates = int | Sequence[float] | None

_SAME_TIME = 1e-12  # relative to the maturity: closer times differ by rounding alone


def checked_dates(field: str, dates: Dates, maturity: float) -> Dates:
    if dates is None:
        return None
    if isinstance(dates, Real):
        check_count(field, cast(int, dates), 1)
        return dates
    times = cast(Sequence[float], dates)
    for index, time in enumerate(times):
        check_number(f"{field}.{index}", time, 0, maturity * (1 + _SAME_TIME))
    return tuple(map(float, times))


def count_of(dates: int | Sequence[float]) -> int:
    return len(dates) if isinstance(dates, Sequence) else dates


def distinct_times(dates: int | Sequence[float], maturity: float) -> tuple[Floats, np.ndarray]:
    """The distinct times in order, always led by 0, and the place of each date among them."""
    listed = isinstance(dates, Sequence)
    times = np.array(dates, float) if listed else np.linspace(0, maturity, count_of(dates) + 1)[1:]
    times[times > maturity * (1 - _SAME_TIME)] = maturity
    ordered = np.unique(np.append(0.0, times))
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_TIME * maturity]
    return distinct, np.searchsorted(distinct, times, side="right") - 1
