"""The paper's truncated Milstein scheme for any SDE."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats, Precision
from engine.schemes.base import Scheme, State
from engine.schemes.correlation import Matrix, mix, principal_factor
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
    def _factor(self) -> Floats:
        return principal_factor(self.correlation)

    def correlate(self, normals: Floats) -> Floats:
        return mix(self._factor, normals)

    def start(self, paths: int, dtype: Precision = float) -> State:
        return State(np.repeat(np.array(self.x0)[:, None], paths, axis=1), np.empty(0))

    def step(self, state: State, dw: Floats, h: float) -> State:
        x, g = state.x, self.diffusion(state.x)
        moved = x + self.drift(x) * h + np.einsum("ijn,jn->in", g, dw)
        tensor = self.tensor(x) if self.tensor else None
        for k, omega in enumerate(np.array(self.correlation)):
            column = self._difference(x, g, k, h) if tensor is None else tensor[:, :, k]
            moved += np.einsum("ijn,jn->in", column, dw * dw[k] - omega[:, None] * h)
        return State(moved, state.factor)

    def _difference(self, x: Floats, g: Floats, k: int, h: float) -> Floats:
        """Equation (1.2): h_ijk is half the derivative of g_ij along column k of g."""
        nudge = _NUDGE * math.sqrt(h)
        return (self.diffusion(x + nudge * g[:, k]) - g) * (0.5 / nudge)
