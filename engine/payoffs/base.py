"""What every payoff provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from engine.core.errors import InvalidInput, check_choice, check_number, checked_numbers
from engine.core.plausibility import doubt_price
from engine.core.results import Life, Notice, Reference
from engine.estimator.expectation import Expectation
from engine.models.base import Model
from engine.models.shares import Share, Shares
from engine.payoffs.dates import Remaining


class Method(NamedTuple):
    """How a payoff is to be simulated."""

    scheme: str
    reduce_variance: bool
    # Choices such as which side of parity to simulate are made for this model. Under a bumped
    # model they then stay the same, so the two expectations can be subtracted path by path.
    guide: Model
    epsilon: float = 0.0  # a costly control is prepared only where the accuracy will repay it
    bumped: bool = False  # it is one of the expectations in a Greek's difference


@dataclass(frozen=True, kw_only=True)
class Payoff(ABC):
    """Times are in years from today. Subclasses are valid once built.

    What is due at `maturity` is paid at `payment`, if given. `id` is repeated in the result.
    """

    maturity: float
    payment: float | None = None
    id: str | None = None

    bump_width: ClassVar[float] = 1.0  # over the usual. A wider bump's difference is less noisy.

    def __post_init__(self) -> None:
        check_number("maturity", self.maturity, 0)
        object.__setattr__(self, "maturity", float(self.maturity))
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

    def discount(self, model: Model) -> float:
        return model.discount(self.maturity if self.payment is None else self.payment)

    @abstractmethod
    def check(self, model: Model) -> None:
        """Raise `InvalidInput` if this payoff has no meaning under the model."""

    @abstractmethod
    def expectation(self, model: Model, method: Method) -> Expectation: ...

    def reference(self, model: Model) -> Reference | None:
        """The semi-analytic price, where there is one that can be trusted."""
        return None

    def doubts(self, model: Model) -> Iterator[Notice]:
        """About figures, its own or the model's, that are probably in the wrong unit."""
        yield from vars(self).get("_notices", ())
        yield from model.doubts(self.maturity)
        if isinstance(model, Shares):
            if not self.is_linear:
                yield from model.later_dividends(self.maturity)
            names = getattr(self, "underlying", None), getattr(self, "basket_weights", None)
            underlying = model.underlying(*names)
            move = math.sqrt(max(p.integrated_variance(self.maturity) for p in model.parts))
            for field, price in self.stated_prices.items() if underlying.positive else ():
                yield from doubt_price(field, price, underlying.today, move)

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
    def footprint(self) -> int:
        """About the memory that simulating it on one asset takes, in monitoring dates."""
        return 1

    def bounds(self, model: Model) -> tuple[float, float]:
        """Prices outside these would allow arbitrage, whatever the volatility."""
        return -math.inf, math.inf

    def bend(self, move: Callable[[float], float]) -> float:
        """The change of spot over which the price bends, given its typical `move` by any time."""
        return move(self.maturity)

    def size(self, bend: float, spot: float) -> float:
        """About how much that change of spot can change the payoff."""
        return bend

    def smooth_spots(self, model: Shares, asset: int) -> tuple[float, float]:
        """The range of one asset's spots, around today's, over which the price has no kink."""
        return 0.0, math.inf

    def anchored(self, model: Model) -> Self:
        """With any default that comes from the model written out, so that a bump leaves it."""
        return self

    def stretched(self, pace: float) -> Self:
        """As it must be read under a model whose clock runs at this pace."""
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

    def life(self, chances: Sequence[float], errors: Sequence[float]) -> Life | None:
        """From the estimates of its expectation's `chances`."""
        return None

    def implied_volatility(self, model: Model, price: float) -> float | None:
        return None


def one_share(model: Model) -> Share:
    if not isinstance(model, Share):
        raise InvalidInput("type", "is priced on one asset only; use 'heston' or 'black_scholes'")
    return model


def shares(model: Model) -> Shares:
    if not isinstance(model, Shares):
        raise InvalidInput("type", "is priced on shares only; use 'heston' or 'black_scholes'")
    return model


@dataclass(frozen=True, kw_only=True)
class OptionPayoff(Payoff):
    option: str

    options: ClassVar[tuple[str, ...]] = ("call", "put")

    def __post_init__(self) -> None:
        check_choice("option", self.option, self.options)
        super().__post_init__()
