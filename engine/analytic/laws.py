"""The distribution of an average that is a function of one weighted sum X of increments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from engine.analytic.inversion import Approximation, Inversion
from engine.analytic.options import Gaussian, Option, lognormal_payout, normal_payout
from engine.analytic.riccati import Affine
from engine.core.arrays import Complexes, Floats
from engine.core.grid import Averaging

_Solver = Callable[[Affine, Complexes, Floats, Floats], Complexes]

_ROMBERG_ROWS = 4
_WILD = 30.0  # E[y²]/E[y]² beyond which no feasible sample shows the variance
_HEAVY = 300.0  # E[y⁴]/E[y²]² beyond which the sample variance settles slowly


class Tail(IntEnum):
    LIGHT = 0
    HEAVY = 1  # the variance is finite but hard to estimate
    INFINITE = 2  # the variance is infinite, or as good as


class FinalLaw(Protocol):
    """What values options on one number, by any method."""

    @property
    def method(self) -> str: ...

    def expect(self, option: Option) -> Approximation: ...


@dataclass(frozen=True)
class Law(ABC):
    dynamics: Affine
    averaging: Averaging
    pieces: int = 2  # a continuous average is extrapolated from this many intervals and more
    final: float = 0.0  # a further weight on the value at the horizon
    # Paths are weighted by the martingale at this time, one of the dates: the stock's own measure.
    numeraire: float = 0.0

    @property
    def method(self) -> str:
        return "closed form" if self.dynamics.is_gaussian else "Fourier inversion"

    @abstractmethod
    def smoothing(self, option: Option) -> Callable[[Gaussian, Option], Floats] | None:
        """The mean payout given X's conditional mean and variance, if there is a formula."""

    @abstractmethod
    def _expect(self, option: Option) -> Approximation: ...

    def expect(self, option: Option) -> Approximation:
        """The mean payout. The error is infinite where there is no formula, or it fails."""
        return self._refine(lambda law: law._expect(option), 2e-8 * option.scale)

    def moments(self, *z: complex) -> tuple[Complexes, Floats]:
        """E exp(zX) for each z, and its error."""
        law = self._finer()._finer()
        rough, fine = _moments(law, z), _moments(law._finer(), z)
        return fine, np.abs(fine - rough) + 1e-14 * np.abs(fine)

    def log_mgf(self, z: Complexes) -> Complexes:
        return self._solve(Affine.log_mgf, z)

    def _solve(self, solver: _Solver, z: Complexes) -> Complexes:
        if self.averaging.weights is not None:
            return _row(self, solver, z.tobytes())
        # The midpoint rule's error has even powers of the step, which Romberg's table removes.
        laws = (replace(self, pieces=self.pieces * 2**row) for row in range(_ROMBERG_ROWS))
        table = [_row(law, solver, z.tobytes()) for law in laws]
        for column in range(1, _ROMBERG_ROWS):
            table = [fine + (fine - coarse) / (4**column - 1) for coarse, fine in pairwise(table)]
        return table[0]

    def log_moments(self, *powers: float) -> list[float]:
        """log E exp(power·X) for each, which may be infinite."""
        intervals = self._intervals(64)
        values = self.log_mgf(np.array(powers, complex)).real.tolist()
        finite = [
            0 <= power <= 1 or self.dynamics.has_moment(power, *intervals) for power in powers
        ]
        return [
            x if ok and not math.isnan(x) else math.inf
            for x, ok in zip(values, finite, strict=True)
        ]

    def _intervals(self, count: int) -> tuple[Floats, Floats]:
        schedule, weights = self.averaging.schedule, self.averaging.weights
        if weights and len(weights) == 1:
            return np.array([schedule.horizon]), np.array(weights) + self.final
        if weights is None:
            times = np.linspace(0, schedule.horizon, count + 1)
        else:
            times = np.array((0.0, *schedule.dates))
        return np.diff(times), self.averaging.exposures(times) + self.final

    def _finer(self) -> Self:
        return replace(self, pieces=2 * self.pieces) if self.averaging.weights is None else self

    def _refine(self, compute: Callable[[Self], Approximation], goal: float) -> Approximation:
        """For a continuous average, double the intervals until the value settles."""
        with np.errstate(all="ignore"):
            law, (value, error), change = self, compute(self), 0.0
            while (finer := law._finer()) is not law and law.pieces < 32:
                previous, (value, error) = value, compute(finer)
                law, change = finer, abs(value - previous)
                if change <= goal:
                    break
        if not math.isfinite(value + error + change):
            return Approximation(0.0, math.inf)
        return Approximation(value, error + change)


