"""Payoffs on an interval of the normal z that a `Preintegrating` scheme leaves to integrate."""

import numpy as np

from engine.analytic.options import Option
from engine.core.arrays import Floats
from engine.kernels.compiler import DoubleRow, Real, Row, Table, formula, kernel
from engine.kernels.elementary import exp, normal_cdf, normal_quantile
from engine.kernels.instructions import like, pick
from engine.models.prices import Prices, combined
from engine.paths.thresholds import FAR, LogPriceGivenZ


@formula
def _between(low: float, high: float) -> float:
    """The chance of low < z < high, from the nearer tail so that a small one keeps its digits."""
    sign = pick(low + high > 0.0, like(low, -1.0), 1.0)
    return max(sign * (normal_cdf(sign * high) - normal_cdf(sign * low)), 0.0)


def chance(low: Table | None, high: Table) -> Table:
    """Of low < z < high. With no `low`, that is Φ."""
    out = np.empty_like(high)
    _chances(high[:0] if low is None else low, high, out)
    return out


@kernel
def _chances(low: Table, high: Table, out: Table) -> None:
    for row in range(len(out)):
        for p in range(out.shape[1]):
            out[row, p] = (
                _between(low[row, p], high[row, p]) if len(low) else normal_cdf(high[row, p])
            )


def _filled(end: Table | float, other: Table | float) -> Table:
    return end if isinstance(end, np.ndarray) else np.full_like(other, end)


def over_rows(values: Table) -> Floats:
    """The mean over the fine paths that a `SurvivalRange` follows."""
    return np.asarray(values[0] if len(values) == 1 else values.mean(axis=0))


def option_between(
    final: LogPriceGivenZ,
    low: Table | float,
    high: Table | float,
    prices: Prices,
    time: float,
    option: Option,
) -> Floats:
    """The mean of a call's or a put's payout at `time`, where low < z < high. Over their rows."""
    (centre, slope, drawn, _), (scales, cushions) = final, prices.along(np.array([time]))
    lows, highs, total = _filled(low, high), _filled(high, low), np.zeros(len(drawn))
    scratch = np.zeros((3, len(drawn)), drawn.dtype)
    for start, end in zip(lows, highs, strict=True):
        if prices.is_single:
            strike = option.strike - option.scale * cushions.item()
            own = Option(option.kind, option.scale * scales.item(), strike)
            terms = own.sign, own.scale, own.strike, own.log_strike
            _add_on_one(*terms, centre[0], slope[0], start, end, scratch, total)
        else:
            scale, cushion = (
                np.array(option.scale * each[0], drawn.dtype) for each in (scales, cushions)
            )
            _add_on_several(
                option.sign,
                option.strike,
                prices.code,
                scale,
                cushion,
                centre,
                slope,
                drawn,
                start,
                end,
                scratch,
                total,
            )
    return total / len(lows)


@kernel
def _add_on_one(
    sign: Real,
    scale: float,
    strike: float,
    log_strike: Real,
    centre: Row,
    slope: Row,
    low: Row,
    high: Row,
    scratch: Table,
    total: DoubleRow,
) -> None:
    """Black's formula, on the part of the interval that is in the money."""
    far, start, end, cash = like(sign, FAR), scratch[0], scratch[1], scratch[2]
    for p in range(len(total)):
        at_strike = min(max((log_strike - centre[p]) / slope[p], -far), far)
        start[p] = pick(sign > 0.0, max(low[p], at_strike), low[p])
        end[p] = pick(sign > 0.0, high[p], min(high[p], at_strike))
        cash[p] = _between(start[p], end[p])
    for p in range(len(total)):
        forward = exp(centre[p] + 0.5 * slope[p] * slope[p])
        asset = forward * _between(start[p] - slope[p], end[p] - slope[p])
        total[p] += sign * (scale * asset - strike * cash[p])


@kernel
def _add_on_several(
    sign: Real,
    strike: Real,
    code: int,
    scales: Row,
    cushions: Row,
    centre: Table,
    slope: Table,
    drawn: Row,
    low: Row,
    high: Row,
    scratch: Table,
    total: DoubleRow,
) -> None:
    """The payout does not jump, so it is enough to move the path's own z into the interval."""
    inside, z, value = scratch[0], scratch[1], scratch[2]
    for p in range(len(total)):
        inside[p] = _between(low[p], high[p])
    for p in range(len(total)):
        z[p] = min(normal_cdf(low[p]) + normal_cdf(drawn[p]) * inside[p], 1.0)
    for p in range(len(total)):
        z[p] = min(max(normal_quantile(z[p]), low[p]), high[p])
    for i in range(len(scales)):
        scale, cushion = scales[i], cushions[i]
        for p in range(len(total)):
            holding = scale * exp(centre[i, p] + slope[i, p] * z[p]) + cushion
            value[p] = pick(i == 0, holding, combined(code, value[p], holding))
    for p in range(len(total)):
        total[p] += inside[p] * max(sign * (value[p] - strike), 0.0)
