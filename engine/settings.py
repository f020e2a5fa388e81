"""How a price is to be estimated."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from engine.core.errors import InvalidInput, check_choice, check_count, check_number, check_positive
from engine.driver.hierarchy import Strategy
from engine.models.base import Model

ESTIMATORS = ("antithetic", "standard", "single_level")
# The parameter, and the order of the derivative.
GREEKS = {
    "delta": ("s0", 1),
    "gamma": ("s0", 2),
    "d_v0": ("v0", 1),
    "d_r": ("r", 1),
    "d_maturity": ("maturity", 1),
    "d_kappa": ("kappa", 1),
    "d_theta": ("theta", 1),
    "d_sigma": ("sigma", 1),
    "d_rho": ("rho", 1),
    "vega": ("volatility", 1),
    "theta": ("age", 1),
    "rho": ("r", 1),
    "d_correlation": ("correlation", 1),
}
LEAST_GREEK_TOLERANCE = 1e-6  # below this, the bumps would be lost in rounding
GREEK_FLOOR = 0.01  # of its typical size: a smaller Greek has the tolerance of one this large
MAX_SEED = 2**53 - 1  # survives JSON parsers that hold numbers as doubles


class Sized(Protocol):
    def size(self, model: Model) -> float: ...


def accuracy(epsilon: float | None, relative_epsilon: float | None) -> dict[str, Any]:
    """The fields of `Settings` that say it."""
    if epsilon is None and relative_epsilon is None:
        raise InvalidInput("epsilon", "is required, or else relative_epsilon")
    if relative_epsilon is None:
        return {"epsilon": epsilon}
    if epsilon is not None:
        raise InvalidInput("relative_epsilon", "stands in place of epsilon; give only one")
    return {"epsilon": relative_epsilon, "is_relative": True}


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbelow(MAX_SEED + 1)
    check_count("seed", seed, 0, MAX_SEED)
    return int(seed)


@dataclass(frozen=True, kw_only=True)
class Settings:
    epsilon: float
    seed: int
    estimator: str = "antithetic"
    scheme: str = "auto"
    sampling: str = "auto"
    variance_reduction: bool = True
    greeks: Sequence[str] = ()
    greek_tolerance: float = 0.01
    costly_greek_floor: float = GREEK_FLOOR  # in its place, once a Greek has proved costly
    is_relative: bool = False  # whether epsilon is a fraction of each payoff's size

    def __post_init__(self) -> None:
        check_positive(self.epsilon_field, self.epsilon)
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("sampling", self.sampling, ("auto", "sobol", "pseudo"))
        if isinstance(self.greeks, str):
            raise InvalidInput("greeks", f"must be a list, such as [{self.greeks!r}]")
        for index, name in enumerate(self.greeks):
            check_choice(f"greeks.{index}", name, GREEKS)
        # In one order, so that the order asked for cannot change a last bit.
        object.__setattr__(self, "greeks", tuple(name for name in GREEKS if name in self.greeks))
        check_number("greek_tolerance", self.greek_tolerance, LEAST_GREEK_TOLERANCE, 1)

    @property
    def epsilon_field(self) -> str:
        return "relative_epsilon" if self.is_relative else "epsilon"

    def for_payoff(self, payoff: Sized, model: Model) -> "Settings":
        """With epsilon in the price's unit."""
        if not self.is_relative:
            return self
        return replace(self, epsilon=self.epsilon * payoff.size(model), is_relative=False)

    def resolved(self, model: Model) -> "Settings":
        """With a choice made for each `auto`."""
        sampling = "sobol" if self.sampling == "auto" else self.sampling
        return replace(self, scheme=model.choose_scheme(self.scheme), sampling=sampling)

    @property
    def strategy(self) -> Strategy:
        if self.estimator == "single_level":
            return Strategy.SINGLE
        plain = self.sampling == "pseudo" and not self.variance_reduction
        return Strategy.FULL if plain and self.scheme == "milstein" else Strategy.BEST
