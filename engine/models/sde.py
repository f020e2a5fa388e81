"""A user's own stochastic differential equation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InvalidInput, check_count, check_number
from engine.models.base import Model, Underlying
from engine.schemes.correlation import checked_correlation
from engine.schemes.general import GeneralMilstein
from engine.schemes.user_functions import Checked, Vectorised

_TRIAL_PATHS = 37  # unlike any dimension, so that a transposed result cannot pass


@dataclass(frozen=True, kw_only=True)
class SDE(Model):
    """dx = f(x) dt + g(x) dw, where x has d components and w has D. Price it with `CustomPayoff`.

    Each function takes x of shape (d, paths). `drift` returns (d, paths), `diffusion` (d, D, paths)
    and `h`, the tensor of the paper's equation (1.2), (d, D, D, paths). Without `h` it is worked
    out numerically. `correlation` is the D × D matrix Ω of w, and the identity if absent: do not
    also fold it into `diffusion`. Grids too coarse to follow the equation are found by trial and
    left out, and so are any of fewer than `min_steps` steps.
    """

    x0: Sequence[float]
    drift: Vectorised
    diffusion: Vectorised
    correlation: Sequence[Sequence[float]] | None = None
    h: Vectorised | None = None
    min_steps: int = 1

    def __post_init__(self) -> None:
        if np.ndim(self.x0) != 1 or len(self.x0) == 0:
            raise InvalidInput("x0", "must be a list with one number for each component")
        for index, value in enumerate(self.x0):
            check_number(f"x0.{index}", value)
        object.__setattr__(self, "x0", tuple(map(float, self.x0)))
        check_count("min_steps", self.min_steps, 1, 4096)
        for name in ("drift", "diffusion", *(["h"] if self.h is not None else [])):
            if not callable(getattr(self, name)):
                raise InvalidInput(name, "must be a function of x")

        drivers = self._count_drivers()
        given = np.eye(drivers).tolist() if self.correlation is None else self.correlation
        correlation = checked_correlation(given, drivers, "column of the diffusion")
        object.__setattr__(self, "correlation", correlation)
        scheme = self.scheme("milstein")
        with np.errstate(all="ignore"):
            scheme.step(self._trial_state(), np.zeros((drivers, _TRIAL_PATHS)), 1.0)

    def _trial_state(self) -> Floats:
        return np.repeat(np.array(self.x0)[:, None], _TRIAL_PATHS, axis=1)

    def _count_drivers(self) -> int:
        g = self.diffusion(self._trial_state())
        try:
            if len(g) == len(self.x0) and len(g[0]) not in (0, _TRIAL_PATHS):
                return len(g[0])
        except TypeError:
            pass
        raise InvalidInput(
            "diffusion",
            f"must return the shape ({len(self.x0)}, D, paths): a row for each component of x, and "
            "a column for each of the D Brownian motions",
        )

    def scheme(self, name: str, *, conditional: bool = False) -> GeneralMilstein:
        correlation = tuple(map(tuple, self.correlation or ()))
        d, drivers = len(self.x0), len(correlation)
        return GeneralMilstein(
            x0=tuple(self.x0),
            drift=Checked("drift", self.drift, (d,)),
            diffusion=Checked("diffusion", self.diffusion, (d, drivers)),
            tensor=None if self.h is None else Checked("h", self.h, (d, drivers, drivers)),
            correlation=correlation,
        )

    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> Underlying:
        raise InvalidInput("type", "must be `CustomPayoff`: an SDE names no underlying")
