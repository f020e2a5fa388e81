"""One-touch and no-touch options."""

from dataclasses import dataclass
from typing import ClassVar

from engine.core.errors import InvalidInput, check_choice, check_number
from engine.payoffs.knock import KnockPayments, KnockPayoff


@dataclass(frozen=True, kw_only=True)
class Touch(KnockPayoff):
    """Pays `cash` if the barrier is touched (`one_touch`) or if it never is (`no_touch`).

    A one-touch pays at `maturity` or, if `pay_at` says so, at the `touch`. In that case one that
    was touched before today has been paid.
    """

    cash: float = 1.0
    pay_at: str = "maturity"

    options: ClassVar[tuple[str, ...]] = ("one_touch", "no_touch")
    kinds: ClassVar[tuple[str, ...]] = ("up", "down", "double")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("cash", self.cash)
        check_choice("pay_at", self.pay_at, ("maturity", "touch"))
        if (self.option, self.pay_at) == ("no_touch", "touch"):
            raise InvalidInput("pay_at", "must be 'maturity': a no-touch pays nothing at the touch")

    @property
    def payments(self) -> KnockPayments:
        if self.option == "no_touch":
            return KnockPayments(if_untouched=self.cash)
        return (
            KnockPayments(at_touch=self.cash)
            if self.pay_at == "touch"
            else KnockPayments(if_touched=self.cash)
        )

    @property
    def still_owed(self) -> float:
        return self.payments.if_touched
