"""What the engine returns. An undefined diagnostic is None."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from engine.core.error_parts import ErrorParts

# None where the request did not ask for it. The caller knows that, and so need not check.
if TYPE_CHECKING:
    IfAsked: TypeAlias = Any
else:
    IfAsked = None


@dataclass(frozen=True)
class Notice:
    """A warning: a stable code, and a message that says what to do."""

    code: str
    message: str


@dataclass(frozen=True)
class Reference:
    """A semi-analytic price. It is a cross-check, and never feeds the estimate."""

    price: float
    method: str


def reference_tolerance(method: str) -> float:
    """The most that a reference may be out by, over the contract's size."""
    return 1e-5 if method == "PDE" else 1e-7


@dataclass(frozen=True)
class Level:
    """`mean` and `variance` are of one sample: the payoff on the first level, then corrections.

    `price` is what the sum gives when it stops here, and `price_error` its standard error.
    """

    level: int
    steps: int
    samples: int
    mean: float
    variance: float
    standard_error: float
    payoff_mean: float
    payoff_variance: float
    kurtosis: float | None
    consistency: float | None
    cost_per_sample: int
    price: float = math.nan
    price_error: float = math.nan


@dataclass(frozen=True)
class Rates:
    """A correction's mean goes as h^alpha, its variance as h^beta and its cost as h^-gamma."""

    alpha: float | None
    beta: float | None
    gamma: float | None


@dataclass(frozen=True)
class Greek:
    value: float
    rmse: float
    error_parts: ErrorParts = field(default=ErrorParts(), repr=False, compare=False)


@dataclass(frozen=True)
class Life:
    """How a note may end, under the pricing measure. `rmse` is the chances' largest error."""

    times: tuple[float, ...]
    call_probabilities: tuple[float, ...]
    loss_probability: float
    expected_life: float
    rmse: float


@dataclass(frozen=True)
class Bound:
    value: float
    rmse: float


@dataclass(frozen=True)
class Exercise:
    """Bounds on the price of a contract with early exercise."""

    lower: Bound
    upper: Bound


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The price of one payoff: `offset` plus the sum of the levels' means."""

    price: float
    rmse: float
    standard_error: float
    bias: float
    converged: bool
    offset: float
    levels: tuple[Level, ...]
    rates: Rates
    reference: Reference | None
    greeks: Mapping[str, Greek] | IfAsked
    warnings: tuple[Notice, ...]
    id: str | None = None
    autocall: Life | IfAsked = None
    implied_volatility: float | None = None
    asset_greeks: tuple[Mapping[str, Greek], ...] | IfAsked = None
    exercise: Exercise | IfAsked = None
    error_parts: ErrorParts = field(default=ErrorParts(), repr=False, compare=False)

    def moved(self, change: float) -> Self:
        """With this added to the part of the price that is not simulated."""
        levels = tuple(replace(level, price=level.price + change) for level in self.levels)
        return replace(self, price=self.price + change, offset=self.offset + change, levels=levels)


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What a whole run took. `cost` is time steps over all paths, pilots included."""

    seed: int
    cost: int
    elapsed_seconds: float


@dataclass(frozen=True, kw_only=True)
class Result(Estimate, Totals):
    """The outcome of `price`."""


@dataclass(frozen=True, kw_only=True)
class BatchResult(Totals):
    """The outcome of `price_batch`, in the order of the payoffs."""

    results: tuple[Estimate, ...]


@dataclass(frozen=True)
class Progress:
    price: float
    rmse: float
