"""The paper's truncated Milstein scheme for any SDE."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.interrupt import checkpoint
from engine.schemes.base import Scheme, Walker
from engine.schemes.correlation import Matrix, principal_factor
from engine.schemes.tiles import Grid, Increments, Paths
from engine.schemes.user_functions import Checked

_NUDGE = 1e-4  # of a typical step. The tensor multiplies noise of mean 0, so its error is no bias.


@dataclass(frozen=True, kw_only=True)
class GeneralMilstein(Scheme):
    """x_i' = x_i + f_i Δt + Σ g_ij Δw_j + Σ h_ijk (Δw_j Δw_k - Ω_jk Δt), with Δw correlated."""

    x0: tuple[float, ...]
    drift: Checked
    diffusion: Checked
    tensor: Checked | None
    correlation: Matrix

    @property
    def factors(self) -> int:
        return len(self.correlation)

    @property
    def work(self) -> float:
        return 3.0 * len(self.x0) * (1 + self.factors) ** 2

    @cached_property
    def mixing(self) -> Matrix:
        return tuple(map(tuple, principal_factor(self.correlation).tolist()))

    @property
    def is_compiled(self) -> bool:
        return False

    def walker(self, grid: Grid) -> Walker:
        def walk(increments: Increments, earlier: Paths | None) -> Paths:
            x = np.empty((len(self.x0), len(grid.times), increments.dw.shape[2]))
            x[:, 0] = np.array(self.x0)[:, None]
            for n, h in enumerate(grid.steps.tolist()):
                checkpoint()
                x[:, n + 1] = self.step(x[:, n], increments.dw[:, n], h)
            return Paths.of(increments, x)

        return walk

    def step(self, x: Floats, dw: Floats, h: float) -> Floats:
        g = self.diffusion(x)
        moved = x + self.drift(x) * h + np.einsum("ijn,jn->in", g, dw)
        tensor = self.tensor(x) if self.tensor else None
        for k, omega in enumerate(np.array(self.correlation)):
            column = self._difference(x, g, k, h) if tensor is None else tensor[:, :, k]
            moved += np.einsum("ijn,jn->in", column, dw * dw[k] - omega[:, None] * h)
        return np.asarray(moved)

    def _difference(self, x: Floats, g: Floats, k: int, h: float) -> Floats:
        """Equation (1.2): h_ijk is half the derivative of g_ij along column k of g."""
        nudge = _NUDGE * math.sqrt(h)
        return (self.diffusion(x + nudge * g[:, k]) - g) * (0.5 / nudge)
