"""What every model provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from engine.analytic.laws import Law, Tail
from engine.core.errors import InvalidInput, check_choice
from engine.core.grid import Averaging
from engine.core.results import Notice
from engine.models.prices import Prices
from engine.models.readers import Reader
from engine.schemes.base import Scheme


@dataclass(frozen=True, kw_only=True)
class Underlying(ABC):
    """The quantity that a payoff is written on, shift + scale·reader(x), and what is known of it.

    Means, laws and spreads are those of reader(x).
    """

    reader: Reader
    today: float
    scale: float = 1.0
    shift: float = 0.0
    positive: bool = False
    basket_weights: tuple[float, ...] | None = None
    prices: Prices | None = None  # if it is made of stocks; in its own unit

    @abstractmethod
    def spread(self, horizon: float, *, conditional: bool = False) -> float:
        """The size of a large move. If `conditional`, of the part that is still simulated."""

    def mean(self, averaging: Averaging) -> float | None:
        """The mean of an arithmetic average, if known."""
        return None

    def most_mean(self, averaging: Averaging) -> float:
        """An upper bound on that mean."""
        mean = self.mean(averaging)
        return math.inf if mean is None else mean

    def law(self, averaging: Averaging, *, geometric: bool) -> Law | None:
        """The law of an average, if it is Gaussian or lognormal given the volatility's path."""
        return None

    def simplified(self, averaging: Averaging, *, geometric: bool) -> "SimplifiedAverage":
        """The same average, with as much of the forward's shape as can be taken out of the path."""
        return SimplifiedAverage(self, averaging, 1.0, 0.0)

    def tail(self, horizon: float) -> Tail:
        return Tail.LIGHT

    @property
    def assets(self) -> Sequence["Underlying"]:
        """The single assets behind it, whose closed forms make control variates."""
        return ()


class SimplifiedAverage(NamedTuple):
    """An average that is factor·(this average of this underlying) + addend."""

    underlying: Underlying
    averaging: Averaging
    factor: float
    addend: float


class Model(ABC):
    """Subclasses are frozen dataclasses, valid once built."""

    schemes: ClassVar[tuple[str, ...]] = ("milstein",)  # `auto` takes the first

    def choose_scheme(self, name: str) -> str:
        check_choice("scheme", name, ("auto", *self.schemes))
        return self.schemes[0] if name == "auto" else name

    @abstractmethod
    def scheme(self, name: str, *, conditional: bool = False) -> Scheme:
        """`conditional` is asked for only where the underlying has a `law`."""

    @abstractmethod
    def underlying(
        self, name: str | None = None, weights: Sequence[float] | None = None
    ) -> Underlying:
        """What a payoff's `underlying` and `basket_weights` select."""

    def discount(self, maturity: float) -> float:
        return 1.0

    def until(self, maturity: float) -> "Model":
        """As a payoff of this maturity sees it."""
        return self

    def notices(self, scheme: str) -> list[Notice]:
        return []

    def input_warnings(self, maturity: float) -> Iterator[Notice]:
        """About figures that are probably in the wrong unit."""
        yield from ()


def check_no_selection(name: str | None, weights: Sequence[float] | None) -> None:
    if name is not None or weights is not None:
        field = "underlying" if name is not None else "basket_weights"
        raise InvalidInput(field, "applies only to a model of several assets; leave it out")
