"""Least squares from one starting point, and the points to start from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.calibration.cumulant import Parameters
from engine.calibration.domain import Domain
from engine.calibration.surface import TOLERANCE, Smiles
from engine.calibration.targets import Targets
from engine.core.arrays import Floats

EXACT = 1e-9  # an RMSE at which there is nothing left to fit
_MOST_EVALUATIONS = 150
_PRECISION, _ROUGHEST = 2e-4, 3e-6  # of the volatilities: a fraction of the RMSE, and at worst
_SAME = 0.2  # in coordinates: a descent that comes this near a known minimum will end there
_FAILED = 10.0  # the error of a volatility that could not be found
# κ, σ over √(v0 + θ), and ρ. None is the skew's own sign.
_SHAPES = (
    (6.0, 3.5, None),
    (1.0, 2.0, None),
    (25.0, 10.0, None),
    (0.2, 0.8, None),
    (2.0, 4.0, 0.0),
    (3.0, 0.7, -0.9),
    (3.0, 1.5, 0.6),
    (80.0, 10.0, -0.3),
)


class Minimum(NamedTuple):
    parameters: Parameters
    rmse: float
    settled: bool
    smiles: Smiles


def starts(targets: Targets) -> Iterator[Parameters]:
    """The variances are read off the quotes, and the rest spread over what markets show."""
    surface, volatilities, _ = targets
    years = surface.years
    moneyness = surface.k / (volatilities * np.sqrt(years))
    v0, theta = (
        float(volatilities[np.argmin(np.abs(np.log(years / end)) + np.abs(moneyness))]) ** 2
        for end in (years.min(), years.max())
    )
    lean = np.tanh(moneyness) - np.tanh(moneyness).mean()
    rho = 0.3 if lean @ volatilities > 0 else -0.6
    for kappa, sigma, own in _SHAPES:
        yield Parameters(v0, kappa, theta, sigma * (v0 + theta) ** 0.5, rho if own is None else own)


class _Ended(Exception):
    """Raised to leave the solver early."""


@dataclass(frozen=True)
class Descent:
    """A task. If it comes down to the `known` minimum, it returns that one."""

    targets: Targets
    domain: Domain
    start: Parameters
    known: Minimum | None = None

    @property
    def work(self) -> float:
        return 2e7 + 1e5 * len(self.targets.weights)

    def __call__(self) -> Minimum:
        from scipy.optimize import least_squares  # slow to import, and a price does not need it

        errors, start = _Errors(self), self.domain.coordinates(self.start)
        try:
            errors.values(start)
            status = (
                not len(start)
                or least_squares(
                    errors.values,
                    start,
                    errors.jacobian,
                    self.domain.bounds,
                    ftol=1e-6,
                    xtol=1e-8,
                    gtol=None,
                    max_nfev=_MOST_EVALUATIONS,
                ).status
            )
        except _Ended:
            status = True
        assert errors.best is not None
        return errors.best._replace(settled=bool(status))


class _Errors:
    """Weighted, so that their length is the RMSE."""

    def __init__(self, descent: Descent) -> None:
        self._targets, self._domain, self._known = descent.targets, descent.domain, descent.known
        self._roots = np.sqrt(self._targets.weights / self._targets.weights.sum())
        self._goal = self._known and self._domain.coordinates(self._known.parameters)
        self._at = np.array([np.nan])
        self._values = np.zeros(0)
        self._jacobian = np.zeros((0, 5))
        self.best: Minimum | None = None

    def values(self, coordinates: Floats) -> Floats:
        if np.array_equal(coordinates, self._at):
            return self._values
        (surface, wanted, _), (p, slopes) = self._targets, self._domain.at(coordinates)
        guess, rmse = (
            (self.best.smiles.volatilities, self.best.rmse) if self.best else (wanted, 1.0)
        )
        smiles = surface.smiles(p, guess, min(max(_PRECISION * rmse, TOLERANCE), _ROUGHEST))
        errors, jacobian = smiles.volatilities - wanted, smiles.jacobian @ slopes
        if (failed := ~np.isfinite(errors + jacobian.sum(axis=1))).any():
            errors[failed], jacobian[failed] = _FAILED, 0.0
        self._at, self._values = coordinates.copy(), np.asarray(errors * self._roots, float)
        self._jacobian = jacobian * self._roots[:, None]
        rmse = float(np.linalg.norm(self._values))
        if self.best is None or rmse < self.best.rmse:
            self.best = Minimum(p, rmse, False, smiles)
            near = self._goal is not None and np.linalg.norm(coordinates - self._goal) < _SAME
            if self._known and self._known.settled and near and rmse >= self._known.rmse:
                self.best = self._known
                raise _Ended
            if rmse < EXACT or not self._jacobian.any():
                raise _Ended
        return self._values

    def jacobian(self, coordinates: Floats) -> Floats:
        self.values(coordinates)
        return self._jacobian
