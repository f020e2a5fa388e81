"""What an autocallable note pays on one path, with its Gaussian direction z integrated out."""

from typing import NamedTuple

import numpy as np

from engine.analytic.options import Option
from engine.core.arrays import Floats, running_minimum
from engine.core.interrupt import checkpoint
from engine.estimator.smoothing import chance, option_between, over_rows
from engine.kernels.compiler import DoubleRow, Row, Table, kernel
from engine.kernels.elementary import normal_cdf
from engine.models.prices import Prices
from engine.paths.corridor import SurvivalRange
from engine.paths.thresholds import FAR, LogPriceGivenZ

_CACHED = 2**13  # dates times paths, worked on at a time


class Cash(NamedTuple):
    """What the payments need. Sums are fractions of the notional."""

    discounts: tuple[float, ...]
    coupons: tuple[float, ...]  # the first has any that were missed before today
    memory: bool


class Redemption(NamedTuple):
    """What a note that is never called pays beside its notional. Each option has its quantity."""

    if_knocked_in: tuple[tuple[float, Option], ...]
    otherwise: float
    in_any_case: tuple[tuple[float, Option], ...]


def payments(
    calls: Table,
    coupons: Table,
    protected: SurvivalRange,
    final: LogPriceGivenZ,
    knocked_in: bool,
    cash: Cash,
    prices: Prices,
    maturity: float,
    redemption: Redemption,
) -> Floats:
    """The dates partition z: the note is called on the first whose threshold is below it."""
    dates, paths = calls.shape
    discounts, paid, lowest = np.array(cash.discounts), np.zeros(paths), np.empty_like(calls[0])
    amounts = np.array(cash.coupons, calls.dtype)
    size = max(64, _CACHED // dates // 64 * 64)
    scratch = np.empty((dates + 3, size), calls.dtype)
    for start in range(0, paths, size):
        checkpoint()
        part = slice(start, start + size)
        _add_cash(
            discounts,
            any(cash.coupons),
            amounts,
            cash.memory,
            start,
            calls,
            coupons,
            scratch,
            lowest[part],
            paid[part],
        )
    never_called = lowest[None]
    exposed = never_called if knocked_in else np.minimum(never_called, protected.low)
    options = [(never_called, *each) for each in redemption.in_any_case]
    if knocked_in or protected.low.max() > -FAR:
        options += [(exposed, *each) for each in redemption.if_knocked_in]
    for below, quantity, option in options:
        paid += (
            discounts[-1] * quantity * option_between(final, -FAR, below, prices, maturity, option)
        )
    if redemption.otherwise and not knocked_in:
        kept = chance(exposed, np.repeat(never_called, len(exposed), axis=0))
        paid += discounts[-1] * redemption.otherwise * over_rows(kept)
    return paid


@kernel
def _add_cash(
    discounts: DoubleRow,
    has_coupons: bool,
    amounts: Row,
    memory: bool,
    start: int,
    calls: Table,
    coupons: Table,
    scratch: Table,
    lowest: Row,
    paid: DoubleRow,
) -> None:
    """The coupons and the notional, for the paths from `start` on.

    Each event is that z is below a threshold, so the chance of two together is the smaller one's.
    """
    paths, dates = len(paid), len(calls)
    alive, unpaid, due_now, owed = scratch[dates], scratch[dates + 1], scratch[dates + 2], scratch
    for p in range(paths):
        alive[p], lowest[p] = 1.0, FAR
    for n, discount in enumerate(discounts):
        call_at, coupon_at = calls[n, start:], coupons[n, start:]
        if has_coupons:
            for p in range(paths):
                unpaid[p], owed[n, p], due_now[p] = normal_cdf(coupon_at[p]), 1.0, 0.0
            for j in range(0 if memory else n, n + 1):  # each coupon that may still be owed
                amount = amounts[j]
                for p in range(paths):
                    due = min(owed[j, p], alive[p])
                    owed[j, p] = min(due, unpaid[p])
                    due_now[p] += amount * (due - owed[j, p])
            for p in range(paths):
                paid[p] += discount * due_now[p]
        for p in range(paths):
            lowest[p] = min(lowest[p], call_at[p])
            never_called = normal_cdf(lowest[p])
            paid[p] += discount * (np.float64(alive[p]) - never_called)
            alive[p] = never_called
    for p in range(paths):
        paid[p] += discounts[-1] * alive[p]


def outcomes(calls: Table, protected: SurvivalRange, strike: Table, knocked_in: bool) -> Floats:
    """The chances of a call on each date, and then of a loss."""
    lowest = running_minimum(calls)
    lost = np.minimum(lowest[-1], strike if knocked_in else np.minimum(strike, protected.low))
    alive, values = chance(None, lowest), np.empty((len(calls) + 1, calls.shape[1]), calls.dtype)
    values[0], values[1:-1], values[-1] = (
        1 - alive[0],
        alive[:-1] - alive[1:],
        over_rows(chance(None, lost)),
    )
    return values


def certain(x: Floats, chances: tuple[float, ...]) -> Floats:
    return np.outer(chances, np.ones_like(x))
