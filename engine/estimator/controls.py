"""Control variates: functions of a path whose means the model gives in closed form."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from engine.analytic.laws import FinalLaw, Law, LogLaw, Tail
from engine.analytic.options import Gaussian, Option, lognormal_payout, normal_powers, payout
from engine.core.arrays import Floats
from engine.core.grid import Averaging
from engine.estimator.expectation import Control, Functional
from engine.models.base import Underlying
from engine.models.equity import EquityModel
from engine.models.stock_price import StockPrice
from engine.paths.averages import Average, ConditionalSum
from engine.paths.covariation import Covariation
from engine.paths.statistic import Statistic
from engine.paths.thresholds import FinalLogPrice, LogPriceGivenZ
from engine.schemes.base import Scheme
from engine.schemes.joint import Joint
from engine.schemes.preintegration import Preintegrating

_FREQUENCIES = (1.0, 2.2, 4.0)  # over the standard deviation of the logarithm
_CONTINUOUS_DATES = 100  # a continuous average's closed form costs about as much as this many
_MOST_DATES = 2000
_ROUGH, _SINGLE_ROUNDING = 5e-5, 3e-8  # sines and cosines are far quicker in single precision


def moment_controls(
    scheme: Scheme,
    law: Law,
    unbumped: Law,
    option: Option,
    accuracy: float,
) -> list[Control]:
    """A few real and complex powers of a conditionally lognormal average.

    They do not depend on the strike, so a ladder of strikes shares them. `accuracy` is epsilon in
    units of the price.
    """
    if not (isinstance(law, LogLaw) and isinstance(unbumped, LogLaw)) or unbumped.deviation < 1e-6:
        return []
    # Powers up to ¼ have a fourth moment in any model.
    damping = 0.5 if unbumped.tail is Tail.LIGHT else 0.25
    powers = [damping + 1j * frequency / unbumped.deviation for frequency in _FREQUENCIES]
    powers += [damping] if option.kind == "forward" else [damping, 2 * damping]
    centre = math.log(unbumped.mean.value)
    values, errors = law.moments(*powers)
    units = np.exp(-centre * np.array(powers))
    waves = len(_FREQUENCIES)
    means, errors = values * units, errors * np.abs(units)
    rough = accuracy >= _ROUGH
    errors += _SINGLE_ROUNDING * rough
    functional = Functional(
        scheme,
        (ConditionalSum(law.averaging),),
        _powers,
        (tuple(powers), centre, rough),
    )
    return [
        Control(
            functional, np.append(means.real, means.imag[:waves]), np.append(errors, errors[:waves])
        )
    ]


def _powers(x: Gaussian, powers: tuple[complex, ...], centre: float, rough: bool) -> Floats:
    return normal_powers((x[0] - centre, x[1]), powers, np.float32 if rough else float)


def average_controls(
    scheme: Scheme,
    underlying: Underlying,
    unbumped: Underlying,
    averaging: Averaging,
    *options: Option,
    priced: bool = True,
) -> list[Control]:
    """For each asset: the options on its geometric average, and the means of both averages.

    Unless `priced`, no European comes from a PDE: the payoff is one, which the PDE is to check.
    """
    controls = []
    for asset, unbumped_asset in zip(underlying.assets, unbumped.assets, strict=True):
        assert isinstance(asset, StockPrice)
        law = asset.geometric_law(averaging) or (asset.final_law(averaging) if priced else None)
        light = unbumped_asset.tail(averaging.schedule.horizon) is Tail.LIGHT
        geometric = Average(asset.plain.reader, averaging, geometric=True)
        for option in options:
            if not law or option.kind in ("forward", "cosine"):
                continue
            # The strike is the payoff's, in the units of this asset's reader.
            strike = option.strike / option.scale * underlying.scale / asset.scale
            kind = "put" if option.kind == "call" and not light else option.kind
            controls.append(
                option_control(
                    scheme, geometric, law, Option(kind, 1.0, asset.on_plain(averaging, strike))
                )
            )
        if law and light and not averaging.is_single_date:
            controls.append(option_control(scheme, geometric, law, Option("forward", 1.0, 0.0)))
        if light and all(option.kind != "forward" for option in options):
            mean = asset.mean(averaging)
            functional = Functional(scheme, (Average(asset.reader, averaging),), np.asarray)
            controls.append(Control(functional, np.array([mean]), np.array([1e-15 * mean])))
    return controls


def final_controls(
    scheme: Preintegrating,
    model: EquityModel,
    unbumped: EquityModel,
    horizon: float,
    options: Sequence[Sequence[Option]],
) -> list[Control]:
    """For each asset, given z: its options at the end, and the mean of its price.

    The options are on the price over today's. With one asset, powers of the price are controls too.
    """
    controls, end, forward = [], Averaging.at(horizon), Option("forward", 1.0, 0.0)
    for row, (stock, unbumped_stock) in enumerate(zip(model.stocks, unbumped.stocks, strict=True)):
        law, unbumped_law = (each.geometric_law(end) for each in (stock, unbumped_stock))
        known: list[tuple[Option, tuple[float, float]]] = []
        if final := stock.final_law(end):
            plain = [o._replace(strike=stock.on_plain(end, o.strike)) for o in options[row]]
            known += [(option, final.expect(option)) for option in plain]
        if unbumped_stock.tail(horizon) is Tail.LIGHT:
            known.append((forward, (mean := stock.plain.mean(end), 1e-15 * mean)))
        for option, (mean, error) in known:
            functional = Functional(
                scheme, (FinalLogPrice(),), _on_final, (row, lognormal_payout, option)
            )
            controls.append(
                Control(functional, np.array([mean]), np.array([error + _SINGLE_ROUNDING]))
            )
        if law and unbumped_law and len(options) == 1:
            for powers, means, errors in moment_controls(
                scheme, law, unbumped_law, forward, _ROUGH
            ):
                arguments = row, powers.function, *powers.arguments
                functional = Functional(scheme, (FinalLogPrice(),), _on_final, arguments)
                controls.append(Control(functional, means, errors))
    inner = scheme.inner
    return controls + (covariance_controls(scheme, inner) if isinstance(inner, Joint) else [])


def _on_final(
    final: LogPriceGivenZ, row: int, function: Callable[..., Floats], *arguments: object
) -> Floats:
    """Of the mean and the variance, over z, of one asset's final x."""
    return function((final.centre[row], final.slope[row] ** 2), *arguments)


