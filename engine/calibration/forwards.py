"""The curves r and q that carry the forwards and discounts of put-call parity."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.calibration.parity import Discount, Pairs, pairs_of
from engine.calibration.quotes import Quotes
from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.core.results import Notice
from engine.market.curves import Curve, Rate, accrued, as_curve
from engine.market.forward import Forward

_MOST_EXPIRIES = 500
_SOLID = 3  # pairs: enough to outvote a stale one
_SETTLEMENT = 3e-4  # a discount's least error: a few days' interest
_USABLE = 0.01  # a rate's standard error
_SHORT = 0.2  # years
_WANDER = 0.015  # of the zero rate, over a year of maturity
_BENT = 0.01  # between the rates of low strikes and of high ones, where puts are American
_SEASON = 0.25  # years: forwards that span less say nothing of the yield beyond them
_STALE = 0.003  # how far the spot may be out, beyond the doubt in the yield to the first expiry
_UNKNOWN_YIELD, _UNEVEN_YIELD = 0.04, 0.015  # that doubt, without and with a later yield to go by
_STEEP, _STEEPEST = 0.45, 0.95  # yields: short of what a price warns of, and of what it refuses

_Slope = tuple[Pairs, Discount | None]


class Market(NamedTuple):
    forward: Forward
    notices: tuple[Notice, ...] = ()


def implied_market(quotes: Quotes, given: Forward, *, keep_r: bool) -> Market | None:
    """None if no expiry has calls and puts that obey parity."""
    slopes = _expiries(quotes)
    if not slopes:
        return None
    notices = []
    if low_strikes := _without_early_exercise(slopes):
        slopes = low_strikes
        message = (
            "Puts in the money are dearer than parity allows, as American ones are. The quotes "
            "are taken as European, and the forwards from strikes below the money."
        )
        advice = "" if keep_r else " Give r: the rate that they imply is too low."
        notices.append(Notice("early_exercise", message + advice))
    r = given.r if keep_r else _rates(slopes)
    if r is None:
        message = "The expiries are too short, or too thinly quoted, to imply a rate, so r is 0."
        notices.append(Notice("not_implied", f"{message} Give r before pricing far beyond them."))
        r = given.r
    years, forwards = np.array([_forward(pairs, own, r) for pairs, own in slopes]).T
    if not (real := forwards > 0).any():
        return None
    market = _carrying(replace(given, r=r), years[real], forwards[real])
    return market and market._replace(notices=(*market.notices, *notices))


def _forward(pairs: Pairs, own: Discount | None, r: Rate) -> tuple[float, float]:
    """Where a call is worth its put. A rate that the quotes contradict must not move that."""
    checkpoint()
    discount = math.exp(-accrued(r, pairs.years))
    if own and abs(own.factor - discount) > 3 * own.error:
        discount = own.factor
    return pairs.years, pairs.forward(discount)


def _expiries(quotes: Quotes) -> list[_Slope]:
    every = sorted(pairs_of(quotes), key=lambda pairs: -len(pairs.strikes))[:_MOST_EXPIRIES]
    found = []
    for pairs in [pairs for pairs in every if len(pairs.strikes) >= _SOLID] or every:
        checkpoint()
        discount, bound = pairs.discount(), math.exp(0.15 + 0.4 * min(pairs.years, 10))
        # Prices in another unit than the strikes have a slope that is no discount.
        if discount is None or 1 / bound < discount.factor < bound:
            found.append((pairs, discount))
    return sorted(found, key=lambda each: each[0].years)


def _without_early_exercise(slopes: Sequence[_Slope]) -> list[_Slope] | None:
    """The low strikes alone, if high strikes' puts show a premium for exercise."""
    lows, bends = [], []
    for pairs, discount in slopes:
        checkpoint()
        below, low, high = pairs, None, None
        if discount and pairs.years > _SHORT:
            below, above = pairs.sides(pairs.forward(discount.factor))
            low, high = below.discount(), above.discount()
        if low and high:
            bend = high.factor - low.factor
            bends.append(bend > max(_BENT * pairs.years, 2 * math.hypot(low.error, high.error)))
        lows.append((below if low else pairs, low))
    return lows if 2 * sum(bends) > len(bends) else None


