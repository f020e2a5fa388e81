"""The nested time grids of a contract, and the weights of an average on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from engine.core.arrays import Floats

_MAX_LEVEL = 14


@dataclass(frozen=True)
class Schedule:
    """The increasing, positive dates that fine grids must contain. The last ends the path.

    The grid of `anchor_level` holds every date. Each level above bisects, and each level below
    keeps every other point, so a step of one level is one or two steps of the next. The
    `key_dates`, which are among the dates, stay until no other point is left. With one date, level
    l has 2^l equal steps. `graded` grids go on from the same anchor to steps that are equal in √t.
    """

    dates: tuple[float, ...]
    key_dates: tuple[float, ...] = ()
    graded: bool = False

    def __hash__(self) -> int:
        dates = self.dates
        return hash((len(dates), dates[0], dates[-1]))  # not thousands of dates

    @property
    def horizon(self) -> float:
        return self.dates[-1]

    @cached_property
    def _counts(self) -> list[int]:
        """The steps of each level up to the anchor."""
        return [len(points) - 1 for points in _nested(self)]

    @property
    def anchor_level(self) -> int:
        return len(self._counts) - 1

    @property
    def max_level(self) -> int:
        return max(_MAX_LEVEL, self.anchor_level + 2)

    def times(self, level: int) -> Floats:
        """The grid's points, from 0. The array is shared: do not change it."""
        return _times(self, level)

    def steps(self, level: int) -> int:
        counts = self._counts
        return counts[level] if level < len(counts) else counts[-1] << (level + 1 - len(counts))

    def splits(self, level: int) -> np.ndarray:
        """For each step of this level, whether it is two steps of the next."""
        if level >= self.anchor_level:
            return np.ones(self.steps(level), bool)
        coarse, fine = _nested(self)[level : level + 2]
        return np.asarray(np.diff(np.searchsorted(fine, coarse)) == 2)

    def level_holding(self, dates: Sequence[float]) -> int:
        """The coarsest level that has these among its points. Each is 0 or one of its dates."""
        levels = range(self.anchor_level + 1)
        return next(level for level in levels if np.isin(dates, self.times(level)).all())

    def level_with(self, steps: float) -> int:
        """The coarsest level with at least this many steps, or else the finest."""
        levels = range(self.max_level)
        return next((level for level in levels if self.steps(level) >= steps), self.max_level)


@lru_cache(maxsize=32)
def _anchor(schedule: Schedule) -> Floats:
    """The dates, with long gaps filled in so that no step is far above the mean spacing."""
    if schedule.graded:
        points = _anchor(replace(schedule, graded=False))
        pieces = np.diff(np.sqrt(points / schedule.horizon)) * 1.49 * (len(points) - 1)
    else:
        points = np.array((0.0, *schedule.dates))
        pieces = np.diff(points) / schedule.horizon * len(schedule.dates)
    return _subdivide(points, np.maximum(np.rint(pieces).astype(int), 1), schedule.graded)


@lru_cache(maxsize=32)
def _nested(schedule: Schedule) -> list[np.ndarray]:
    """By level, the places in the anchor grid of its points."""
    anchor = _anchor(schedule)
    levels, ends = [np.arange(len(anchor))], [0, len(anchor) - 1]
    for times in (_anchor(replace(schedule, graded=False)), schedule.key_dates, ()):
        kept = np.union1d(ends, np.searchsorted(anchor, times))
        while len(points := levels[0]) > len(kept):
            is_kept, order = np.zeros(len(points), bool), np.arange(len(points))
            is_kept[np.searchsorted(points, kept)] = True
            since_kept = order - np.maximum.accumulate(order * is_kept)
            levels.insert(0, points[since_kept % 2 == 0])
    return levels


@lru_cache(maxsize=64)
def _times(schedule: Schedule, level: int) -> Floats:
    anchor, bisections = _anchor(schedule), level - schedule.anchor_level
    if bisections < 0:
        return np.asarray(anchor[_nested(schedule)[level]])
    return _subdivide(anchor, np.full(len(anchor) - 1, 2**bisections), schedule.graded)


def _subdivide(points: Floats, pieces: np.ndarray, graded: bool) -> Floats:
    knots = np.concatenate(([0], np.cumsum(pieces)))
    power = 2 if graded else 1
    times = np.interp(np.arange(knots[-1] + 1), knots, points ** (1 / power)) ** power
    times[knots] = points
    return times


@dataclass(frozen=True)
class Aged:
    """A schedule's grids once some `years` have passed, which is before its first date.

    They have the same steps, but for those before that date. So the same normals make nearly the
    same paths on both.
    """

    schedule: Schedule
    years: float

    @property
    def horizon(self) -> float:
        return self.schedule.horizon - self.years

    def splits(self, level: int) -> np.ndarray:
        return self.schedule.splits(level)

    def times(self, level: int) -> Floats:
        times = self.schedule.times(level)
        return np.asarray(times - self.years * np.minimum(times / self.schedule.dates[0], 1.0))


Grids = Schedule | Aged


