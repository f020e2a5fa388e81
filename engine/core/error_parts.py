"""An estimate's error in parts, from which that of a sum of estimates follows."""

import math
from dataclasses import dataclass, replace
from itertools import zip_longest

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class ErrorParts:
    """Estimates with one seed share their random numbers, so their errors are not independent.

    Sobol's scramblings are, and so a sum's scatter over them gives its own standard error.
    """

    # By term of the multilevel sum: each scrambling's deviation, scaled so that their squares add
    # up to the term's squared error.
    deviations: tuple[Numbers, ...] = ()
    noise: float = 0.0  # a standard error that has no scramblings
    extrapolations: Numbers = ()  # the signed bias that each of the last corrections implies
    unsigned_bias: float = 0.0

    @property
    def standard_error(self) -> float:
        return math.hypot(*(math.hypot(*term) for term in self.deviations)) + self.noise

    @property
    def rmse(self) -> float:
        bias = max(map(abs, self.extrapolations), default=0.0)
        return math.hypot(self.standard_error, bias, self.unsigned_bias)

    def widened(self, *, noise: float = 0.0, bias: float = 0.0) -> "ErrorParts":
        """With an independent noise, and a bias of unknown sign."""
        more = math.hypot(self.standard_error, noise) - self.standard_error
        unsigned = math.hypot(self.unsigned_bias, bias)
        return replace(self, noise=self.noise + more, unsigned_bias=unsigned)

    def plus(self, weight: float, other: "ErrorParts") -> "ErrorParts":
        """Of this estimate plus a multiple of another. What has no sign is taken at its worst."""

        def added(own: Numbers, others: Numbers) -> Numbers:
            return tuple(a + weight * b for a, b in zip_longest(own, others, fillvalue=0.0))

        terms = zip_longest(self.deviations, other.deviations, fillvalue=())
        return ErrorParts(
            tuple(added(*pair) for pair in terms),
            self.noise + abs(weight) * other.noise,
            added(self.extrapolations, other.extrapolations),
            self.unsigned_bias + abs(weight) * other.unsigned_bias,
        )
