"""A user's own payoff on stocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from engine.core.errors import InvalidInput, check_positive
from engine.models.base import Model, Underlying
from engine.models.equity import equity
from engine.payoffs.base import Payoff
from engine.payoffs.dates import checked_dates, checked_payments, first_of, listed
from engine.schemes.user_functions import Vectorised


@dataclass(frozen=True, kw_only=True)
class CashFlows(Payoff):
    """`function` takes the prices on the `dates`, and returns what is paid for each of them.

    `dates` is a count, or increasing times after today. The prices have the shape (dates, paths),
    or (dates, assets, paths) with several assets. The cash flows have the shape (dates, paths), and
    are paid on the dates or at `payments`. One row, of shape (paths,), is paid at maturity.
    """

    dates: int | Sequence[float]
    function: Vectorised
    payments: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_positive("maturity", self.maturity)
        super().__post_init__()
        if not callable(self.function):
            raise InvalidInput("function", "must be a function of the prices")
        times = listed(checked_dates("dates", self.dates, self.maturity) or (), self.maturity)
        if not times or times[0] == 0 or sorted(set(times)) != list(times):
            raise InvalidInput("dates", "must be a count, or increasing times after today")
        object.__setattr__(self, "dates", times)
        if self.payments is not None:
            if self.payment is not None:
                raise InvalidInput("payment", "has no meaning beside `payments`; leave it out")
            object.__setattr__(self, "payments", checked_payments(self.payments, times))

    @property
    def times(self) -> tuple[float, ...]:
        return cast(tuple[float, ...], self.dates)

    @property
    def payment_times(self) -> Sequence[float]:
        last = self.maturity if self.payment is None else self.payment
        return self.payments or [last if time == self.maturity else time for time in self.times]

    def check(self, model: Model) -> None:
        equity(model)

    def underlying_in(self, model: Model) -> Underlying:
        return equity(model).stocks[0]

    @property
    def ages(self) -> tuple[float, float]:
        earliest, latest = super().ages
        return earliest, min(latest, first_of(self.dates, self.maturity))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {
            "dates": [time - years for time in self.times],
            "payments": self.payments and [time - years for time in self.payments],
        }
