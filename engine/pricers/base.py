"""What every pricer provides: how to estimate one payoff under one model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

from engine.core.results import Life, Reference
from engine.estimator.expectation import Expectation
from engine.exercise.policy import Policy
from engine.models.base import Model
from engine.payoffs.base import Payoff

P = TypeVar("P", bound=Payoff)


class Method(NamedTuple):
    """How a payoff is to be simulated."""

    scheme: str
    reduce_variance: bool  # if false, the plain form, which needs only paths
    # Choices such as which side of parity to simulate are made for this model. Under a bumped
    # model they then stay the same, so the two expectations can be subtracted path by path.
    unbumped: Model
    epsilon: float = 0.0  # a costly control is prepared only where the accuracy will repay it
    bumped: bool = False  # it is one of the expectations in a Greek's difference
    is_checked: bool = True  # by its `reference`, which must then not be its control
    policy: Policy | None = None  # of early exercise, which every bump shares


@dataclass(frozen=True)
class Pricer(ABC, Generic[P]):
    """Only `expectation` is required. The payoff has passed its `check` under the model."""

    payoff: P
    model: Model

    bump_width: ClassVar[float] = 1.0  # over the usual. A wider bump's difference is less noisy.

    @abstractmethod
    def expectation(self, method: Method) -> Expectation: ...

    def under(self, model: Model) -> Self:
        return self if model is self.model else replace(self, model=model)

    @property
    def discount(self) -> float:
        return self.payoff.discount(self.model)

    @property
    def footprint(self) -> int:
        """About the memory that simulating it on one asset takes, in monitoring dates."""
        return 1

    # What is reported beside the price.

    def reference(self) -> Reference | None:
        """The semi-analytic price, where there is one that can be trusted."""
        return None

    def bounds(self) -> tuple[float, float]:
        """Prices outside these would allow arbitrage, whatever the volatility."""
        return -math.inf, math.inf

    def life(self, chances: Sequence[float], errors: Sequence[float]) -> Life | None:
        """From the estimates of its expectation's `chances`."""
        return None

    def implied_volatility(self, price: float) -> float | None:
        return None

    # What sizes a Greek's bump and its tolerance.

    def spot_scale(self, move: Callable[[float], float]) -> float:
        """The change of spot over which delta changes much, given its usual `move` by any time."""
        return move(self.payoff.maturity)

    def payoff_scale(self, spot_scale: float, spot: float) -> float:
        """About how much that change of spot can change the payoff."""
        return spot_scale

    def smooth_spots(self, asset: int) -> tuple[float, float]:
        """The range of one asset's spots, around today's, over which the price has no kink."""
        return 0.0, math.inf

    def stretched(self, pace: float) -> P:
        """The payoff as it must be read under a model whose clock runs at this pace."""
        return self.payoff