@dataclass(frozen=True)
class LogLaw(Law):
    """The law of y = exp(X)."""

    @property
    def mean(self) -> Approximation:
        values, errors = self.moments(1, 0.5)
        return Approximation(float(values[0].real), float(errors[0]))

    @property
    def deviation(self) -> float:
        """The standard deviation of a normal X with the same E√y / √(E y). Always finite."""
        mean, root = _moments(self, (1, 0.5)).real.tolist()
        ratio = root / math.sqrt(mean) if mean > 0 else 0.0
        return math.sqrt(-8 * math.log(min(1.0, max(ratio, 1e-300))))

    @property
    def tail(self) -> Tail:
        return _tail(self)

    def smoothing(self, option: Option) -> Callable[[Gaussian, Option], Floats] | None:
        return None if option.kind == "cosine" else lognormal_payout

    def gap_above(self, log_strike: float, width: float) -> Approximation:
        """E[(A - y)·ramp], where A is the matching arithmetic average.

        The ramp is linear in y, and rises from 0 to 1 while X is within `width` of `log_strike`.
        """
        value, error = self._refine(lambda law: _gap_inversion(law, width)(log_strike), 1e-9)
        factor = math.exp(-log_strike / 2)
        return Approximation(factor * value, factor * error)

    def _expect(self, option: Option) -> Approximation:
        if option.kind == "cosine":
            return Approximation(0.0, math.inf)
        mean = float(_moments(self, (1, 0.5))[0].real)
        if option.kind == "forward" or option.strike <= 0 or _is_certain(self):
            certain = np.log([mean]), np.zeros(1)
            return Approximation(float(lognormal_payout(certain, option)[0]), 0.0)

        if self.dynamics.is_gaussian and self.deviation > 1e-3:
            first, half = self.log_mgf(np.array([1, 0.5], complex)).real
            variance = max(4 * first - 8 * half, 0.0)
            normal = np.array([first - variance / 2]), np.array([variance])
            return Approximation(float(lognormal_payout(normal, option)[0]), 1e-14 * option.scale)

        # Along Re z = ½ (Lewis 2001), where the transform is always finite.
        value, error = _log_inversion(self, option.is_digital)(option.log_strike)
        if option.is_digital:
            factor = math.exp(-option.log_strike / 2)
            above = min(max(factor * value, 0.0), 1.0)
            return Approximation(above if option.sign > 0 else 1 - above, factor * error)
        forward, factor = option.scale * mean, math.sqrt(option.scale * option.strike)
        smaller = min(max(factor * value, 0.0), forward, option.strike)  # E min(scale·y, strike)
        whole = forward if option.kind == "call" else option.strike
        return Approximation(whole - smaller, factor * error)


@dataclass(frozen=True)
class SymmetricLaw(Law):
    """The law of y = X where X is symmetric about zero, as under Clark-Cameron."""

    def smoothing(self, option: Option) -> Callable[[Gaussian, Option], Floats] | None:
        return normal_payout

    def _expect(self, option: Option) -> Approximation:
        if option.kind == "forward":
            return Approximation(-option.strike, 0.0)
        if option.kind == "cosine":
            value = math.cos(option.strike) * float(_moments(self, (1j * option.scale,))[0].real)
            return Approximation(value, 1e-15)
        # By symmetry, only the side that is out of the money needs the integral.
        k = option.sign * option.strike / option.scale
        damping, inversion = _symmetric_inversion(self, option.is_digital)
        value, error = (part * math.exp(-damping * abs(k)) for part in inversion(abs(k)))
        if option.is_digital:
            return Approximation(value if k >= 0 else 1 - value, error)
        return Approximation(option.scale * (max(value, 0.0) + max(-k, 0.0)), option.scale * error)


@lru_cache(maxsize=64)
def _row(law: Law, solver: _Solver, z: bytes) -> Complexes:
    """Cached, since successive refinements share all but one row of Romberg's table."""
    with np.errstate(all="ignore"):
        steps, exposures = law._intervals(law.pieces)
        if not law.numeraire:
            return solver(law.dynamics, np.frombuffer(z, complex), steps, exposures)
        held = (np.cumsum(steps) - steps / 2 < law.numeraire).astype(float)
        return law.dynamics.log_mgf(np.frombuffer(z, complex), steps, exposures, held)


@lru_cache(maxsize=256)
def _moments(law: Law, z: tuple[complex, ...]) -> Complexes:
    with np.errstate(all="ignore"):
        return np.exp(law.log_mgf(np.array(z, complex)))


def _is_certain(law: Law) -> bool:
    return law.dynamics.v0 == 0 and law.dynamics.inflow == 0


@lru_cache(maxsize=32)
def _tail(law: LogLaw) -> Tail:
    if _is_certain(law):
        return Tail.LIGHT
    first, second, fourth = law.log_moments(1, 2, 4)
    if second - 2 * first > math.log(_WILD):
        return Tail.INFINITE
    return Tail.HEAVY if fourth - 2 * second > math.log(_HEAVY) else Tail.LIGHT


@lru_cache(maxsize=32)
def _log_inversion(law: LogLaw, digital: bool) -> Inversion:
    def log_f(u: Floats) -> Complexes:
        z = 0.5 + 1j * u
        return law.log_mgf(z) - np.log(z if digital else z * (1 - z))

    return Inversion(log_f, 0.25, _cutoff(law))


@lru_cache(maxsize=32)
def _gap_inversion(law: LogLaw, width: float) -> Inversion:
    def log_f(u: Floats) -> Complexes:
        z = 0.5 + 1j * u
        logs = law.log_mgf(z)
        gap = law._solve(Affine.tilted_mean, z) - np.exp(law.log_mgf(z + 1) - logs)
        ramp = np.sinh((1 - z) * width) / (z * (1 - z) * math.sinh(width))
        return np.asarray(logs + np.log(gap * ramp))

    return Inversion(log_f, 0.25, _cutoff(law), tolerance=1e-8)


def _cutoff(law: LogLaw) -> float:
    return 64 / max(law.deviation, 1e-6)


@lru_cache(maxsize=32)
def _symmetric_inversion(law: SymmetricLaw, digital: bool) -> tuple[float, Inversion]:
    horizon = law.averaging.schedule.horizon
    damping = 1 / math.sqrt(horizon**2 + law.dynamics.v0 * horizon)  # the strip ends at π/(2T)

    def log_f(u: Floats) -> Complexes:
        z = damping + 1j * u
        return np.asarray(law.log_mgf(z) - (1 if digital else 2) * np.log(z))

    return damping, Inversion(log_f, damping / 4, 64 * damping)
