"""Standard normals for a block of paths: pseudo-random, or scrambled Sobol points."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from engine.core.arrays import Floats, Precision

Digits = NDArray[np.uint16]

SCRAMBLINGS = 32
_DIMENSIONS = 256  # later bridge points matter little, and are pseudo-random
_BITS = 16  # a net has 2^16 points; after them each replicate takes a fresh scrambling
_CELLS = 2**_BITS
_TAIL_CELLS = 64
_CHUNK = 2**15  # normals made at a time
_KEPT = 2**16  # a draw of this many normals or fewer is remembered


@dataclass(frozen=True)
class Draw:
    """Names a run of paths. The same draw gives the same numbers in any process."""

    key: tuple[int, ...]
    start: int
    paths: int
    stretch: float = 1.0  # widens the paths' broad shape; only for fitting, never for pricing
    dtype: Precision = float  # only Sobol points come in single precision

    def generator(self, *purpose: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self.key[0], spawn_key=(*self.key[1:], *purpose))
        return np.random.Generator(np.random.SFC64(seed))


def pseudo_normals(draw: Draw, ranks: NDArray[np.intp], factors: int) -> Iterator[Floats]:
    """One (factors, paths) array for each bridge point."""
    generator = draw.generator(0, draw.start)
    for _ in ranks:
        yield generator.standard_normal((factors, draw.paths))


def sobol_normals(draw: Draw, ranks: NDArray[np.intp], factors: int) -> Iterator[Floats]:
    """As `pseudo_normals`, with the bridge point of rank r on dimensions r·factors onwards.

    The paths are `SCRAMBLINGS` equal runs, each from its own scrambling of the same points.
    """
    if len(ranks) * factors * draw.paths > _KEPT:
        return _sobol_normals(draw, ranks, factors)
    return iter(
        _kept_normals(draw, tuple(ranks.tolist()), factors).copy()
    )  # callers overwrite them


@lru_cache(maxsize=32)
def _kept_normals(draw: Draw, ranks: tuple[int, ...], factors: int) -> Floats:
    """The pilots of a batch draw the same normals for every maturity."""
    return np.array(list(_sobol_normals(draw, np.array(ranks), factors)))


def _sobol_normals(draw: Draw, ranks: NDArray[np.intp], factors: int) -> Iterator[Floats]:
    net, first = divmod(draw.start // SCRAMBLINGS, _CELLS)
    dimensions = ranks[:, None] * factors + np.arange(factors)
    used = min(dimensions.size, _DIMENSIONS)
    points = _points(used, first, draw.paths // SCRAMBLINGS)
    keys = draw.generator(1, net).integers(_CELLS, size=(used, 4, SCRAMBLINGS, 1), dtype=np.uint16)
    padding = draw.generator(0, draw.start)

    rows = max(1, _CHUNK // max(1, factors * draw.paths))
    for row in range(0, len(ranks), rows):
        chunk = dimensions[row : row + rows]
        wanted = chunk.ravel()
        quasi = wanted < used
        if quasi.all():
            digits = _scramble(points[wanted], keys[wanted])
        else:
            raw = padding.bit_generator.random_raw(wanted.size * draw.paths // 4)
            digits = raw.view(np.uint16).reshape(wanted.size, SCRAMBLINGS, -1)
            digits[quasi] = _scramble(points[wanted[quasi]], keys[wanted[quasi]])
        yield from _to_normals(digits.ravel(), padding, draw.dtype).reshape(
            *chunk.shape, draw.paths
        )


def warm_up() -> None:
    """Build the tables now, so that no request's time limit pays for them."""
    _point_tables()
    _cell_means(8)
    _cell_means(4)


def _points(dimensions: int, first: int, count: int) -> Digits:
    """Points of the unscrambled sequence, with the leading binary digit in the lowest bit."""
    low, high = _point_tables()
    index = np.arange(first, first + count)
    points: Digits = low[:dimensions, index & 255] ^ high[:dimensions, index >> 8]
    return points[:, None, :]


def _scramble(points: Digits, keys: Digits) -> Digits:
    """Nested scrambling by hashing, after Laine and Karras (2011).

    Sums and products carry only towards higher bits, so each digit is permuted as a function of
    the digits before it. The first key makes every point exactly uniform.
    """
    digits = points + keys[:, 0]
    digits ^= digits * (keys[:, 1] << 1)
    digits += keys[:, 2]
    digits *= keys[:, 3] | 1
    digits ^= digits * np.uint16(0x9E36)
    return digits


def _to_normals(digits: Digits, generator: np.random.Generator, dtype: Precision) -> Floats:
    """The inverse normal by table, several times faster than `ndtri`.

    A point takes its cell's mean, which loses under 1e-8 of the variance. The wide cells of the
    tails are sampled exactly.
    """
    normals = _cell_means(np.dtype(dtype).itemsize).take(digits, mode="wrap")
    tail = np.isnan(normals).nonzero()[0]
    cells = _reversal()[digits[tail]]
    outward = np.minimum(cells, _CELLS - 1 - cells) + (1 - generator.random(len(tail)))
    normals[tail] = np.copysign(ndtri(outward / _CELLS), cells - _CELLS / 2)
    return normals


@cache
def _reversal() -> Digits:
    index = np.arange(_CELLS)
    bits = [(index >> bit & 1) << (_BITS - 1 - bit) for bit in range(_BITS)]
    return np.asarray(np.sum(bits, axis=0), np.uint16)


@cache
def _cell_means(itemsize: int) -> Floats:
    density = np.exp(-0.5 * ndtri(np.arange(_CELLS + 1) / _CELLS) ** 2) / np.sqrt(2 * np.pi)
    means: Floats = -np.diff(density) * _CELLS
    means[:_TAIL_CELLS] = means[-_TAIL_CELLS:] = np.nan
    return means[_reversal()].astype(f"f{itemsize}")


@cache
def _point_tables() -> tuple[Digits, Digits]:
    """The XOR of the direction numbers for each low byte and each high byte of an index."""
    lines = (files("engine.paths") / "sobol_directions.txt").read_text().splitlines()
    digits = bytes.fromhex("".join(line for line in lines if not line.startswith("#")))
    directions = list(_reversal()[np.frombuffer(digits, ">u2").reshape(-1, _BITS).T])

    def span(basis: list[Digits]) -> Digits:
        table = np.zeros((_DIMENSIONS, 1), np.uint16)
        for direction in basis:
            table = np.hstack((table, table ^ direction[:, None]))
        return table

    return span(directions[:8]), span(directions[8:])
