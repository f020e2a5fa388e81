"""Controls for a note that can end early: martingales, stopped when it is called.

E[exp(p·x(T)) | time t] is exp(p·x + A + B·v), and its mean at any stopping time is today's value.
On a path that is never called, a few of these powers make up the note's final loss. On one that is
called they are that loss's value then, which varies little. A European option does far worse,
because it goes on moving after the call.

Under a surface, x has no such formula but for p = 1. Its driver has, and moves much as x does.
"""

import math

import numpy as np

from engine.analytic.laws import LogLaw
from engine.analytic.riccati import Affine
from engine.core.grid import Averaging
from engine.estimator.expectation import Control, Functional
from engine.estimator.stopped_powers import Powers, at_one_call, over_every_call
from engine.models.equity import EquityModel
from engine.paths.observations import DriverStates, ObservationStates, ObservationThresholds
from engine.paths.statistic import Statistic
from engine.paths.thresholds import FinalLogPrice

_DAMPING = 0.5
_FREQUENCIES = (0.8, 1.8, 3.0)  # over the standard deviation of the logarithm
_MOST_WAVES = 12  # over all the assets
_MOST_STATES = 500  # dates times assets, which bounds the memory
_ROUNDING = 3e-8


def stopped_controls(
    calls: ObservationThresholds, model: EquityModel, unbumped: EquityModel
) -> list[Control]:
    count, dates = len(model.parts), calls.dates
    if count * len(dates) > _MOST_STATES or not calls.scheme.smooths:
        return []

    def deviation(law: Affine) -> float:
        return max(LogLaw(law, Averaging.at(dates[-1])).deviation, 1e-3)

    def waves(spread: float, damping: float) -> list[complex]:
        frequencies = _FREQUENCIES[: max(1, _MOST_WAVES // count)]
        return [damping + 1j * frequency / spread for frequency in frequencies]

    controls, states = [], ObservationStates(dates, count)
    for row, (part, usual) in enumerate(zip(model.parts, unbumped.parts, strict=True)):
        if part.affine and usual.affine:
            spread = deviation(usual.affine)
            powers = Powers(part.affine, (_DAMPING, 1, *waves(spread, _DAMPING)), row)
        else:  # the first power follows the forward in any model
            powers = Powers(Affine(v0=0.0, carry=part.forward.carry), (1,), row)
        controls.append(_control(calls, states, powers))
        if count == 1 and part.driver and usual.driver:  # among several, it repays no time
            spread = deviation(usual.driver)
            leverage = math.sqrt(usual.integrated_variance(dates[-1])) / spread
            damping = _DAMPING * min(leverage, 1.0)
            powers = Powers(part.driver, (damping, *waves(spread, damping)), row)
            controls.append(_control(calls, DriverStates(dates), powers))
    return controls


def _control(calls: ObservationThresholds, states: Statistic, powers: Powers) -> Control:
    # On a chord, coupled paths would not agree on the one call that stood for all.
    function = over_every_call if calls.scheme.follows_chord else at_one_call
    statistics, means = (calls, states, FinalLogPrice()), powers.means(calls.dates[-1])
    functional = Functional(calls.scheme, statistics, function, (calls.dates, powers))
    return Control(functional, means, np.where(np.isfinite(means), _ROUNDING, np.inf))