def covariance_controls(scheme: Scheme, joint: Joint) -> list[Control]:
    """MᵢMⱼ - ρᵢⱼ∫√(vᵢvⱼ) dt, where M = ∫√v dw.

    Its mean is 0 in the limit. A step gets the assets' covariance slightly wrong, and this control
    sees that error, so it cuts the bias as well as the variance.
    """
    statistic = Covariation(joint)
    zeros = np.zeros(statistic.rows)
    return [Control(Functional(scheme, (statistic,), np.asarray), zeros, zeros)]


def gap_controls(
    scheme: Scheme,
    underlying: Underlying,
    unbumped: Underlying,
    averaging: Averaging,
    option: Option,
    accuracy: float,
) -> list[Control]:
    """The arithmetic average less the geometric, where the geometric is above the strike.

    That is nearly all by which the two options differ (Curran 1994). The step at the strike is
    smoothed over about the size of the gap. `accuracy` is epsilon in the units of the reader.
    """
    if not (isinstance(underlying, StockPrice) and isinstance(unbumped, StockPrice)):
        return []
    law, unbumped_law = (each.geometric_law(averaging) for each in (underlying, unbumped))
    if not (law and unbumped_law):
        return []
    option = Option(option.kind, 1.0, underlying.on_plain(averaging, option.strike / option.scale))
    gap, dates = unbumped_law.deviation**2, len(averaging.weights or range(_CONTINUOUS_DATES))
    worthwhile = gap > 1e-6 and dates <= _MOST_DATES and gap**2 > 5000 * (dates + 14) * accuracy**2
    sound = option.kind in ("call", "put") and option.strike > 0 and not averaging.is_single_date
    if not (worthwhile and sound and unbumped.tail(averaging.schedule.horizon) is Tail.LIGHT):
        return []
    step = option.log_strike - 0.4 * gap, 0.9 * gap
    averages = tuple(
        Average(underlying.plain.reader, averaging, geometric) for geometric in (False, True)
    )
    mean, error = law.gap_above(*step)
    return [
        Control(Functional(scheme, averages, _gap_above, step), np.array([mean]), np.array([error]))
    ]


def _gap_above(arithmetic: Floats, geometric: Floats, log_strike: float, width: float) -> Floats:
    low, high = math.exp(log_strike - width), math.exp(log_strike + width)
    ramp = geometric.clip(low, high)
    ramp -= low
    ramp *= arithmetic - geometric
    ramp *= 1 / (high - low)
    return ramp


def option_control(
    scheme: Scheme,
    statistic: Statistic,
    law: FinalLaw,
    option: Option,
) -> Control:
    mean, error = law.expect(option)
    return Control(
        Functional(scheme, (statistic,), payout, (option,)), np.array([mean]), np.array([error])
    )
