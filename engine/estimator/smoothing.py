"""Payoffs on an interval of the normal z that a `Preintegrating` scheme leaves to integrate."""

import numpy as np
from scipy.special import ndtr, ndtri

from engine.analytic.options import Option, payout
from engine.core.arrays import Floats, capped_exp
from engine.models.prices import Prices
from engine.paths.thresholds import FAR, LogPriceGivenZ


def chance(low: Floats | float, high: Floats | float) -> Floats:
    """Of low < z < high, from the nearer tail so that a small chance keeps its digits."""
    sign = np.where(np.add(low, high) > 0, -1.0, 1.0)
    return np.asarray(np.maximum(sign * (ndtr(sign * high) - ndtr(sign * low)), 0.0))


def over_rows(values: Floats) -> Floats:
    """The mean over the fine paths that an `SurvivalRange` follows."""
    return np.asarray(values.mean(axis=0)) if values.ndim > 1 else values


def option_between(
    line: LogPriceGivenZ,
    low: Floats | float,
    high: Floats | float,
    prices: Prices,
    time: float,
    option: Option,
) -> Floats:
    """The mean of a call's or a put's payout at `time`, where low < z < high."""
    centre, slope, drawn = line
    if not prices.is_single:
        # The payout does not jump, so it is enough to move the path's own z into the interval.
        inside = chance(low, high)
        z = ndtri(np.minimum(ndtr(low) + ndtr(drawn) * inside, 1.0)).clip(low, high)
        return inside * payout(prices.at(time, centre + slope * z), option)
    scale, cushion = (option.scale * each.item() for each in prices.along(np.array([time])))
    own = Option(option.kind, scale, option.strike - cushion)
    strike = np.clip((own.log_strike - centre) / slope, -FAR, FAR)
    low, high = (np.maximum(low, strike), high) if own.sign > 0 else (low, np.minimum(high, strike))
    forward = scale * capped_exp(centre + 0.5 * slope * slope)
    return own.sign * (forward * chance(low - slope, high - slope) - own.strike * chance(low, high))
