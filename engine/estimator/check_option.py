"""An option of known value, priced on a trade's own paths to test the driver's error bars.

It pays the cosine of the final log-price, on the scale of a typical move: a smooth straddle. It is
bounded, so its standard error can be trusted in any model, and its mean needs no inversion.
"""

from typing import NamedTuple

import numpy as np

from engine.analytic.options import Gaussian, normal_powers
from engine.core.arrays import Floats
from engine.core.grid import Averaging, Schedule
from engine.estimator.excursions import Kink, hidden_bias
from engine.estimator.expectation import Functional
from engine.models.base import Model
from engine.models.equity import EquityModel
from engine.paths.averages import FinalState
from engine.schemes.base import Scheme


class CheckOption(NamedTuple):
    functional: Functional
    mean: float
    move: float  # in log-price
    hidden_bias: Floats  # by level


def check_option_of(model: Model, scheme: Scheme, schedule: Schedule) -> CheckOption | None:
    """With several assets, it is the mean of their cosines."""
    if not (isinstance(model, EquityModel) and scheme.factors):
        return None
    horizon = schedule.horizon
    laws = [part.geometric_law(Averaging.at(horizon)) for part in model.stocks]
    centres, moves, means = [], [], []
    for law in laws:
        if law is None:
            return None
        move = min(max(law.deviation, 1e-6), 2.0)
        centre = law.dynamics.carry * horizon
        with np.errstate(all="ignore"):
            (exponent,) = law.log_mgf(np.array([1j / move]))
        centres.append(centre)
        moves.append(move)
        means.append(np.exp(exponent - 1j * centre / move).real)
    if not np.isfinite(means).all():
        return None
    functional = Functional(scheme, (FinalState(),), _cosine, (tuple(centres), tuple(moves)))
    hidden = hidden_bias([Kink(slope=1 / min(moves))], scheme, schedule)
    return CheckOption(functional, float(np.mean(means)), max(moves), hidden)


def _cosine(x: Gaussian, centres: tuple[float, ...], moves: tuple[float, ...]) -> Floats:
    """Single precision is ample for a check."""
    cosines = (
        normal_powers((mean - centre, x[1]), [1j / move], np.float32)[0]
        for mean, centre, move in zip(x[0], centres, moves, strict=True)
    )
    return np.asarray(sum(cosines) / len(centres))
