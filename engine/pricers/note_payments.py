"""What an autocallable note pays on one path, with its Gaussian direction z integrated out."""

from typing import NamedTuple

import numpy as np

from engine.analytic.options import Option
from engine.core.arrays import Floats, running_minimum
from engine.core.interrupt import checkpoint
from engine.core.tables import rough_ndtr
from engine.estimator.smoothing import option_between, over_rows
from engine.models.prices import Prices
from engine.paths.corridor import SurvivalRange
from engine.paths.thresholds import FAR, LogPriceGivenZ


class Cash(NamedTuple):
    """What the payments need. Sums are shares of the notional."""

    discounts: tuple[float, ...]
    coupon: float
    memory: bool
    missed: int


def payments(
    calls: Floats,
    coupons: Floats,
    protected: SurvivalRange,
    strike: Floats,
    line: LogPriceGivenZ,
    knocked_in: bool,
    cash: Cash,
    prices: Prices,
    maturity: float,
    put: Option,
) -> Floats:
    """The dates partition z: the note is called on the first whose threshold is below it."""
    lowest = running_minimum(calls)
    # Before each date, and after the last.
    alive = np.vstack((np.ones(calls.shape[1]), rough_ndtr(lowest)))
    discounts = np.array(cash.discounts)
    paid = np.einsum("k,kn->n", discounts, alive[:-1] - alive[1:]) + discounts[-1] * alive[-1]
    if cash.coupon:
        paid += cash.coupon * _coupons(alive, rough_ndtr(coupons), cash)
    if knocked_in or protected.low.max() > -FAR:
        exposed = lowest[-1] if knocked_in else np.minimum(lowest[-1], protected.low)
        loss = option_between(line, -FAR, exposed, prices, maturity, put)
        paid -= discounts[-1] * over_rows(loss)
    return np.asarray(paid)


def _coupons(alive: Floats, unpaid: Floats, cash: Cash) -> Floats:
    """Their discounted number. `unpaid` is the chance of being below each date's coupon barrier."""
    if not cash.memory:
        return np.asarray(np.einsum("k,kn->n", cash.discounts, np.maximum(alive[:-1] - unpaid, 0)))
    # Date j's coupon is still owed where z is below a threshold. Row j is the chance of that.
    owed, total = np.ones_like(unpaid), np.zeros(unpaid.shape[1])
    counts = np.ones(len(unpaid))
    counts[0] += cash.missed
    for date, discount in enumerate(cash.discounts):
        checkpoint()
        due = np.minimum(owed[: date + 1], alive[date])
        np.minimum(due, unpaid[date], out=owed[: date + 1])
        due -= owed[: date + 1]
        total += discount * np.einsum("j,jn->n", counts[: date + 1], due)
    return total


def outcomes(
    calls: Floats,
    coupons: Floats,
    protected: SurvivalRange,
    strike: Floats,
    line: LogPriceGivenZ,
    knocked_in: bool,
) -> Floats:
    """Of a call on each date, and then of a loss."""
    lowest = running_minimum(calls)
    lost = np.minimum(lowest[-1], strike[0] if knocked_in else np.minimum(strike[0], protected.low))
    called = -np.diff(rough_ndtr(lowest), axis=0, prepend=1.0)
    return np.vstack((called, over_rows(rough_ndtr(lost))))


def certain(x: Floats, chances: tuple[float, ...]) -> Floats:
    return np.outer(chances, np.ones_like(x))
