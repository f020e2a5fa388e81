"""Central moments that merge without cancellation (Pébay 2008)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.kernels.compiler import DoubleRow, DoubleTable, kernel

_LANES = 32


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
        """Samples run along the last axis, and sample n is of the replicate n % `replicates`."""
        *shape, count = samples.shape
        rows = np.array(samples, float).reshape(-1, count)
        return cls._from(count, _summaries(rows, replicates).reshape(*shape, -1))

    @classmethod
    def of_table(cls, columns: Iterable[Sequence[Floats]], replicates: int) -> "Moments":
        """Of a table of arrays of samples, which comes one column at a time."""
        summaries = [(len(rows[0]), _summaries(rows, replicates)) for rows in columns]
        return cls._from(summaries[0][0], np.stack([each for _, each in summaries], axis=1))

    @classmethod
    def _from(cls, count: int, summaries: Floats) -> "Moments":
        mean, m2, m3, m4 = np.moveaxis(summaries[..., :4], -1, 0)
        return cls(count, mean, m2, m3, m4, summaries[..., 4:])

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


def _summaries(rows: Sequence[Floats] | Floats, replicates: int) -> Floats:
    summaries, sums = np.empty((len(rows), 4 + replicates)), np.empty((4, replicates or _LANES))
    for samples, summary in zip(rows, summaries, strict=True):
        _summarise(samples, sums, summary)
    return summaries


@kernel
def _summarise(samples: DoubleRow, sums: DoubleTable, summary: DoubleRow) -> None:
    """The mean, m2 to m4, and any replicates' means. Each lane has sums of its own."""
    count, lanes = len(samples), sums.shape[1]
    origin = samples[0]  # measured from one sample, a constant has no variance at all
    for lane in range(lanes):
        sums[0, lane] = sums[1, lane] = sums[2, lane] = sums[3, lane] = 0.0
    for start in range(0, count, lanes):
        run = samples[start : start + lanes]
        for lane in range(len(run)):
            sums[0, lane] += run[lane] - origin
    summary[0] = summary[1] = summary[2] = summary[3] = shift = 0.0
    for lane in range(lanes):
        shift += sums[0, lane] / count
    for start in range(0, count, lanes):
        run = samples[start : start + lanes]
        for lane in range(len(run)):
            deviation = (run[lane] - origin) - shift
            square = deviation * deviation
            sums[1, lane] += square
            sums[2, lane] += square * deviation
            sums[3, lane] += square * square
    summary[0] = origin + shift
    for lane in range(lanes):
        for power in range(1, 4):
            summary[power] += sums[power, lane]
    for lane in range(len(summary) - 4):
        summary[4 + lane] = origin + sums[0, lane] * lanes / count
