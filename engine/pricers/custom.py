"""A user's own payoff, of which nothing is known until a few paths have been looked at."""

from typing import cast

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import NumericalError
from engine.core.grid import Averaging, Schedule
from engine.estimator import survey
from engine.estimator.expectation import Expectation, Functional
from engine.models.readers import Coordinate
from engine.models.sde import SDE
from engine.paths.averages import Average
from engine.payoffs.custom import CustomPayoff
from engine.pricers.base import Method, Pricer
from engine.schemes.user_functions import Checked


class CustomPricer(Pricer[CustomPayoff]):
    def expectation(self, method: Method) -> Expectation:
        payoff, sde = self.payoff, cast(SDE, self.model)
        schedule, scheme = Schedule((payoff.maturity,)), sde.scheme(method.scheme)
        averaging = Averaging(schedule, None if payoff.average else (1.0,))
        state = Functional(scheme, (Average(Coordinate(None), averaging),), np.asarray)
        function = Checked("payoff.function", payoff.function, ())
        functional = state._replace(function=_pay, arguments=(function,))
        least = schedule.level_with(sde.min_steps)
        lowest = survey.lowest_level(schedule, state, np.array(sde.x0), least)
        unit, spread = survey.size(schedule, functional, state, lowest)
        return Expectation(
            schedule=schedule,
            functional=functional,
            weight=self.discount,
            unit=unit,
            spread=spread,
            lowest_level=lowest,
        )


def _pay(x: Floats, function: Checked) -> Floats:
    # A comparison in the user's function would hide a NaN.
    if not np.isfinite(x).all():
        raise NumericalError(
            "a path of the SDE is not finite. Make its functions defined for every x, as in "
            "sqrt(maximum(x, 0)), or raise min_steps if it is stiff"
        )
    return function(x)
