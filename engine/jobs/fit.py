"""What a calibration asks of each model's fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from engine.core.arrays import Floats
from engine.core.results import Notice
from engine.jobs.base import Submission
from engine.models.heston import Heston
from engine.models.local_volatility import LocalVolatility


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """`volatilities` are the model's, at the quotes that are kept. `failures` are warnings that
    rule out convergence."""

    model: Heston | LocalVolatility
    volatilities: Floats
    failures: tuple[Notice, ...]
    warnings: tuple[Notice, ...]


class Fit(Protocol):
    def script(self) -> Iterator[Submission]:
        """Each is delivered before the next is asked for."""

    def fraction_done(self) -> float: ...

    def result(self) -> Fitted:
        """The best so far. Raises `OutOfTime` if there is none."""
