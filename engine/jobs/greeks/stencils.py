"""Finite differences that stay inside a parameter's range, each with a measure of its own error."""

import math
from typing import NamedTuple

import numpy as np

from engine.jobs.greeks.parameters import Parameter

_PREFERENCE = (0, 1, -1, 2, -2, 3, -3, 4, -4)  # in bumps


class Stencil(NamedTuple):
    """Weights on the prices at `points`, the first of which is the parameter's own value."""

    points: list[float]
    derivative: list[float]  # of second order in the bump
    error: list[float]  # the same, less the best difference on all five points


def stencil(parameter: Parameter, order: int, bump: float) -> Stencil:
    """Central where there is room, and otherwise one-sided."""
    value, low, high = parameter.value, parameter.low, parameter.high
    bump = min(bump, max(high - value, value - low) / 4.5)
    nodes = [n for n in _PREFERENCE if low <= value + n * bump <= high][:5]
    rough = np.append(_weights(nodes[: order + 2], order), [0.0] * (3 - order))
    error = rough - _weights(nodes, order)
    return Stencil(
        [value + n * bump for n in nodes],
        *((weights / bump**order).tolist() for weights in (rough, error)),
    )


def _weights(nodes: list[int], order: int) -> np.ndarray:
    """The derivative at 0 of each node's Lagrange polynomial. Integers keep the zeros exact."""
    weights = []
    for node in nodes:
        others = [other for other in nodes if other != node]
        numerator = np.poly(others)[-1 - order] * math.factorial(order)
        weights.append(numerator / math.prod(node - other for other in others))
    return np.array(weights)
