"""Cash-or-nothing options."""

from dataclasses import dataclass

from engine.core.errors import check_number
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

    def size(self, bend: float, spot: float) -> float:
        return abs(self.cash) or 1.0

    def _terms(self, underlying: Underlying, strike: float) -> Terms:
        kind = "above" if self.option == "call" else "below"
        return Terms.final(underlying, kind, strike, self.maturity)._replace(notional=self.cash)
