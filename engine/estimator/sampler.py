"""Blocks of paths in, moments out."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import add, iadd
from typing import Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import NumericalError
from engine.core.grid import Grids, Schedule
from engine.core.interrupt import checkpoint
from engine.driver.hierarchy import LevelTerm
from engine.driver.moments import Moments
from engine.estimator.antithetic import Path, correction, coupled_paths, simulate
from engine.estimator.check_option import CheckOption
from engine.estimator.expectation import Functional
from engine.paths.bridge import bridge_of
from engine.paths.normals import SCRAMBLINGS, Draw, pseudo_normals, sobol_normals
from engine.paths.walker import Statistic, Watchlist
from engine.schemes.base import Scheme, stacks

# A weighted sum of functionals: one weight for each row of each.
Portfolio = Mapping[Functional, Floats]

_Noise = tuple[Grids, Hashable]

_BLOCK = 8192  # paths whose working arrays stay in the processor's cache
_SMALLEST_BLOCK = 1024  # below this, NumPy's overhead for each call dominates
_BLOCK_WORK = 5e7
_BLOCK_NORMALS = 6 * _BLOCK  # at one step: several assets share the cache
_BLOCK_VALUES = 2**21  # of statistics, for each of the coupled paths: bounds the memory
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
        stepped = [stack for each in self._watchlists.values() for stack, _ in stacks(each)]
        self._step_work = sum(s.scheme.work for s in stepped) + sum(s.work for s in every)
        widths = {
            functional: len(weights)
            for portfolio in portfolios
            for functional, weights in portfolio.items()
        }
        self._end_work = (
            12.0 * sum(widths.values()) + 4.0 * len(portfolios) + 5.0 * (self._rows - len(every))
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
        noise = self.random_numbers(term) * (6.0 if self.quasi else 11.0) * len(self._watchlists)
        ends = len(self.coupled(term)) * self._end_work
        return noise + self._steps(term) * self._step_work + ends

    def sample(self, term: LevelTerm, draw: Draw) -> Iterator[Floats]:
        """The values of any check option and then of each portfolio, by `coupled` path (rows)."""
        _keep_freed_memory()
        if self.single and self.schedule.steps(term.level) <= _MOST_SINGLE_STEPS:
            draw = replace(draw, dtype=np.float32)
        coupled = self.coupled(term)
        statistics = [
            value
            for (grids, _), watchlist in self._watchlists.items()
            for values in self._simulate(grids, watchlist, term, draw)
            for value in values
        ]
        kept: dict[int, Floats] = {}
        uses_left = self._uses.copy()

        def evaluate(place: int) -> Floats:
            if place not in kept:
                columns, function, arguments = self._functionals[place]
                kept[place] = function(*(statistics[c] for c in columns), *arguments)
            uses_left[place] -= 1
            return kept[place] if uses_left[place] else kept.pop(place)

        for portfolio in self._portfolios:
            checkpoint()
            total = reduce(iadd, (_weigh(weights, evaluate(place)) for place, weights in portfolio))
            yield _bounded(total).reshape(len(coupled), -1)

    def _simulate(
        self, grids: Grids, watchlist: Watchlist, term: LevelTerm, draw: Draw
    ) -> list[list[Any]]:
        bridge, correlate = bridge_of(grids, term.level), next(iter(watchlist)).correlate
        source = sobol_normals if self.quasi else pseudo_normals
        normals = (correlate(z) for z in source(draw, bridge.ranks, self.factors))
        if draw.stretch != 1:
            normals = (
                z * draw.stretch if rank < _BROAD_POINTS else z
                for rank, z in zip(bridge.ranks, normals, strict=True)
            )
        return simulate(
            watchlist,
            grids,
            term.level,
            bridge.intervals(normals),
            coupled=self.coupled(term),
            paths=draw.paths,
            dtype=draw.dtype,
        )

    def block(self, term: LevelTerm) -> int:
        """How many paths to simulate at once."""
        work, block = self.work(term), _BLOCK
        while block > _SMALLEST_BLOCK and block * work > _BLOCK_WORK * (8 if self.quasi else 1):
            block //= 2
        while block > _SMALLEST_BLOCK and (
            block * self._rows > _BLOCK_VALUES
            or (self.single and block * self.factors > _BLOCK_NORMALS)
        ):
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
        portfolios = self.sampler.sample(self.term, draw)
        estimands = []
        with np.errstate(all="ignore"):
            check_option = [correction(next(portfolios))] if self.sampler.check_option else []
            for values, raw in zip(portfolios, portfolios, strict=True):
                rows = [correction(values), values[0], raw[0]]
                if self.with_standard:
                    rows.append(correction(values[::2]))
                estimands.append(
                    Moments.of(np.array(rows + check_option), SCRAMBLINGS * self.sampler.quasi)
                )
        return Moments.stack(estimands)


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block raises glibc's thresholds for handing memory back to the system.

    Otherwise each step's temporaries are mapped afresh, and page faults take a tenth of the time.
    """
    np.empty(2**21)


def _weigh(weights: Floats, values: Floats) -> Floats:
    if values.ndim > 1 and np.count_nonzero(weights) == 1:
        row = weights.nonzero()[0].item()
        return np.asarray(weights[row] * values[row])
    # einsum and not BLAS, whose rounding can depend on its number of threads.
    return np.asarray(
        weights[0] * values if values.ndim == 1 else np.einsum("k,kn->n", weights, values)
    )


def _bounded(values: Floats) -> Floats:
    largest = max(values.max(), -values.min())
    if math.isnan(largest):
        raise NumericalError("the simulation gave values that are not numbers")
    return values if largest <= _LARGEST_SAMPLE else values.clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE)


def _cut(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Pieces that end on multiples of `size`."""
    for edge in range(start - start % size, stop, size):
        yield max(edge, start), min(edge + size, stop)
