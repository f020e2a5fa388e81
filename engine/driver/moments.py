"""Central moments that merge without cancellation (Pébay 2008)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats


@dataclass(frozen=True)
class Moments:
    """Of `count` samples of an array. `m2` to `m4` are sums of powers of deviations.

    Quasi-random samples come in equal, independent replicates, whose means are in the last axis of
    `replicates`. For independent samples that axis is empty.
    """

    count: int
    mean: Floats
    m2: Floats
    m3: Floats
    m4: Floats
    replicates: Floats

    @classmethod
    def of(cls, samples: Floats, replicates: int = 0) -> "Moments":
        """Samples run along the last axis, one replicate after another."""
        *shape, count = samples.shape
        # Measured from one sample, so that a constant has no variance at all.
        origin = samples[..., :1]
        deviations = samples - origin
        means = np.empty((*shape, 0))
        if replicates:
            sums = deviations.reshape(*shape, replicates, -1).sum(axis=-1)
            means = origin + sums * (replicates / count)
        shift = deviations.sum(axis=-1, keepdims=True) / count
        deviations -= shift
        squares = deviations * deviations
        m3, m4 = (np.einsum("...n,...n->...", squares, other) for other in (deviations, squares))
        return cls(count, (origin + shift)[..., 0], squares.sum(axis=-1), m3, m4, means)

    @classmethod
    def stack(cls, parts: Sequence["Moments"]) -> "Moments":
        """Moments of several arrays on the same samples, along a new second axis."""
        fields = ("mean", "m2", "m3", "m4", "replicates")
        arrays = (np.concatenate([getattr(p, name)[:, None] for p in parts], 1) for name in fields)
        return cls(parts[0].count, *arrays)

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        a, b = self.count / count, other.count / count
        d = other.mean - self.mean
        cross = d * d * (count * a * b)
        m3 = self.m3 + other.m3 + d * (cross * (a - b) + 3 * (a * other.m2 - b * self.m2))
        m4 = self.m4 + other.m4 + 4 * d * (a * other.m3 - b * self.m3)
        m4 += d * d * (cross * (a * a - a * b + b * b) + 6 * (a * a * other.m2 + b * b * self.m2))
        replicates = self.replicates + b * (other.replicates - self.replicates)
        return Moments(count, self.mean + b * d, self.m2 + other.m2 + cross, m3, m4, replicates)

    def __getitem__(self, index: int | tuple[int | slice | list[int], ...]) -> "Moments":
        mean, m2, m3, m4 = self.mean[index], self.m2[index], self.m3[index], self.m4[index]
        part = Moments(self.count, mean, m2, m3, m4, self.replicates[index])
        # A report takes dozens of parts, and to pick from what is known is far the quicker.
        known = vars(self)
        for name in ("squared_error", "carriers"):
            if name in known:
                vars(part)[name] = known[name][index]
        return part

    @property
    def variance(self) -> Floats:
        return self.m2 / (self.count - 1)

    @cached_property
    def squared_error(self) -> Floats:
        """The variance of `mean`."""
        if replicates := self.replicates.shape[-1]:
            shifted = self.replicates - self.replicates[..., :1]
            squares = (shifted * shifted).sum(axis=-1) - shifted.sum(axis=-1) ** 2 / replicates
            return np.asarray(squares / (replicates * (replicates - 1)))
        return self.variance / self.count

    @cached_property
    def carriers(self) -> Floats:
        """Count over kurtosis: about how many samples make up the variance. 0 for a constant."""
        return np.where(self.m4 > 1e-290, self.m2**2 / np.maximum(self.m4, 1e-290), 0.0)