def _rates(slopes: Sequence[_Slope]) -> Curve | None:
    """Zero rates as a random walk in maturity, so that a vague one leans on its neighbours."""
    usable = [
        (pairs.years, rate, error)
        for pairs, discount in slopes
        if discount and discount.factor > 0
        if (error := math.hypot(discount.error, _SETTLEMENT) / pairs.years) < _USABLE
        if abs(rate := -math.log(discount.factor) / pairs.years) < _STEEP
    ]
    if not usable:
        return None
    # A short expiry's slope errs by more than its scatter shows.
    years, rates, errors = np.array([row for row in usable if row[0] > _SHORT] or usable).T
    steps = np.diff(np.eye(len(years)), axis=0) / np.sqrt(np.diff(years) + 1e-6)[:, None] / _WANDER
    smooth = np.linalg.solve(np.diag(errors**-2) + steps.T @ steps, rates / errors**2)
    return _curve(years, smooth * years, smooth[-1])


def _curve(years: Floats, accruals: Floats, beyond: float) -> Curve:
    """With a last point of its own, as the rate between two close expiries must not go on."""
    times = np.append(years, years[-1] + (100 - years[-1]) / 100)
    accruals = np.append(accruals, accruals[-1] + beyond * (times[-1] - years[-1]))
    distinct = np.diff(times, prepend=0) > 0
    return Curve(times=times[distinct].tolist(), rates=(accruals / times)[distinct].tolist())


def _carrying(market: Forward, years: Floats, forwards: Floats) -> Market | None:
    """The market with the yield that gives these forwards, and with their spot if none can."""
    owed = np.log(replace(market, q=0.0).prices(years) / forwards)
    if not np.isfinite(owed).all():
        return None
    if (beyond := _long_yield(years, owed)) is None:
        beyond, doubt = float(as_curve(market.q).forwards[-1]), _UNKNOWN_YIELD
        gap = float(owed[0] - accrued(market.q, years[0]))
    else:
        gap, doubt = float(owed[0] - beyond * years[0]), _UNEVEN_YIELD
    spot = market.s0 * math.exp(-gap)
    steep, steep_if_moved = (np.sum(np.abs(each) > _STEEP * years) for each in (owed, owed - gap))
    moved = bool(steep_if_moved < steep)
    disagrees = moved or abs(gap) > _STALE + doubt * years[0]
    notices = tuple(_stale_spot(market.s0, spot, moved=moved)) if disagrees else ()
    if moved:
        market, owed = replace(market, s0=spot), owed - gap
    if not (sane := np.abs(owed / years) < _STEEPEST).any():
        return None
    years, forwards, owed = years[sane], forwards[sane], owed[sane]
    for _ in range(50):  # once, unless there are cash dividends, whose value depends on the yield
        market = replace(market, q=_curve(years, owed, beyond))
        misses = np.log(market.prices(years) / forwards)
        if not np.abs(misses).max() > 1e-13:
            break
        owed = owed + misses
    return Market(market, notices)


def _long_yield(years: Floats, accruals: Floats) -> float | None:
    """Over the later half of the expiries' span. The spot, which may be stale, does not enter."""
    if years[-1] - years[0] < _SEASON:
        return None
    start = (years <= max(years[0], min(years[-1] / 2, years[-1] - _SEASON))).nonzero()[0][-1]
    slope = (accruals[-1] - accruals[start]) / (years[-1] - years[start])
    return float(np.clip(slope, -_STEEP, _STEEP))


def _stale_spot(given: float, spot: float, *, moved: bool) -> Iterator[Notice]:
    outcome = (
        "No plausible yield bridges that, so the model's s0 is the implied one."
        if moved
        else "The model keeps s0, and its q makes up the difference by the first expiry."
    )
    message = (
        f"s0 is {given:.7g}, {given / spot - 1:+.2%} from the spot of {spot:.7g} that the nearest "
        f"forward implies, so it may be stale. {outcome} The forwards are the quotes' own."
    )
    yield Notice("spot_disagrees", message)
