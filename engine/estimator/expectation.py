"""What a payoff asks the sampler to simulate, and what it knows without simulating."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from engine.analytic.options import Option, payout
from engine.core.arrays import Floats
from engine.core.grid import Averaging, Grids, Schedule
from engine.estimator.excursions import Kink
from engine.models.readers import Coordinate
from engine.paths.averages import Average
from engine.paths.statistic import Statistic
from engine.schemes.base import Scheme, Still

_MOST_GRADED = 64  # dates


class Functional(NamedTuple):
    """function(*a path's statistics, *arguments). Equal terms are evaluated once."""

    scheme: Scheme
    statistics: tuple[Statistic, ...]
    function: Callable[..., Floats]
    arguments: tuple[Hashable, ...] = ()
    grids: Grids | None = None  # if not those of the expectation that it is compared with


class Control(NamedTuple):
    """A functional with one row or several, whose means in continuous time are known."""

    functional: Functional
    means: Floats
    errors: Floats


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """The price is offset + weight·E[functional]. Sums of money are discounted."""

    schedule: Schedule
    functional: Functional
    weight: float
    unit: float  # the order of magnitude of a sample; moments are kept in this unit
    spread: float  # what an event too rare to have been sampled might pay; 0 if there is none
    kinks: tuple[Kink, ...] = ()
    offset: float = 0.0
    offset_error: float = 0.0
    controls: tuple[Control, ...] = ()
    order: float = 2.0  # the payoff's own limit on the weak order
    lowest_level: int = 0  # the coarsest grid on which the functional is defined
    resolving_level: int = 0  # the bias cannot be judged from coarser grids
    exact_level: int = 0  # coarser grids stand in for dates that they lack
    jumps: bool = False  # whether the functional is a discontinuous function of the path
    infinite_variance: bool = False
    # Chances to report beside the price: the rows of one functional, on the same paths.
    chances: tuple[Functional, int] | None = None

    def graded(self) -> "Expectation":
        even, schedule = self.schedule, graded_for(self.schedule, self.functional.scheme)
        if not schedule.graded:
            return self
        least = schedule.level_with(even.steps(self.resolving_level))
        return replace(
            self, schedule=schedule, resolving_level=max(least, schedule.anchor_level + 2)
        )

    def on(self, grids: Grids) -> "Expectation":
        """The same, on grids that hold its dates and match another expectation's."""
        controls = (
            c._replace(functional=c.functional._replace(grids=grids)) for c in self.controls
        )
        return replace(
            self, functional=self.functional._replace(grids=grids), controls=tuple(controls)
        )


def graded_for(schedule: Schedule, scheme: Scheme) -> Schedule:
    """With shorter steps at the start, if the scheme needs them and the dates leave room."""
    needs = len(schedule.dates) <= _MOST_GRADED and scheme.starts_steep(schedule.horizon)
    return replace(schedule, graded=True) if needs else schedule


def known_expectation(price: float, maturity: float, unit: float) -> Expectation:
    """For a payoff that no longer depends on the path. `unit` is its order of magnitude."""
    end = Averaging.at(maturity or 1.0)
    unit = 2.0 ** math.frexp(max(unit, abs(price)) or 1.0)[1]  # so that dividing by it is exact
    known = Option("forward", 0.0, -price)
    functional = Functional(Still(), (Average(Coordinate(), end),), payout, (known,))
    return Expectation(
        schedule=end.schedule, functional=functional, weight=1.0, unit=unit, spread=0.0
    )
