"""A right to end a contract early, as the estimator of early exercise sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Floats
from engine.core.grid import Monitoring, Schedule
from engine.kernels.compiler import Row, Table
from engine.models.prices import Prices

Mask = NDArray[np.bool_]

THINNING_LEVELS = 2  # the value of more dates is judged from that of a grid so much coarser


class State(NamedTuple):
    """All that the future depends on, on one date. `x` and `factor` have a row for each asset."""

    x: Table
    factor: Table
    knocked_in: Mask
    owed: Row  # missed coupons, as a fraction of the notional

    def take(self, paths: NDArray[np.intp]) -> "State":
        return State._make(each.take(paths, -1) for each in self)


class Settlement(NamedTuple):
    """What one date brings. Sums of money are discounted to today."""

    paid: Row  # whatever is decided
    ends: Mask  # by the contract's own terms
    allowed: Mask  # whether it may be exercised, and that could be worth doing
    value: Row  # what exercise pays
    owed: Row  # after this date


@dataclass(frozen=True, kw_only=True, eq=False)
class Right(ABC):
    """`dates` run from today to the maturity. The schedule's grids hold them from `level` on."""

    prices: Prices
    dates: tuple[float, ...]
    schedule: Schedule
    level: int
    discounts: tuple[float, ...]
    spread: float  # about the standard deviation of what it pays
    # A knock-in barrier below the underlying, if one is still to be watched.
    barrier: float | None = None
    watch: Monitoring | None = None
    knocked_in: bool = False
    owed: float = 0.0
    # If the dates stand in for many more, the order in their spacing of the value that they miss.
    date_order: float | None = None

    sign: ClassVar[int]  # 1 if the holder decides, who wants the most; -1 if the issuer does

    @abstractmethod
    def settle(self, date: int, state: State, underlying: Row) -> Settlement:
        """Nothing is `allowed` on the last date."""

    @property
    def has_memory(self) -> bool:
        return False

    @cached_property
    def thinned_dates(self) -> frozenset[float]:
        return frozenset(self.schedule.times(max(self.level - THINNING_LEVELS, 0)).tolist())

    def underlying(self, date: int, state: State) -> Row:
        return self.prices.combine(self.holdings(date, state.x))

    @cached_property
    def _lines(self) -> dict[bool, Floats]:
        dates = np.array(self.dates)
        return {cum: np.stack(self.prices.along(dates, cum=cum), 1) for cum in (False, True)}

    def holdings(self, date: int, x: Table, *, cum: bool = False) -> Table:
        scales, cushions = self._lines[cum][date, :, :, None].astype(x.dtype)
        return np.asarray(scales * np.exp(x.clip(-40, 40)) + cushions)
