"""The parameters that a fit may reach, in the coordinates in which it moves."""

import math
from collections.abc import Mapping

import numpy as np

from engine.calibration.cumulant import Parameters
from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_choice, check_flag, check_number

NAMES = Parameters._fields
LOWEST = Parameters(v0=1e-6, kappa=1e-3, theta=1e-6, sigma=1e-3, rho=-0.999)
HIGHEST = Parameters(v0=25.0, kappa=200.0, theta=25.0, sigma=20.0, rho=0.999)
_FELLER = np.array([0.0, 1.0, 1.0, -2.0, 0.0])  # log(2κθ/σ²) is log 2 plus this, times the logs
_MARGIN = 1e-12  # keeps the condition true after rounding


def _logs(p: Parameters) -> Floats:
    return np.array([*(math.log(max(value, 1e-300)) for value in p[:4]), p.rho])


class Domain:
    """Coordinates are ρ and the others' logarithms, in which a valley of constant κθ is straight.

    Under Feller's condition, log(2κθ/σ²) takes the place of one, so the condition is a bound.
    """

    def __init__(self, fixed: Mapping[str, float], *, feller: bool) -> None:
        check_flag("feller", feller)
        for name, value in fixed.items():
            check_choice("fixed", name, NAMES)
            check_number(f"fixed.{name}", value, *((-1, 1) if name == "rho" else (0, 1000)))
        self.fixed = {name: float(value) for name, value in fixed.items()}
        for name, idle in (("sigma", "rho"), ("kappa", "theta")):
            if fixed.get(name) == 0:  # the other then has no effect, and would only drift
                self.fixed.setdefault(idle, 0.0)
        self.free = [place for place, name in enumerate(NAMES) if name not in self.fixed]
        lowest, highest = LOWEST._replace(**self.fixed), HIGHEST._replace(**self.fixed)
        self._low, self._high = _logs(lowest), _logs(highest)
        self.keeps_feller, self._tied = feller, None
        if feller and lowest.sigma:
            if 2 * highest.kappa * highest.theta < lowest.sigma**2:
                message = "cannot hold with these `fixed` parameters; free one, or drop it"
                raise InvalidInput("feller", message)
            self._tied = next((place for place in (3, 1, 2) if place in self.free), None)
        self._by_coordinate = np.eye(5)
        low, high = self._low.copy(), self._high.copy()
        if (tied := self._tied) is not None:
            self._by_coordinate[tied] = -_FELLER / _FELLER[tied]
            self._by_coordinate[tied, tied] = 1 / _FELLER[tied]
            if tied == 1:  # so that κ need not pass its bound
                low[2] = max(low[2], 2 * low[3] - math.log(2) - high[1])
            low[tied], high[tied] = _MARGIN, 40.0
        self.bounds = low[self.free], np.maximum(high, low + 1e-9)[self.free]

    def coordinates(self, p: Parameters) -> Floats:
        """A little inside the bounds."""
        logs = np.clip(_logs(p), self._low, self._high)
        if self._tied is not None:
            logs[self._tied] = math.log(2) + _FELLER @ logs
        low, high = self.bounds
        inset = np.minimum(1e-3, (high - low) / 4)
        return np.asarray(np.clip(logs[self.free], low + inset, high - inset))

    def at(self, coordinates: Floats) -> tuple[Parameters, Floats]:
        """The parameters, and their derivatives (rows) by the coordinates."""
        logs = self._low.copy()
        logs[self.free] = coordinates
        slopes = np.ones(5)
        if (tied := self._tied) is not None:
            logs[tied] -= math.log(2)
            value = self._by_coordinate[tied] @ logs
            # Too low a σ, or too high a κ or θ, would only be further inside the condition.
            logs[tied] = max(value, -18.0) if tied == 3 else min(value, self._high[tied])
            slopes[tied] = logs[tied] == value
        values = np.exp(logs[:4])
        slopes[:4] *= values
        p = Parameters._make([*values.tolist(), float(logs[4])])._replace(**self.fixed)
        return p, slopes[:, None] * self._by_coordinate[:, self.free]

    def on_bounds(self, p: Parameters) -> list[str]:
        logs = _logs(p)
        near = np.minimum(logs - self._low, self._high - logs) < [0.05, 0.05, 0.05, 0.05, 1e-3]
        return [NAMES[place] for place in self.free if near[place]]
