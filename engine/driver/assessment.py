"""The estimate and its errors, from the moments sampled so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.driver.bias import WINDOW, Bias, extrapolate
from engine.driver.hierarchy import Hierarchy, LevelTerm, Row
from engine.driver.moments import Moments

FEW_CARRIERS = 10
RULE_OF_THREE = 3  # an event not seen in N samples is, at 95%, rarer than 3/N


@dataclass(frozen=True)
class LevelMean:
    """What one term's samples say, for each estimand."""

    count: int
    mean: Floats
    variance: Floats  # of the mean
    guarded: Floats  # the same, raised where few samples carry it
    rare: np.ndarray

    @classmethod
    def of(cls, moments: Moments, row: Row = Row.SAMPLE) -> "LevelMean":
        carriers, variance = moments.carriers, moments.squared_error[row]
        per_carrier = 1 / np.maximum(carriers[row], 1)
        guarded = variance * (1 + np.sqrt(per_carrier) + 10 * per_carrier)
        rare = carriers[Row.RAW] < FEW_CARRIERS
        return cls(moments.count, moments.mean[row], variance, guarded, rare)


@dataclass(frozen=True)
class Assessment:
    """Of the telescoping sum from the level `first` to the level `last`."""

    hierarchy: Hierarchy
    measured: Mapping[LevelTerm, LevelMean]
    first: int
    last: int

    def from_level(self, first: int, measured: Mapping[LevelTerm, LevelMean]) -> "Assessment":
        """With the same corrections, and so the same bias."""
        other = Assessment(self.hierarchy, measured, first, self.last)
        vars(other).update(probes=self.probes, discretisation=self.discretisation)
        return other

    @cached_property
    def summed(self) -> list[LevelTerm]:
        corrections = (LevelTerm(level, True) for level in range(self.first + 1, self.last + 1))
        return [LevelTerm(self.first, False), *corrections]

    @cached_property
    def probes(self) -> list[LevelTerm]:
        """The corrections that the bias is judged from. They need not be part of the sum."""
        first = self.last - (2 if self.last == self.hierarchy.exact + 2 else WINDOW)
        window = (LevelTerm(level, True) for level in range(first + 1, self.last + 1))
        return [term for term in window if term in self.measured]

    @cached_property
    def value(self) -> Floats:
        return np.asarray(sum(self.measured[term].mean for term in self.summed))

    @cached_property
    def standard_error(self) -> Floats:
        return _root_sum(self.measured[term].variance for term in self.summed)

    @cached_property
    def discretisation(self) -> Bias:
        probes = [self.measured[term] for term in self.probes]
        means = np.array([probe.mean for probe in probes])
        errors = np.sqrt([probe.guarded for probe in probes]) + self.hierarchy.floor
        bias = extrapolate(means, errors, self.hierarchy.order)
        hidden = self.hierarchy.hidden_bias[self.last]
        return bias._replace(
            size=np.maximum(bias.size, hidden), proven=np.maximum(bias.proven, hidden)
        )

    @cached_property
    def unseen(self) -> Floats:
        """What events too rare to have been sampled could add."""
        rarity = [self.measured[s].rare / self.measured[s].count for s in self.summed]
        return np.asarray(RULE_OF_THREE * self.hierarchy.spread * np.max(rarity, axis=0))

    @cached_property
    def bias(self) -> Floats:
        return np.sqrt(self.discretisation.size**2 + self.unseen**2 + self.hierarchy.floor**2)

    @cached_property
    def rmse(self) -> Floats:
        return np.hypot(self.standard_error, self.bias)

    @cached_property
    def loads(self) -> dict[LevelTerm, Floats]:
        """Each term's guarded variance, counted once for the sum and again for the bias."""
        loads = {term: self.measured[term].guarded for term in self.summed}
        for term, weight in zip(self.probes, self.discretisation.weights, strict=True):
            loads[term] = loads.get(term, 0.0) + weight**2 * self.measured[term].guarded
        return loads

    @cached_property
    def noise(self) -> Floats:
        return _root_sum(self.loads.values())

    @cached_property
    def guarded_rmse(self) -> Floats:
        """`rmse`, with allowance for the noise in its own parts. The stopping rule uses this."""
        blind = self.hierarchy.blind_spot / self.measured[self.summed[0]].count
        return np.maximum(np.hypot(self.noise, self.bias), blind)


def _root_sum(variances: Iterable[Floats]) -> Floats:
    return np.asarray(np.sqrt(sum(variances)))
