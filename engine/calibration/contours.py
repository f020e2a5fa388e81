"""Paths in the complex plane along which to invert the transform, each shared by several strikes.

A contour is z = α + i·scale·(sinh(y + iφ) - i sin φ), on which the trapezoid rule in y converges
exponentially (Boyarchenko and Levendorskii 2019). For a far strike, α lies towards the saddle
point, so that the integrand is about as small as the price. φ turns it to where the integrand
decays and does not oscillate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.calibration.cumulant import Cumulant, Parameters, explosion_time
from engine.core.arrays import Complexes, Floats

_RUNGS = 48
_STEPS = np.arange(-_RUNGS, _RUNGS + 1)
# The values that α may take. None is 0 or 1, and the middle one is ½.
_LADDER = 0.5 + np.sign(_STEPS) * 0.44 * 2 ** (np.abs(_STEPS) / 3)
# A strike takes the first that will do, so that strikes gather on few rungs.
_PREFERRED = np.argsort(np.abs(_STEPS) + _RUNGS * (_STEPS % 3 != 0), kind="stable")
_LOSS = 3.0  # the log of how much larger than at the saddle point an integrand may be
_DECAY = 30.0  # and of how far it has fallen at the contour's end
_TURN = math.pi / 8
_STEEPEST = 1.5  # frequency over damping, beyond which a contour is turned
_FURTHEST = 40.0  # in y
_GRID = np.linspace(0, 1, 17)


class Contours(NamedTuple):
    """Columns, with a row for each contour."""

    years: Floats
    alpha: Floats
    cumulant: Floats  # at α
    angle: Floats
    scale: Floats
    cutoff: Floats

    def take(self, rows: np.ndarray) -> "Contours":
        return Contours(*(column[rows] for column in self))

    @property
    def variance(self) -> Floats:
        """Of the normal law that has the same cumulant at α."""
        return np.asarray(2 * self.cumulant / (self.alpha * (self.alpha - 1)))

    def nodes(self, most_step: float, further: float) -> tuple[Complexes, Complexes]:
        """z - α at y = 0, h, 2h, ..., and the weights. Each contour has the same, odd number."""
        ends = np.fmin(np.arcsinh(further * self.cutoff / self.scale), _FURTHEST)
        count = 2 * math.ceil(ends.max() / most_step / 2) + 1
        step = ends / (count - 1)
        y = step * np.arange(count)
        sinh, cosh = np.sinh(y), np.cosh(y)
        sine, cosine = self.scale * np.sin(self.angle), self.scale * np.cos(self.angle)
        weights = cosh * (cosine * step) + sinh * (1j * sine * step)
        weights[:, 0] *= 0.5
        return sine * (1 - cosh) + sinh * (1j * cosine), weights


def shared_contours(
    p: Parameters, maturities: Floats, rows: np.ndarray, k: Floats
) -> tuple[Contours, np.ndarray]:
    """For the log-strikes k, each at the maturity of its row. Also the contour that each takes."""
    finite = explosion_time(p, _LADDER) > maturities[:, None]
    first, last = finite.argmax(axis=1), 2 * _RUNGS - finite[:, ::-1].argmax(axis=1)
    used = slice(first.min(), last.max() + 1)
    cumulants = np.full(finite.shape, np.inf)
    cumulants[:, used] = Cumulant(p, _LADDER[used].astype(complex), maturities[:, None]).value.real
    # The outermost finite rungs only show how much room the next has.
    inside = (first[:, None] < _STEPS + _RUNGS) & (last[:, None] > _STEPS + _RUNGS)
    inside[:, _RUNGS] = True
    sizes = np.where(inside, cumulants, np.inf)[:, _PREFERRED][rows]
    sizes += k[:, None] * (0.5 - _LADDER[_PREFERRED])
    rungs = _PREFERRED[(sizes <= sizes.min(axis=1, keepdims=True) + _LOSS).argmax(axis=1)]
    strip = np.minimum(_LADDER[first], 0)[rows], np.maximum(_LADDER[last], 1)[rows]
    each = _shaped(p, maturities[rows], k, _LADDER[rungs], cumulants[rows, rungs], strip)

    keys = (rows * len(_LADDER) + rungs) * 3 + np.sign(each.angle[:, 0])
    _, chosen, taken = np.unique(keys, return_index=True, return_inverse=True)
    longest = np.zeros(len(chosen))
    np.maximum.at(longest, taken, each.cutoff[:, 0])
    return each.take(chosen)._replace(cutoff=longest[:, None]), taken


def saddle_contours(p: Parameters, years: Floats, k: Floats) -> Contours:
    """One for each strike, through its saddle point: for prices too small for a shared one."""
    sides, column = np.repeat([[-1.0], [1.0]], len(k), axis=0), years[:, None]

    def past_explosion(logs: Floats) -> Floats:
        finite = explosion_time(p, 0.5 + sides * np.exp(logs)) > np.tile(column, (2, 1))
        return np.where(finite, -logs, np.inf)

    ends = _least(past_explosion, np.full(len(sides), math.log(0.5)), np.full(len(sides), 30.0))
    low, high = (0.5 + sides[:, 0] * np.exp(ends)).reshape(2, -1)

    def size(stretched: Floats) -> Floats:
        alpha = 0.5 + np.sinh(stretched)
        sizes = Cumulant(p, alpha.astype(complex), column).value.real - alpha * k[:, None]
        return np.where(np.isfinite(sizes), sizes, np.inf)

    alpha = 0.5 + np.sinh(_least(size, *(np.arcsinh(0.99999 * (x - 0.5)) for x in (low, high))))
    alpha = np.where(np.abs(alpha - 0.5) < 0.55, 0.5, alpha)
    cumulant = Cumulant(p, alpha.astype(complex), years).value.real
    return _shaped(p, years, k, alpha, cumulant, (low, high))


def _least(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where each row's function is least, on ever finer grids."""
    rows = np.arange(len(low))
    for _ in range(8):
        grid = low[:, None] + (high - low)[:, None] * _GRID
        best = function(grid).argmin(axis=1)
        low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, 16)]
    return np.asarray(grid[rows, best])


def _shaped(
    p: Parameters,
    years: Floats,
    k: Floats,
    alpha: Floats,
    cumulant: Floats,
    strip: tuple[Floats, Floats],
) -> Contours:
    """`strip` is the range of α in which the moments are finite."""
    # Far out along z = α + iu, the integrand goes as exp(-u·(damping + i·frequency)).
    supply = (p.v0 + p.kappa * p.theta * years) / p.sigma
    damping, frequency = supply * math.sqrt(1 - p.rho**2), supply * p.rho + k
    variance = 2 * cumulant / (alpha * (alpha - 1))
    # It may have fallen as a Gaussian long before that.
    matters = supply**2 < 30 * _DECAY * variance + 30 * k**2
    turned = matters & (np.abs(frequency) > _STEEPEST * damping)
    angle = np.copysign(_TURN * turned, -frequency)
    rate = damping * np.cos(angle) - frequency * np.sin(angle)
    cutoff = np.sqrt((_DECAY / rate) ** 2 * matters + 4 * _DECAY / variance)
    room = np.minimum(strip[1] - alpha, alpha - strip[0])
    scale = np.minimum(room, 2 / np.sqrt(variance)) * (1.2 + 0.6 * turned)
    return Contours(*(column[:, None] for column in (years, alpha, cumulant, angle, scale, cutoff)))
