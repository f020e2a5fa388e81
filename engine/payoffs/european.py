"""European options."""

from dataclasses import dataclass
from typing import ClassVar

from engine.analytic.options import Option
from engine.core.grid import Averaging
from engine.models.base import Underlying
from engine.payoffs.averaged import AveragedPayoff, Terms


@dataclass(frozen=True, kw_only=True)
class European(AveragedPayoff):
    """A `call`, `put`, `forward` (x - strike) or `cosine` (cos(x - strike)) of the final value.

    For the last two, `strike` defaults to 0.
    """

    options: ClassVar[tuple[str, ...]] = ("call", "put", "forward", "cosine")

    def _terms(self, underlying: Underlying, strike: float) -> Terms:
        option = Option(self.option, underlying.scale, strike - underlying.shift)
        return Terms(underlying, option, Averaging.at(self.maturity))
