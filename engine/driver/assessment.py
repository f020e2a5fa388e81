"""The estimate and its errors, from the moments sampled so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.driver.bias import WINDOW, Bias, extrapolate
from engine.driver.hierarchy import Hierarchy, Row, Stream
from engine.moments import Moments

FEW_CARRIERS = 10
RULE_OF_THREE = 3  # an event not seen in N samples is, at 95%, rarer than 3/N


@dataclass(frozen=True)
class Evidence:
    """What one stream's samples say, for each output."""

    count: int
    mean: Floats
    variance: Floats  # of the mean
    guarded: Floats  # the same, raised where few samples carry it
    rare: np.ndarray

    @classmethod
    def of(cls, moments: Moments, row: Row = Row.SAMPLE) -> "Evidence":
        carriers, variance = moments.carriers, moments[row].squared_error
        doubt = 1 / np.maximum(carriers[row], 1)
        guarded = variance * (1 + np.sqrt(doubt) + 10 * doubt)
        rare = carriers[Row.RAW] < FEW_CARRIERS
        return cls(moments.count, moments.mean[row], variance, guarded, rare)


@dataclass(frozen=True)
class Assessment:
    """Of the telescoping sum from the level `first` to the level `last`."""

    hierarchy: Hierarchy
    evidence: Mapping[Stream, Evidence]
    first: int
    last: int

    @cached_property
    def summed(self) -> list[Stream]:
        corrections = (Stream(level, True) for level in range(self.first + 1, self.last + 1))
        return [Stream(self.first, False), *corrections]

    @cached_property
    def probes(self) -> list[Stream]:
        """The corrections that the bias is judged from. They need not be part of the sum."""
        window = (Stream(level, True) for level in range(self.last - WINDOW + 1, self.last + 1))
        return [stream for stream in window if stream in self.evidence]

    @cached_property
    def value(self) -> Floats:
        return np.asarray(sum(self.evidence[stream].mean for stream in self.summed))

    @cached_property
    def standard_error(self) -> Floats:
        return _root_sum(self.evidence[stream].variance for stream in self.summed)

    @cached_property
    def discretisation(self) -> Bias:
        probes = [self.evidence[stream] for stream in self.probes]
        means = np.array([probe.mean for probe in probes])
        errors = np.sqrt([probe.guarded for probe in probes]) + self.hierarchy.floor
        return extrapolate(means, errors, self.hierarchy.order)

    @cached_property
    def unseen(self) -> Floats:
        """What events too rare to have been sampled could add."""
        rarity = [self.evidence[s].rare / self.evidence[s].count for s in self.summed]
        return np.asarray(RULE_OF_THREE * self.hierarchy.spread * np.max(rarity, axis=0))

    @cached_property
    def bias(self) -> Floats:
        return np.sqrt(self.discretisation.size**2 + self.unseen**2 + self.hierarchy.floor**2)

    @cached_property
    def rmse(self) -> Floats:
        return np.hypot(self.standard_error, self.bias)

    @cached_property
    def loads(self) -> dict[Stream, Floats]:
        """Each stream's guarded variance, counted once for the sum and again for the bias."""
        loads = {stream: self.evidence[stream].guarded for stream in self.summed}
        for stream, weight in zip(self.probes, self.discretisation.weights, strict=True):
            loads[stream] = loads.get(stream, 0.0) + weight**2 * self.evidence[stream].guarded
        return loads

    @cached_property
    def noise(self) -> Floats:
        return _root_sum(self.loads.values())

    @cached_property
    def guarded_rmse(self) -> Floats:
        """`rmse`, with allowance for the noise in its own parts. The stopping rule uses this."""
        blind = self.hierarchy.blind_spot / self.evidence[self.summed[0]].count
        return np.maximum(np.hypot(self.noise, self.bias), blind)


def _root_sum(variances: Iterable[Floats]) -> Floats:
    return np.asarray(np.sqrt(sum(variances)))
