"""Cash-or-nothing options."""

from dataclasses import dataclass

from engine.core.errors import check_number
from engine.payoffs.struck import StruckPayoff


@dataclass(frozen=True, kw_only=True)
class Digital(StruckPayoff):
    """Pays `cash` if the final value is above (`call`) or below (`put`) the strike.

    Exactly at the strike, which takes a model with no variance, it pays half.
    """

    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("cash", self.cash)
