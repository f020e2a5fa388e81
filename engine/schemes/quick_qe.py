"""The step of `engine.schemes.qe` in single precision, in as few passes over memory as can be."""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.tables import exponential
from engine.schemes.base import Move

_HALF, _ZERO = np.array(0.5, np.float32), np.array(0, np.float32)


class Constants(NamedTuple):
    """Of one step: columns, or arrays of no dimensions, which NumPy takes faster than numbers."""

    decay: Floats
    inflow: Floats
    spread_slope: Floats
    spread_level: Floats
    per_root_step: Floats
    bound: Floats
    weight: Floats
    least_integral: Floats
    leverage: Floats
    drift: Floats
    share: Floats


def quick_move(c: Constants, v0: Floats, dw: Floats, *, conditional: bool) -> Move:
    mean = v0 * c.decay
    mean += c.inflow
    spread = mean * c.spread_slope
    spread -= c.spread_level  # Var v' / 2
    z = dw * c.per_root_step

    v = mean * mean
    v -= spread
    np.sqrt(np.abs(v, out=v), out=v)  # b
    scratch = mean + v
    np.sqrt(np.divide(spread, scratch, out=scratch), out=scratch)
    scratch *= z
    np.sqrt(v, out=v)
    v += scratch
    v *= v
    low = (mean < c.bound).ravel().nonzero()[0]
    if len(low):
        chance, scale = mean.take(low), spread.take(low)
        scale /= chance
        scale += chance * _HALF
        chance /= scale
        drawn = exponential(z.take(low), 1.0)
        drawn += np.log(chance, out=chance)
        np.maximum(drawn, _ZERO, out=drawn)
        drawn *= scale
        v.ravel()[low] = drawn

    integral = np.add(v0, v, out=spread)
    integral *= c.weight
    integral += c.least_integral
    drift = np.subtract(v, mean, out=mean)
    drift *= c.leverage
    drift -= np.multiply(integral, _HALF, out=scratch)
    drift += c.drift
    rest = np.multiply(integral, c.share, out=scratch)
    return Move(v, drift, rest if conditional else np.sqrt(rest, out=rest), integral)