@dataclass(frozen=True)
class Averaging:
    """A weighted sum over time: one weight for each date, or None for the continuous mean."""

    schedule: Schedule
    weights: tuple[float, ...] | None
    total: float = 1.0  # the weight of a continuous mean

    @classmethod
    def at(cls, date: float) -> "Averaging":
        return cls(Schedule((date,)), (1.0,))

    @classmethod
    def between(cls, start: float, end: float) -> "Averaging":
        """The change from one time to a later one."""
        return cls(Schedule((start, end)), (-1.0, 1.0)) if start else cls.at(end)

    @property
    def is_single_date(self) -> bool:
        return self.weights is not None and len(self.weights) == 1

    def node_weights(self, times: Floats) -> Floats:
        """Weights on grid points that give this sum of the linearly interpolated path."""
        if self.weights and self.is_single_date and times[-1] == self.schedule.horizon:
            return np.append(np.zeros(len(times) - 1), self.weights)
        steps = np.diff(times)
        if self.weights is None:
            return np.convolve(steps, [0.5, 0.5]) / (self.schedule.horizon / self.total)
        dates, weights = np.array(self.schedule.dates), np.array(self.weights)
        after = np.searchsorted(times, dates)
        early = weights * (times[after] - dates) / steps[after - 1]
        size = len(times)
        return np.asarray(
            np.bincount(after, weights - early, size) + np.bincount(after - 1, early, size), float
        )

    def quadrature(self, breaks: Floats) -> "Averaging":
        """On dates: itself, or Gauss's rule for a function that is smooth between these times."""
        if self.weights is not None:
            return self
        horizon = self.schedule.horizon
        edges = np.union1d(np.linspace(0, horizon, 17), breaks[breaks < horizon])
        nodes, weights = np.polynomial.legendre.leggauss(3)
        widths = np.diff(edges)[:, None]
        dates = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
        fractions = (widths * weights * (self.total / 2 / horizon)).ravel()
        return Averaging(Schedule(tuple(dates.tolist())), tuple(fractions.tolist()))

    def exposures(self, times: Floats) -> Floats:
        """The weight that each step's increment has in the sum."""
        return np.cumsum(self.node_weights(times)[:0:-1])[::-1]

    def resolving_level(self) -> int:
        """The level from which the error of interpolating fixings falls steadily.

        A heavy fixing just beside a grid point leaves an error that several levels in a row do not
        change, so their corrections would not reveal it.
        """
        return 0 if self.is_single_date else _resolving_level(self)


@lru_cache(maxsize=32)
def _resolving_level(averaging: Averaging) -> int:
    schedule = averaging.schedule

    def brownian_variance(level: int) -> float:
        times = schedule.times(level)
        return float(np.sum(averaging.exposures(times) ** 2 * np.diff(times)))

    level = schedule.anchor_level
    exact = brownian_variance(level)
    while level > 1:
        finer, coarser = (exact - brownian_variance(level - k) for k in (1, 2))
        if finer > 0.4 * coarser:
            break
        level -= 1
    return level


@dataclass(frozen=True)
class Monitoring:
    """When a path is watched: at increasing times from 0 to the maturity or, if None, always."""

    maturity: float
    times: tuple[float, ...] | None
    also: tuple[float, ...] = ()  # other dates, which its grids must hold as long as they can
    window: tuple[float, float] | None = None  # outside it, a continuous watch does not look

    def __hash__(self) -> int:
        return hash((self.maturity, len(self.times or ()), len(self.also)))

    @cached_property
    def schedule(self) -> Schedule:
        inside = {t for t in (*(self.times or ()), *self.also) if 0 < t < self.maturity}
        return Schedule(
            (*sorted(inside), self.maturity), tuple(t for t in self.also if t in inside)
        )

    @property
    def resolving_level(self) -> int:
        """The first level whose correction compares two grids that both hold every date."""
        return self.schedule.anchor_level + 1

    def sees(self, time: float) -> bool:
        if self.times is not None:
            return time in self.times
        return self.window is None or self.window[0] <= time <= self.window[1]

    def within(self, start: float, end: float) -> "Monitoring":
        if start == 0 and end == self.maturity:
            return self
        # A date that differs from one of these by rounding alone would make a step of nothing.
        others = (t for t in self.also if min(abs(t - start), abs(t - end)) > 1e-12 * self.maturity)
        return replace(self, also=tuple(sorted((*others, start, end))), window=(start, end))

    def dates_in(self, grid: Floats) -> tuple[Floats, np.ndarray]:
        """For each step, how many dates are strictly inside it, and whether its end is a date."""
        if self.times is None:
            (start, end), middles = self.window or (0, math.inf), (grid[1:] + grid[:-1]) / 2
            return np.where((start < middles) & (middles < end), math.inf, 0.0), np.zeros(
                len(grid) - 1, bool
            )
        before, through = (np.searchsorted(self.times, grid, side) for side in ("left", "right"))
        return (before[1:] - through[:-1]).astype(float), (through > before)[1:]
