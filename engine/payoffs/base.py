"""What every term sheet has: its fields, their checks, and how it ages. No method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from engine.core.errors import InvalidInput, check_choice, check_number, checked_numbers
from engine.core.plausibility import warn_of_price, warn_of_spread
from engine.core.results import Notice, Reference
from engine.models.base import Model, Underlying
from engine.models.equity import EquityModel
from engine.payoffs.dates import Remaining


@dataclass(frozen=True, kw_only=True)
class Payoff(ABC):
    """Times are in years from today. Subclasses are valid once built.

    What is due at `maturity` is paid at `payment`, if given. `id` is repeated in the result. What
    is paid at t is also discounted by exp(-funding_spread·t).
    """

    maturity: float
    payment: float | None = None
    id: str | None = None
    funding_spread: float = 0.0

    # Shortcuts to its pricer, which `engine.api` sets.
    reference: ClassVar[Callable[["Payoff", Model], Reference | None]]
    bounds: ClassVar[Callable[["Payoff", Model], tuple[float, float]]]
    implied_volatility: ClassVar[Callable[["Payoff", Model, float], float | None]]

    def __post_init__(self) -> None:
        check_number("maturity", self.maturity, 0)
        object.__setattr__(self, "maturity", float(self.maturity))
        check_number("funding_spread", self.funding_spread, -10, 10)
        if self.payment is not None:
            check_number("payment", self.payment)
            if self.payment < self.maturity:
                raise InvalidInput(
                    "payment", "is before the maturity; leave it out to be paid then"
                )

    def _freeze(self, name: str, low: float = -math.inf, high: float = math.inf) -> None:
        if (values := getattr(self, name)) is not None:
            object.__setattr__(self, name, checked_numbers(name, values, low, high))

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        """With warnings from reading its term sheet, which the result repeats. They are no term."""
        noted = copy(self)
        if notices := tuple(notices):
            object.__setattr__(noted, "_notices", notices)
        return noted

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(vars(self).get("_notices", ()))

    def discount(self, model: Model) -> float:
        return self.discount_at(model, self.maturity if self.payment is None else self.payment)

    def discount_at(self, model: Model, time: float) -> float:
        return model.discount(time) * math.exp(-self.funding_spread * time)

    @abstractmethod
    def check(self, model: Model) -> None:
        """Raise `InvalidInput` if this payoff has no meaning under the model."""

    def underlying_in(self, model: Model) -> Underlying:
        return model.underlying(
            getattr(self, "underlying", None), getattr(self, "basket_weights", None)
        )

    def size(self, model: Model) -> float:
        """What a relative accuracy is a fraction of."""
        stated = getattr(self, "notional", None) or getattr(self, "cash", None)
        return abs(stated or self.underlying_in(model).scale)

    def input_warnings(self, model: Model) -> Iterator[Notice]:
        """About figures, its own or the model's, that probably mean something else."""
        yield from self.notices
        yield from warn_of_spread("funding_spread", self.funding_spread)
        yield from model.input_warnings(self.maturity)
        if not isinstance(model, EquityModel):
            return
        if not self.is_linear:
            yield from model.later_dividends(self.maturity)
        if (underlying := self.underlying_in(model)).positive:
            move = math.sqrt(max(part.integrated_variance(self.maturity) for part in model.parts))
            for field, price in self.stated_prices.items():
                yield from warn_of_price(field, price, underlying.today, move)

    @property
    def dates_have_passed(self) -> bool:
        return any(isinstance(term, Remaining) for term in vars(self).values())

    @property
    def stated_prices(self) -> dict[str, float | None]:
        """Its terms that are prices of the underlying, by name."""
        return {}

    @property
    def is_linear(self) -> bool:
        """Whether its value follows from the forwards alone."""
        return False

    @property
    def has_right(self) -> bool:
        """Whether its terms let the holder or the issuer end it early."""
        return False

    @property
    def has_choice(self) -> bool:
        """Whether a date for that is still to come."""
        return False

    def anchored(self, model: Model) -> Self:
        """With any default that comes from the model written out, so that a bump leaves it."""
        return self

    @property
    def ages(self) -> tuple[float, float]:
        """The years by which it can be `aged`: on to its next date, and back unless it accrues."""
        return -math.inf, self.maturity or self.payment or math.inf

    def aged(self, years: float, model: Model) -> Self:
        """The same contract once these years have passed, in which the spot has not moved."""
        maturity = self.maturity and self.maturity - years
        payment = self.payment and self.payment - years
        return replace(self, maturity=maturity, payment=payment, **self._aged_terms(years, model))

    def _aged_terms(self, years: float, model: Model) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, kw_only=True)
class OptionPayoff(Payoff):
    option: str

    options: ClassVar[tuple[str, ...]] = ("call", "put")

    def __post_init__(self) -> None:
        check_choice("option", self.option, self.options)
        super().__post_init__()
