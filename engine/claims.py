"""What a payoff asks the sampler to simulate, and what it knows without simulating."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

from engine.arrays import Floats
from engine.grid import Schedule
from engine.paths import Statistic
from engine.schemes.base import Scheme


class Term(NamedTuple):
    """function(*a path's statistics, *arguments). Equal terms are evaluated once."""

    scheme: Scheme
    statistics: tuple[Statistic, ...]
    function: Callable[..., Floats]
    arguments: tuple[Hashable, ...] = ()


class Control(NamedTuple):
    """A term with one row or several, whose means in continuous time are known."""

    term: Term
    means: Floats
    errors: Floats


@dataclass(frozen=True, kw_only=True)
class Claim:
    """The price is offset + weight·E[term]. Sums of money are discounted."""

    schedule: Schedule
    term: Term
    weight: float
    unit: float  # the order of magnitude of a sample; moments are kept in this unit
    spread: float  # what an event too rare to have been sampled might pay; 0 if there is none
    offset: float = 0.0
    offset_error: float = 0.0
    controls: tuple[Control, ...] = ()
    order: float = 2.0  # the payoff's own limit on the weak order
    lowest_level: int = 0  # the coarsest grid on which the term is defined
    resolving_level: int = 0  # the bias cannot be judged from coarser grids
    jumps: bool = False  # whether the term is a discontinuous function of the path
    infinite_variance: bool = False
