"""A user's own payoff, for a user's own SDE."""

from dataclasses import dataclass

from engine.core.errors import InvalidInput, check_positive
from engine.models.base import Model
from engine.models.sde import SDE
from engine.payoffs.base import Payoff
from engine.schemes.user_functions import Vectorised


@dataclass(frozen=True, kw_only=True)
class CustomPayoff(Payoff):
    """`function` of the final state or, if `average`, of its continuous mean over time.

    It takes x of shape (d, paths) and returns (paths,). It is not discounted.
    """

    function: Vectorised
    average: bool = False

    def __post_init__(self) -> None:
        check_positive("maturity", self.maturity)
        super().__post_init__()
        if not callable(self.function):
            raise InvalidInput("function", "must be a function of x")

    def check(self, model: Model) -> None:
        if not isinstance(model, SDE):
            raise InvalidInput("function", "reads the state of an `SDE`, and of no other model")
