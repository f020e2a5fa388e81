"""Options that a barrier knocks in or out."""

from dataclasses import dataclass
from typing import ClassVar

from engine.analytic.options import Option
from engine.core.errors import check_choice, check_number
from engine.payoffs.knock import KnockPayments, KnockPayoff


@dataclass(frozen=True, kw_only=True)
class Barrier(KnockPayoff):
    """A call or put that is knocked in or out: `up`, `down` or `double`, as in `up_out`.

    A knock-out pays `rebate` at the touch or, if `rebate_at` says so, at `maturity`. A knock-in
    pays it at maturity if it never came in. The rebate for a touch before today is settled.
    """

    strike: float
    rebate: float = 0.0
    rebate_at: str = "touch"

    kinds: ClassVar[tuple[str, ...]] = (
        "up_out",
        "up_in",
        "down_out",
        "down_in",
        "double_out",
        "double_in",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("strike", self.strike, 0)
        check_number("rebate", self.rebate, 0)
        check_choice("rebate_at", self.rebate_at, ("touch", "maturity"))

    @property
    def payments(self) -> KnockPayments:
        option = Option(self.option, 1.0, self.strike)
        if self.kind.endswith("in"):
            return KnockPayments(option, knocks_in=True, if_untouched=self.rebate)
        if self.rebate_at == "maturity":
            return KnockPayments(option, if_touched=self.rebate)
        return KnockPayments(option, at_touch=self.rebate)

    @property
    def still_owed(self) -> float:
        return 0.0
