"""Warnings about figures that are valid, but almost surely in the wrong unit."""

from collections.abc import Iterator

from engine.core.results import Notice

_MOST_VARIANCE = 2.5  # a volatility of 158%
_MOST_RATE = 0.5
_MOST_SIGMA = 10.0
_MOST_COUPON = 0.5
_MOST_RETURN = 1.0
_MOST_YEARS = 40.0


def implausible(field: str, value: float, taken_as: str, advice: str) -> Notice:
    return Notice("implausible_input", f"{field} is {value:g}, which is {taken_as}. {advice}.")


def doubt_variance(field: str, value: float) -> Iterator[Notice]:
    if value > _MOST_VARIANCE:
        advice = (
            f"For a volatility of {value:g}%, give the variance {(value / 100) ** 2:g}; for a "
            f"variance of {value:g}%, give {value / 100:g}"
        )
        yield implausible(field, value, f"a volatility of {value**0.5:.0%}", advice)


def doubt_rate(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_RATE:
        yield _percent(field, value)


def doubt_volatility(field: str, value: float) -> Iterator[Notice]:
    if value**2 > _MOST_VARIANCE:
        yield _percent(field, value)


def doubt_sigma(field: str, value: float) -> Iterator[Notice]:
    if value >= _MOST_SIGMA:
        yield _percent(field, value)


def doubt_coupon(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_COUPON:
        yield implausible(
            field, value, f"{value:.0%}", f"For {value:g} percent, give {value / 100:g}"
        )


def doubt_return(field: str, value: float) -> Iterator[Notice]:
    if abs(value) >= _MOST_RETURN and value != -1:
        yield implausible(
            field, value, f"{value:.0%}", f"For {value:g} percent, give {value / 100:g}"
        )


def doubt_years(field: str, value: float) -> Iterator[Notice]:
    if value > _MOST_YEARS:
        advice = f"For {value:g} days, give {value / 365:.4g}; for months, {value / 12:.4g}"
        yield implausible(field, value, f"{value:g} years", advice)


def _percent(field: str, value: float) -> Notice:
    advice = f"For {value:g} percent, give {value / 100:g}"
    return implausible(field, value, f"{value:.0%} a year", advice)
