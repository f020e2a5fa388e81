"""What every payoff provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from engine.core.errors import check_choice, check_positive
from engine.core.results import Notice, Reference
from engine.estimator.expectation import Expectation
from engine.models.base import Model


class Method(NamedTuple):
    """How a payoff is to be simulated."""

    scheme: str
    reduce_variance: bool
    # Choices such as which side of parity to simulate are made for this model. Under a bumped
    # model they then stay the same, so the two expectations can be subtracted path by path.
    guide: Model
    epsilon: float = 0.0  # a costly control is prepared only where the accuracy will repay it


@dataclass(frozen=True, kw_only=True)
class Payoff(ABC):
    """Paid at `maturity`, in years from today. Subclasses are valid once built."""

    maturity: float

    bump_width: ClassVar[float] = 1.0  # over the usual. A wider bump's difference is less noisy.

    def __post_init__(self) -> None:
        check_positive("maturity", self.maturity)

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
        return model.doubts(self.maturity)

    def bounds(self, model: Model) -> tuple[float, float]:
        """Prices outside these would allow arbitrage, whatever the volatility."""
        return -math.inf, math.inf

    def bend(self, move: Callable[[float], float]) -> float:
        """The change of spot over which the price bends, given its typical `move` by any time."""
        return move(self.maturity)

    def size(self, bend: float) -> float:
        """About how much that change of spot can change the payoff."""
        return bend

    def smooth_spots(self, spot: float) -> tuple[float, float]:
        """The range of spots around this one over which the price has no kink."""
        return 0.0, math.inf


@dataclass(frozen=True, kw_only=True)
class OptionPayoff(Payoff):
    option: str

    options: ClassVar[tuple[str, ...]] = ("call", "put")

    def __post_init__(self) -> None:
        check_choice("option", self.option, self.options)
        super().__post_init__()
