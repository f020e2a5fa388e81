"""A user's own payoff, for a user's own SDE."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, NumericalError, check_positive
from engine.core.grid import Averaging, Schedule
from engine.estimator import survey
from engine.estimator.expectation import Expectation, Functional
from engine.models.base import Model
from engine.models.readers import Coordinate
from engine.models.sde import SDE
from engine.paths.averages import Average
from engine.payoffs.base import Method, Payoff
from engine.schemes.user_functions import Checked, Vectorised


@dataclass(frozen=True, kw_only=True)
class CustomPayoff(Payoff):
    """`function` of the final state or, if `average`, of its continuous mean over time.

    It takes x of shape (d, paths) and returns (paths,). It is not discounted.
    """

    function: Vectorised
    average: bool = False

    def __post_init__(self) -> None:
        check_positive("maturity", self.maturity)
        super().__post_init__()
        if not callable(self.function):
            raise InvalidInput("function", "must be a function of x")

    def check(self, model: Model) -> None:
        if not isinstance(model, SDE):
            raise InvalidInput("function", "reads the state of an `SDE`, and of no other model")

    def expectation(self, model: Model, method: Method) -> Expectation:
        schedule, scheme = Schedule((self.maturity,)), model.scheme(method.scheme)
        sde, averaging = cast(SDE, model), Averaging(schedule, None if self.average else (1.0,))
        state = Functional(scheme, (Average(Coordinate(), averaging),), np.asarray)
        function = Checked("payoff.function", self.function, ())
        functional = state._replace(function=_pay, arguments=(function,))
        least = schedule.level_with(sde.min_steps)
        lowest = survey.lowest_level(schedule, state, np.array(sde.x0), least)
        unit, spread = survey.size(schedule, functional, state, lowest)
        return Expectation(
            schedule=schedule,
            functional=functional,
            weight=1.0,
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
