"""How a price is to be estimated."""

import secrets
from dataclasses import dataclass, replace

from engine.driver.hierarchy import Strategy
from engine.errors import check_choice, check_count, check_positive
from engine.models.base import Model

ESTIMATORS = ("antithetic", "standard", "single_level")
MAX_SEED = 2**53 - 1  # survives JSON parsers that hold numbers as doubles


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

    def __post_init__(self) -> None:
        check_positive("epsilon", self.epsilon)
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("sampling", self.sampling, ("auto", "sobol", "pseudo"))

    def resolved(self, model: Model) -> "Settings":
        """With a choice made for each `auto`."""
        sampling = "sobol" if self.sampling == "auto" else self.sampling
        return replace(self, scheme=model.choose_scheme(self.scheme), sampling=sampling)

    @property
    def strategy(self) -> Strategy:
        if self.estimator == "single_level":
            return Strategy.SINGLE
        papers = (self.scheme, self.sampling, self.variance_reduction) == (
            "milstein",
            "pseudo",
            False,
        )
        return Strategy.FULL if papers else Strategy.BEST
