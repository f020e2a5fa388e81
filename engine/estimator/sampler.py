"""Blocks of paths in, moments out."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import chain, pairwise
from operator import add
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import NumericalError
from engine.core.grid import Grids, Schedule
from engine.core.interrupt import checkpoint
from engine.driver.hierarchy import LevelTerm
from engine.driver.moments import Moments
from engine.estimator.antithetic import Path, correction, coupled_paths
from engine.estimator.check_option import CheckOption
from engine.estimator.expectation import Functional
from engine.estimator.tiling import TileSimulator, joined
from engine.kernels.sums import add_rows
from engine.paths.normals import SCRAMBLINGS, Draw, standard_normals
from engine.paths.statistic import Statistic
from engine.schemes.base import Scheme

# A weighted sum of functionals: one weight for each row of each.
Portfolio = Mapping[Functional, Floats]

_Noise = tuple[Grids, Hashable]

_BLOCK = 8192  # paths whose statistics are evaluated together
_SMALLEST_BLOCK = 1024  # below this, Python's overhead for each call dominates
_BLOCK_WORK = 5e7
_TILE_BYTES = 2**20  # of normals: a tile then repays its calls, and stays in the outer cache
_LEAST_TILE = 256  # paths, below which the loops over them are too short; memory permitting
_MOST_TILE_BYTES = 2**23
_BLOCK_VALUES = 2**22  # of statistics, for each of the coupled paths: bounds the memory
_MOST_VALUES = 2**23  # the same, at any cost in speed: about 200 MB
_TASK_WORK = 1e7
_MOST_SINGLE_STEPS = 2048  # on finer grids, exp(-κh) rounds by too much of κh
_BROAD_POINTS = 4  # of the bridge: those that `Draw.stretch` widens
_LARGEST_SAMPLE = 1e40  # in units of the expectation; keeps fourth powers finite


class Sampler:
    """Simulates several portfolios on shared paths. It is pure, and can be pickled."""

    def __init__(
        self,
        schedule: Schedule,
        portfolios: Sequence[Portfolio],
        *,
        antithetic: bool,
        quasi: bool,
        check_option: CheckOption | None = None,
        rough: bool = False,
    ) -> None:
        """For a `rough` accuracy, paths are stepped in single precision where they can be."""
        self.schedule, self.antithetic, self.quasi = schedule, antithetic, quasi
        self._given, self.check_option = portfolios, check_option
        if check_option:
            portfolios = [{check_option.functional: np.ones(1)}, *portfolios]
        # With no controls, an estimand's raw portfolio is its portfolio again.
        pairs = pairwise([{}, *portfolios])
        portfolios = [{} if each is before else each for before, each in pairs]
        uses = Counter(functional for portfolio in portfolios for functional in portfolio)
        # Functionals share their noise if they agree on the grids and on how it is mixed.
        self._watchlists: dict[_Noise, dict[Scheme, list[Statistic]]] = {}
        for functional in uses:
            watchlist = self._watchlists.setdefault(self._noise_of(functional), {})
            watchlist.setdefault(functional.scheme, []).extend(functional.statistics)
        columns: dict[tuple[_Noise, Scheme, Statistic], int] = {}
        for noise, watchlist in self._watchlists.items():
            for scheme, statistics in watchlist.items():
                statistics[:] = dict.fromkeys(statistics)
                for statistic in statistics:
                    columns[noise, scheme, statistic] = len(columns)
        places = {functional: place for place, functional in enumerate(uses)}
        self._functionals = [
            (
                [columns[self._noise_of(f), f.scheme, s] for s in f.statistics],
                f.function,
                f.arguments,
            )
            for f in uses
        ]
        self._works: dict[LevelTerm, float] = {}
        self._uses = list(uses.values())
        self._portfolios = [
            [(places[functional], w) for functional, w in portfolio.items()]
            for portfolio in portfolios
        ]

        every = [statistic for _, _, statistic in columns]
        watched = [scheme for watchlist in self._watchlists.values() for scheme in watchlist]
        self._schemes = len(watched)
        self._rows = sum(statistic.rows for statistic in every)
        self.factors = watched[0].factors + max(s.extra_factors for s in every)
        self.single = (
            rough
            and quasi
            and all(scheme.allows_single_precision(schedule.horizon) for scheme in watched)
            and all(statistic.allows_single_precision for statistic in every)
        )
        self._is_compiled = all(scheme.is_compiled for scheme in watched)
        self._step_work = sum(map(_stepping_work, self._watchlists.values())) + sum(
            s.work for s in every
        )
        widths = {
            functional: len(weights)
            for portfolio in portfolios
            for functional, weights in portfolio.items()
        }
        self._end_work = (
            8.0 * sum(widths.values()) + 4.0 * len(portfolios) + 1.5 * (self._rows - len(every))
        )

    def _noise_of(self, functional: Functional) -> _Noise:
        return functional.grids or self.schedule, functional.scheme.mixing

    def part(self, portfolios: Sequence[int]) -> "Sampler":
        """A sampler of these portfolios alone."""
        kept = [self._given[index] for index in portfolios]
        return Sampler(
            self.schedule,
            kept,
            antithetic=self.antithetic,
            quasi=self.quasi,
            check_option=self.check_option,
            rough=self.single,
        )

    def coupled(self, term: LevelTerm) -> tuple[Path, ...]:
        return coupled_paths(correction=term.correction, antithetic=self.antithetic)

    def _steps(self, term: LevelTerm) -> int:
        return sum(self.schedule.steps(term.level - (p is Path.COARSE)) for p in self.coupled(term))

    def cost(self, term: LevelTerm) -> int:
        """Time steps in one sample."""
        return self._steps(term) * self._schemes

    def random_numbers(self, term: LevelTerm) -> int:
        return self.schedule.steps(term.level) * self.factors

    def work(self, term: LevelTerm) -> float:
        """Rough nanoseconds for one sample."""
        if term not in self._works:
            self._works[term] = self._work(term)
        return self._works[term]

    def _work(self, term: LevelTerm) -> float:
        noise = self.random_numbers(term) * 2.2 * len(self._watchlists)
        ends = len(self.coupled(term)) * self._end_work
        return noise + self._steps(term) * self._step_work + ends

    def sample(self, term: LevelTerm, draw: Draw) -> Iterator[Floats]:
        """The values of any check option and then of each portfolio, by `coupled` path (rows)."""
        _keep_freed_memory()
        if self.single and self.schedule.steps(term.level) <= _MOST_SINGLE_STEPS:
            draw = replace(draw, dtype=np.float32)
        coupled = self.coupled(term)
        statistics = self._simulate(term, draw)
        kept: dict[int, Floats] = {}
        uses_left = self._uses.copy()

        def evaluate(place: int) -> Floats:
            if place not in kept:
                columns, function, arguments = self._functionals[place]
                values = function(*(statistics[c] for c in columns), *arguments)
                if not (values.flags.c_contiguous and values.flags.writeable):
                    values = values.copy()
                kept[place] = values.reshape(-1, values.shape[-1])
            uses_left[place] -= 1
            return kept[place] if uses_left[place] else kept.pop(place)

        total: Floats = np.empty(0)
        for portfolio in self._portfolios:
            checkpoint()
            if portfolio:  # or else it is the one before
                total = np.zeros(len(coupled) * draw.paths)
                for place, weights in portfolio:
                    add_rows(weights, evaluate(place), total)
                total = _bounded(total).reshape(len(coupled), -1)
            yield total

    def _simulate(self, term: LevelTerm, draw: Draw) -> list[Any]:
        """Each statistic, with the coupled sets of paths end to end."""
        points, size = self.schedule.steps(term.level), self._tile(term, draw)
        source = standard_normals(draw, points, self.factors, quasi=self.quasi)
        simulators = [
            TileSimulator(watchlist, grids, term, draw.dtype, antithetic=self.antithetic)
            for (grids, _), watchlist in self._watchlists.items()
        ]
        tiles = []
        for first in range(0, draw.paths, size):
            normals = source(first, min(size, draw.paths - first))
            if draw.stretch != 1:
                normals[:, :_BROAD_POINTS] *= draw.stretch
            tiles.append([simulate(normals) for simulate in simulators])
        return [
            joined(values)
            for watchlist in zip(*tiles, strict=True)
            for values in zip(*chain(*zip(*watchlist, strict=True)), strict=True)
        ]

    def _tile(self, term: LevelTerm, draw: Draw) -> int:
        """How many paths to step at once."""
        each = np.dtype(draw.dtype).itemsize * max(1, self.random_numbers(term))
        wanted = max(_TILE_BYTES / each, _LEAST_TILE) if self._is_compiled else math.inf
        return int(2 ** math.floor(math.log2(max(1, min(wanted, _MOST_TILE_BYTES / each)))))

    def block(self, term: LevelTerm) -> int:
        """How many paths to simulate at once."""
        work, block = self.work(term), _BLOCK
        while block > _SMALLEST_BLOCK and block * work > _BLOCK_WORK * (8 if self.quasi else 1):
            block //= 2
        while block > _SMALLEST_BLOCK and block * self._rows > _BLOCK_VALUES:
            block //= 2
        return self.within_memory(block)

    def within_memory(self, paths: int) -> int:
        """These paths, a power of two, halved until a worker can hold them."""
        while paths > SCRAMBLINGS and paths * self._rows > _MOST_VALUES:
            paths //= 2
        return paths

    def tasks(self, seed: int, term: LevelTerm, start: int, stop: int) -> Iterator["Sampling"]:
        """Work for the samples from `start` to `stop`, cut the same way on any machine."""
        block = self.block(term)
        size = block * max(1, int(_TASK_WORK / (block * self.work(term))))
        for first, last in _cut(start, stop, size):
            yield Sampling(self, seed, term, first, last, block)


@dataclass(frozen=True)
class Sampling:
    """A task. The sampler's portfolios come in pairs: with controls, and then without."""

    sampler: Sampler
    seed: int
    term: LevelTerm
    start: int
    stop: int
    block: int
    with_standard: bool = False

    @property
    def work(self) -> float:
        return (self.stop - self.start) * self.sampler.work(self.term)

    def __call__(self) -> Moments:
        """Moments by `Row` and estimand."""
        blocks = _cut(self.start, self.stop, self.block)
        return reduce(add, (self._block(first, last) for first, last in blocks))

    def _block(self, start: int, stop: int) -> Moments:
        draw = Draw((self.seed, self.term.level, int(self.term.correction)), start, stop - start)
        portfolios, replicates = (
            self.sampler.sample(self.term, draw),
            SCRAMBLINGS * self.sampler.quasi,
        )

        def rows() -> Iterator[list[Floats]]:
            check = [correction(next(portfolios))] if self.sampler.check_option else []
            for values, raw in zip(portfolios, portfolios, strict=True):
                standard = [correction(values[::2])] if self.with_standard else []
                yield [correction(values), values[0], raw[0], *standard, *check]

        with np.errstate(all="ignore"):
            return Moments.of_table(rows(), replicates)


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block raises glibc's thresholds for handing memory back to the system.

    Otherwise each tile's arrays are mapped afresh, and page faults take a tenth of the time.
    """
    np.empty(2**22 - 2**12)


def _stepping_work(schemes: Iterable[Scheme]) -> float:
    """Schemes that follow one another on a tile step again only the assets in which they differ."""
    work = 0.0
    before: Sequence[Scheme] = ()
    for scheme in schemes:
        parts = getattr(getattr(scheme, "inner", scheme), "parts", ())
        same = sum(a.work for a, b in zip(parts, before, strict=False) if a == b)
        work, before = work + scheme.work - same, parts
    return work


def _bounded(values: Floats) -> Floats:
    largest = max(values.max(), -values.min())
    if math.isnan(largest):
        raise NumericalError("the simulation gave values that are not numbers")
    return values if largest <= _LARGEST_SAMPLE else values.clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE)


def _cut(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Pieces that end on multiples of `size`."""
    for edge in range(start - start % size, stop, size):
        yield max(edge, start), min(edge + size, stop)
