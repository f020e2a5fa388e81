"""A user's own payoff, for a user's own SDE."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from engine.arrays import Floats
from engine.claims import Claim, Term
from engine.driver.hierarchy import Stream
from engine.errors import InvalidInput, NumericalError
from engine.grid import Averaging, Schedule
from engine.models.base import Coordinate, Model
from engine.models.sde import SDE
from engine.noise.sources import Draw
from engine.payoffs.base import Method, Payoff
from engine.payoffs.statistics import Average
from engine.sampler import Sampler
from engine.user_functions import Checked, Vectorised

_SIZING = Draw(key=(0, 0, 3), start=0, paths=512)  # apart from every level's random numbers
_SIZING_STEPS = 64


@dataclass(frozen=True, kw_only=True)
class CustomPayoff(Payoff):
    """`function` of the final state or, if `average`, of its continuous mean over time.

    It takes x of shape (d, paths) and returns (paths,). It is not discounted.
    """

    function: Vectorised
    average: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise InvalidInput("function", "must be a function of x")

    def check(self, model: Model) -> None:
        if not isinstance(model, SDE):
            raise InvalidInput("function", "reads the state of an `SDE`, and of no other model")

    def claim(self, model: Model, method: Method) -> Claim:
        schedule, scheme = Schedule((self.maturity,)), model.scheme(method.scheme)
        state = Average(Coordinate(), Averaging(schedule, None if self.average else (1.0,)))
        term = Term(scheme, (state,), _pay, (Checked("payoff.function", self.function, ()),))
        min_steps = cast(SDE, model).min_steps

        # Nothing is known of the payoff's size, so look at a few paths.
        blends = [{each: np.ones(1)} for each in (term, Term(scheme, (state,), _scatter))]
        sampler = Sampler(schedule, blends, antithetic=False, quasi=False)
        stream = Stream(schedule.level_with(max(_SIZING_STEPS, min_steps)), False)
        with np.errstate(all="ignore"):
            (paid,), (scatter,) = sampler.sample(stream, _SIZING)
        # If they all pay the same, an unseen event may pay 1, like a digital, or like a call.
        spread = float(np.ptp(paid)) or (max(1.0, float(scatter.max())) if scatter.any() else 0.0)
        return Claim(
            schedule=schedule,
            term=term,
            weight=1.0,
            unit=float(np.abs(paid).mean()) or 1.0,
            spread=spread,
            lowest_level=schedule.level_with(min_steps),
        )


def _pay(x: Floats, function: Checked) -> Floats:
    # A comparison in the user's function would hide a NaN.
    if not np.isfinite(x).all():
        raise NumericalError(
            "a path of the SDE is not finite. Make its functions defined for every x, as in "
            "sqrt(maximum(x, 0)), or raise min_steps if it is stiff"
        )
    return function(x)


def _scatter(x: Floats) -> Floats:
    return np.asarray(np.abs(x - x[:, :1]).max(axis=0))
