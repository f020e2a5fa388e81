"""The discretisation error that remains, extrapolated from the last corrections."""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats

WINDOW = 3  # one correction can be small by chance, or because the sign is changing
_SLOWEST_ORDER = 0.5


class Bias(NamedTuple):
    size: Floats
    proven: Floats  # the part that the corrections' noise cannot explain
    weights: Floats  # for each correction, the bias that one unit of it implies
    order: Floats


def extrapolate(means: Floats, errors: Floats, order: float) -> Bias:
    """From the means and standard errors of successive corrections (rows), for each estimand."""
    sizes = np.abs(means)
    least, most = np.maximum(sizes - 2 * errors, 0.0), sizes + 2 * errors
    # The declared order holds unless the corrections are seen to fall more slowly.
    slowest = 2.0 ** -min(_SLOWEST_ORDER, order)
    seen = np.minimum(least[1:], most[:-1]) / (most[:-1] + 1e-300)
    # After a change of sign, they are still on their way to their final rate.
    proven_signs = np.sign(means) * (least > 0)
    turned = (proven_signs[1:] * proven_signs[:-1] < 0).any(axis=0)
    ratio = np.clip(np.maximum(seen.max(axis=0), 0.5 * turned), 2.0**-order, slowest)
    ahead = np.arange(len(means), 0, -1)[:, None]
    weights = ratio**ahead / (1 - ratio)
    size, proven = ((weights * values).max(axis=0) for values in (sizes, least))
    return Bias(size, proven, weights, -np.log2(ratio))
