"""Blocks of paths in, moments out."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import add, iadd

import numpy as np

from engine.arrays import Floats
from engine.claims import Term
from engine.driver.hierarchy import Stream
from engine.errors import NumericalError
from engine.grid import Schedule
from engine.interrupt import checkpoint
from engine.moments import Moments
from engine.noise.bridge import Bridge
from engine.noise.sources import SCRAMBLINGS, Draw, pseudo_normals, sobol_normals
from engine.paths import Path, Statistic, simulate
from engine.schemes.base import Scheme

Blend = Mapping[Term, Floats]  # a weighted sum of terms: one weight for each row of each

_BLOCK = 8192  # paths whose working arrays stay in the processor's cache
_SMALLEST_BLOCK = 1024  # below this, NumPy's overhead for each call dominates
_BLOCK_WORK = 5e7
_TASK_WORK = 1e7
_BROAD_POINTS = 4  # of the bridge: those that `Draw.stretch` widens
_LARGEST_SAMPLE = 1e40  # in units of the claim; keeps fourth powers finite


class Sampler:
    """Simulates several blends on shared paths. It is pure, and can be sent to another process."""

    def __init__(
        self, schedule: Schedule, blends: Sequence[Blend], *, antithetic: bool, quasi: bool
    ) -> None:
        self.schedule, self.antithetic, self.quasi = schedule, antithetic, quasi
        self._given = blends
        uses = Counter(term for blend in blends for term in blend)
        watched: dict[Scheme, dict[Statistic, int]] = {}
        for term in uses:
            statistics = watched.setdefault(term.scheme, {})
            for statistic in term.statistics:
                statistics.setdefault(statistic, len(statistics))
        rows = {scheme: row for row, scheme in enumerate(watched)}
        places = {term: place for place, term in enumerate(uses)}

        self._watchlist = {scheme: list(statistics) for scheme, statistics in watched.items()}
        self._terms = [
            (rows[t.scheme], [watched[t.scheme][s] for s in t.statistics], t.function, t.arguments)
            for t in uses
        ]
        self._uses = list(uses.values())
        self._blends = [[(places[term], w) for term, w in blend.items()] for blend in blends]

        every = [statistic for statistics in watched.values() for statistic in statistics]
        self._scheme = next(iter(watched))
        self.factors = self._scheme.factors + max(s.extra_factors for s in every)
        self._step_work = sum(s.work for s in watched) + sum(s.work for s in every)
        widths = {term: len(weights) for blend in blends for term, weights in blend.items()}
        self._end_work = 12.0 * sum(widths.values()) + 4.0 * len(blends)

    def part(self, blends: Sequence[int]) -> "Sampler":
        """A sampler of these blends alone."""
        kept = [self._given[index] for index in blends]
        return Sampler(self.schedule, kept, antithetic=self.antithetic, quasi=self.quasi)

    def coupled(self, stream: Stream) -> tuple[Path, ...]:
        if not stream.correction:
            return (Path.FINE,)
        return (Path.FINE, Path.TWIN, Path.COARSE) if self.antithetic else (Path.FINE, Path.COARSE)

    def _steps(self, stream: Stream) -> int:
        return sum(
            self.schedule.steps(stream.level - (p is Path.COARSE)) for p in self.coupled(stream)
        )

    def cost(self, stream: Stream) -> int:
        """Time steps in one sample."""
        return self._steps(stream) * len(self._watchlist)

    def random_numbers(self, stream: Stream) -> int:
        return self.schedule.steps(stream.level) * self.factors

    def work(self, stream: Stream) -> float:
        """Rough nanoseconds for one sample."""
        noise = self.random_numbers(stream) * (6.0 if self.quasi else 11.0)
        ends = len(self.coupled(stream)) * self._end_work
        return noise + self._steps(stream) * self._step_work + ends

    def sample(self, stream: Stream, draw: Draw) -> Iterator[Floats]:
        """For each blend in turn, its values, with a row for each of the `coupled` paths."""
        _keep_freed_memory()
        bridge = Bridge(self.schedule, stream.level)
        source = sobol_normals if self.quasi else pseudo_normals
        normals = (self._scheme.correlate(z) for z in source(draw, bridge.ranks, self.factors))
        if draw.stretch != 1:
            normals = (
                z * draw.stretch if rank < _BROAD_POINTS else z
                for rank, z in zip(bridge.ranks, normals, strict=True)
            )
        coupled = self.coupled(stream)
        intervals = bridge.intervals(normals)
        statistics = simulate(
            self._watchlist,
            self.schedule,
            stream.level,
            intervals,
            coupled=coupled,
            paths=draw.paths,
        )
        kept: dict[int, Floats] = {}
        uses_left = self._uses.copy()

        def evaluate(place: int) -> Floats:
            if place not in kept:
                row, columns, function, arguments = self._terms[place]
                kept[place] = function(*(statistics[row][c] for c in columns), *arguments)
            uses_left[place] -= 1
            return kept[place] if uses_left[place] else kept.pop(place)

        for blend in self._blends:
            checkpoint()
            total = reduce(iadd, (_weigh(weights, evaluate(place)) for place, weights in blend))
            yield _bounded(total).reshape(len(coupled), -1)

    def tasks(self, seed: int, stream: Stream, start: int, stop: int) -> Iterator["Sampling"]:
        """Work for the samples from `start` to `stop`, cut the same way on any machine."""
        work, block = self.work(stream), _BLOCK
        while block > _SMALLEST_BLOCK and block * work > _BLOCK_WORK:
            block //= 2
        size = block * max(1, int(_TASK_WORK / (block * work)))
        for first, last in _cut(start, stop, size):
            yield Sampling(self, seed, stream, first, last, block)


@dataclass(frozen=True)
class Sampling:
    """A task. The sampler's blends come in pairs: an output, then the same without controls."""

    sampler: Sampler
    seed: int
    stream: Stream
    start: int
    stop: int
    block: int
    with_standard: bool = False

    @property
    def work(self) -> float:
        return (self.stop - self.start) * self.sampler.work(self.stream)

    def __call__(self) -> Moments:
        """Moments by `Row` and output."""
        blocks = _cut(self.start, self.stop, self.block)
        return reduce(add, (self._block(first, last) for first, last in blocks))

    def _block(self, start: int, stop: int) -> Moments:
        draw = Draw(
            (self.seed, self.stream.level, int(self.stream.correction)), start, stop - start
        )
        blends = self.sampler.sample(self.stream, draw)
        outputs = []
        with np.errstate(all="ignore"):
            for values, raw in zip(blends, blends, strict=True):
                rows = [correction(values), values[0], raw[0]]
                if self.with_standard:
                    rows.append(correction(values[::2]))
                outputs.append(Moments.of(np.array(rows), SCRAMBLINGS * self.sampler.quasi))
        return Moments.stack(outputs)


def correction(values: Floats) -> Floats:
    """One sample from a payoff's values on coupled paths: the paper's (P_f + P_a)/2 - P_c."""
    if len(values) == 3:
        return np.asarray(0.5 * (values[0] + values[1]) - values[2])
    return np.asarray(values[0] - values[1] if len(values) == 2 else values[0])


@cache
def _keep_freed_memory() -> None:
    """Freeing one large block raises glibc's thresholds for handing memory back to the system.

    Otherwise each step's temporaries are mapped afresh, and page faults take a tenth of the time.
    """
    np.empty(2**21)


def _weigh(weights: Floats, values: Floats) -> Floats:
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
