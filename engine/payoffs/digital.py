"""Cash-or-nothing options."""

from dataclasses import dataclass

from engine.analytic.options import Option
from engine.core.errors import check_number
from engine.core.grid import Averaging
from engine.models.base import Underlying
from engine.payoffs.averaged import AveragedPayoff, Terms


@dataclass(frozen=True, kw_only=True)
class Digital(AveragedPayoff):
    """Pays `cash` if the final value is above (`call`) or below (`put`) the strike.

    Exactly at the strike, which takes a model with no variance, it pays half.
    """

    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("cash", self.cash)

    def size(self, bend: float) -> float:
        return abs(self.cash) or 1.0

    def _terms(self, underlying: Underlying, strike: float) -> Terms:
        kind = "above" if self.option == "call" else "below"
        option = Option(kind, underlying.scale, strike - underlying.shift)
        return Terms(underlying, option, Averaging.at(self.maturity), notional=self.cash)
