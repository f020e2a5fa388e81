"""Warnings about figures that are valid, but almost surely in the wrong unit."""

import math
from collections.abc import Iterator

from engine.core.results import Notice

_MOST_VARIANCE = 2.5  # a volatility of 158%
_MOST_RATE = 0.5
_MOST_SPREAD = 0.2
_MOST_SIGMA = 10.0
_MOST_COUPON = 0.5
_MOST_RETURN = 1.0
_MOST_YEARS = 40.0
_LEAST_LEVEL = 0.05  # the highest level that is accepted, divided by 100 once too often
_LEAST_RETURN = 0.001
_LEAST_COUPON = 0.002  # a year
_ABSURD_RATIO = 25.0  # of a price to the spot, in any model
_FAR_RATIO, _FAR_DEVIATIONS = 4.0, 5.0  # a price must be beyond both


def implausible(field: str, value: float, taken_as: str, advice: str) -> Notice:
    return Notice("implausible_input", f"{field} is {value:g}, which is {taken_as}. {advice}.")


def warn_of_variance(field: str, value: float) -> Iterator[Notice]:
    if value > _MOST_VARIANCE:
        advice = (
            f"For a volatility of {value:g}%, give the variance {(value / 100) ** 2:g}; for a "
            f"variance of {value:g}%, give {value / 100:g}"
        )
        yield implausible(field, value, f"a volatility of {value**0.5:.0%}", advice)


def warn_of_rate(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_RATE:
        yield _percent(field, value)


def warn_of_spread(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_SPREAD:
        yield _percent(field, value)


def warn_of_volatility(field: str, value: float) -> Iterator[Notice]:
    if value**2 > _MOST_VARIANCE:
        yield _percent(field, value)


def warn_of_sigma(field: str, value: float) -> Iterator[Notice]:
    if value >= _MOST_SIGMA:
        yield _percent(field, value)


def warn_of_coupon(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_COUPON:
        yield implausible(
            field, value, f"{value:.0%}", f"For {value:g} percent, give {value / 100:g}"
        )


def warn_of_return(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_RETURN and value != -1:
        yield implausible(
            field, value, f"{value:.0%}", f"For {value:g} percent, give {value / 100:g}"
        )


def warn_of_level(field: str, value: float | None) -> Iterator[Notice]:
    """Of a fraction of the initial price."""
    return _too_small(field, value, _LEAST_LEVEL)


def warn_of_return_bound(field: str, value: float | None) -> Iterator[Notice]:
    yield from warn_of_return(field, value or 0)
    yield from _too_small(field, value, _LEAST_RETURN)


def warn_of_small_coupon(field: str, value: float, period: float) -> Iterator[Notice]:
    return _too_small(field, value, _LEAST_COUPON * period)


def _too_small(field: str, value: float | None, least: float) -> Iterator[Notice]:
    if value and abs(value) < least:
        advice = f"For {100 * value:.0%}, give {100 * value:g}; for none, give 0"
        yield implausible(field, value, f"{100 * value:g}%", advice)


def warn_of_price(field: str, value: float | None, spot: float, move: float) -> Iterator[Notice]:
    """Of a strike, a barrier or a past price. `move` is the log-price's standard deviation."""
    if not value or value < 0 or spot <= 0:
        return
    distance = abs(math.log(value) - math.log(spot))
    far = max(math.log(_FAR_RATIO), _FAR_DEVIATIONS * move)
    if distance > min(far, math.log(_ABSURD_RATIO)):
        advice = "Give a price, in the unit of `s0`"
        for fraction in (value, value / 100):
            if 1 / _FAR_RATIO < fraction < _FAR_RATIO:
                advice += f": for {100 * fraction:g}% of the spot, give {fraction * spot:g}"
        yield implausible(field, value, f"far from the spot, {spot:g}", advice)


def struck_anew(sign: str, field: str, taken_as: str, advice: str) -> Notice:
    """For a trade that shows a `sign` of having begun, but lacks the `field` that says how."""
    message = f"It has begun ({sign}), but `{field}` is absent, so {taken_as}. {advice}."
    return Notice("implausible_input", message)


def warn_of_years(field: str, value: float) -> Iterator[Notice]:
    if value > _MOST_YEARS:
        advice = f"For {value:g} days, give {value / 365:.4g}; for months, {value / 12:.4g}"
        yield implausible(field, value, f"{value:g} years", advice)


def _percent(field: str, value: float) -> Notice:
    advice = f"For {value:g} percent, give {value / 100:g}"
    return implausible(field, value, f"{value:.0%} a year", advice)
