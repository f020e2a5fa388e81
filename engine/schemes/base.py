"""What every scheme provides: one time step from given Brownian increments."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from engine.core.arrays import Floats, Precision


class GaussianDirection(NamedTuple):
    """The path x + λ·exposure is as likely as x, for λ normal with the mean -score/information and
    the variance 1/information. See `engine.schemes.preintegration`."""

    exposure: Floats
    score: Floats
    information: Floats | float


class State(NamedTuple):
    """A block of paths at one time. A step makes new arrays and never changes these."""

    x: Floats  # what payoffs read; under Heston, the log of the price over today's
    factor: Floats  # what drives its volatility
    step_variance: Floats | float = 0.0  # of x over the last step
    hidden_variance: Floats | float = 0.0  # the part of that which was integrated out
    direction: GaussianDirection | None = None


class Excursions(NamedTuple):
    """A variance that sticks at zero moves the log-price only on its excursions from there.

    They come in all sizes from `least` to `most`. One of size d or more has a chance of about
    least/d, and lasts for d/most of the horizon. So each halving of the step reveals as much value
    as the one before, until the steps are as short as the excursions that matter.
    """

    least: float
    most: float


class Scheme(ABC):
    """Subclasses are frozen dataclasses: equal schemes share their paths."""

    @property
    @abstractmethod
    def factors(self) -> int:
        """The number of Brownian motions."""

    def order(self, horizon: float) -> float:
        """The weak order, which caps the rate at which the bias is assumed to fall."""
        return 1.0

    @property
    def work(self) -> float:
        """Rough nanoseconds for one step of one path. Fixed, so that runs are reproducible."""
        return 10.0

    def resolution(self, horizon: float) -> float:
        """The fewest steps at which corrections say something about the remaining bias."""
        return 8

    def excursions(self, horizon: float) -> Sequence[Excursions]:
        """For each variance that can stick at zero."""
        return ()

    def allows_single_precision(self, horizon: float) -> bool:
        """Whether a step in it neither underflows nor rounds by much of a typical move."""
        return False

    @property
    def mixing(self) -> Hashable:
        """Schemes that agree on this `correlate` alike."""
        return None

    def correlate(self, normals: Floats) -> Floats:
        """Turn independent normals, one row for each factor, into those that `step` expects."""
        return normals

    @property
    def family(self) -> Hashable:
        """Schemes that agree on this can be `stacked`."""
        return self

    def stacked(self, family: Sequence[Self]) -> "Stack":
        return Stack(self, None, ())

    @abstractmethod
    def start(self, paths: int, dtype: Precision = float) -> State: ...

    @abstractmethod
    def step(self, state: State, dw: Floats, h: float) -> State: ...


class Stack(NamedTuple):
    """Schemes stepped as one, so that an asset that they have in common is stepped once."""

    scheme: Scheme
    noise_rows: np.ndarray | None  # those that `scheme` takes
    rows: Sequence[np.ndarray]  # of its state, for each of the schemes; none for a scheme alone

    def step(self, state: State, dw: Floats, h: float) -> State:
        return self.scheme.step(state, dw if self.noise_rows is None else dw[self.noise_rows], h)

    def split(self, state: State) -> Iterator[State]:
        if not self.rows:
            yield state
        for rows in self.rows:
            x, factor, variance, hidden, direction = state
            assert direction is not None
            yield State(
                x.take(rows, 0),
                factor.take(rows, 0),
                variance.take(rows, 0) if isinstance(variance, np.ndarray) else variance,
                hidden,
                GaussianDirection(
                    direction.exposure.take(rows, 0), direction.score, direction.information
                ),
            )


def stacks(schemes: Iterable[Scheme]) -> Iterator[tuple[Stack, list[Scheme]]]:
    families: dict[Hashable, list[Scheme]] = {}
    for scheme in schemes:
        families.setdefault(scheme.family, []).append(scheme)
    return ((family[0].stacked(family), family) for family in families.values())


class Move(NamedTuple):
    """One step given the factor's noise alone: x gains drift + loading·Δw⊥."""

    factor: Floats
    drift: Floats | float
    rest: Floats  # a new array: the loading or, for a conditional scheme, the variance it adds
    step_variance: Floats | float = 0.0


@dataclass(frozen=True, kw_only=True)
class FactorScheme(Scheme):
    """A scheme whose x is Gaussian given the path of one volatility factor.

    Row 0 of the noise drives the factor, and row 1 is the independent rest. A `conditional` scheme
    does not draw the rest: its x is the conditional mean, and it reports the variance.
    """

    factor0: float
    conditional: bool = False

    @property
    def factors(self) -> int:
        return 1 if self.conditional else 2

    @abstractmethod
    def move(self, factor: Floats, dw: Floats, h: float) -> Move: ...

    def start(self, paths: int, dtype: Precision = float) -> State:
        return State(np.zeros(paths, dtype), np.full(paths, float(self.factor0), dtype))

    def step(self, state: State, dw: Floats, h: float) -> State:
        factor, drift, rest, step_variance = self.move(state.factor, dw[0], h)
        if self.conditional:
            return State(state.x + drift, factor, step_variance, rest)
        rest *= dw[1]
        rest += drift
        rest += state.x
        return State(rest, factor, step_variance)


@dataclass(frozen=True)
class Still(Scheme):
    """Nothing moves: for a payoff that is already known."""

    @property
    def factors(self) -> int:
        return 0

    def resolution(self, horizon: float) -> float:
        return 1

    def start(self, paths: int, dtype: Precision = float) -> State:
        return State(np.zeros(paths, dtype), np.zeros(paths, dtype))

    def step(self, state: State, dw: Floats, h: float) -> State:
        return state
