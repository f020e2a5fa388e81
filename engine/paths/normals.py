"""Standard normals for a block of paths: pseudo-random, or scrambled Sobol points."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy import uint16, uint64
from scipy.special import ndtri

from engine.core.arrays import Precision
from engine.kernels.compiler import Cube, DigitTable, Row, formula, kernel
from engine.kernels.elementary import normal_beyond
from engine.kernels.instructions import like, pick

SCRAMBLINGS = 32
_DIMENSIONS = 256  # later bridge points matter little, and are pseudo-random
_BITS = 16  # a net has 2^16 points; after them each replicate takes a fresh scrambling
_CELLS = 2**_BITS
_TAIL_CELLS = 64

# Gives the next tile's normals, by factor, bridge point and path, from its first path and its size.
Source = Callable[[int, int], Cube]


@dataclass(frozen=True)
class Draw:
    """Names a run of paths. The same draw gives the same numbers in any process."""

    key: tuple[int, ...]
    start: int
    paths: int
    stretch: float = 1.0  # widens the paths' broad shape; only for fitting, never for pricing
    dtype: Precision = float

    def generator(self) -> np.random.Generator:
        seed = np.random.SeedSequence(self.key[0], spawn_key=(*self.key[1:], self.start))
        return np.random.Generator(np.random.SFC64(seed))


def standard_normals(draw: Draw, points: int, factors: int, *, quasi: bool = True) -> Source:
    """Bridge point r has the dimensions from r·factors on. If `quasi`, the first are Sobol's.

    Path p is then point p // SCRAMBLINGS of the sequence, under scrambling p % SCRAMBLINGS.
    """
    net, start = divmod(draw.start, SCRAMBLINGS * _CELLS)
    name = repr((*map(int, draw.key), net)).encode()
    seed = int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little") >> 1
    keys = np.empty((4, SCRAMBLINGS), uint16)
    sizes = _cell_sizes(np.dtype(draw.dtype))

    def tile(first: int, paths: int) -> Cube:
        normals = np.empty((factors, points, paths), draw.dtype)
        digits = np.empty((1, paths + 2 * SCRAMBLINGS), uint16)
        _fill(
            _DIMENSIONS * quasi, *_point_tables(), keys, seed, start + first, sizes, digits, normals
        )
        return normals

    return tile


@formula
def _scrambled(point: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Nested scrambling by hashing, after Laine and Karras (2011), with the keys a to d.

    Sums and products carry only towards higher bits, so each digit is permuted as a function of
    the digits before it. The first key makes every point exactly uniform.
    """
    digits = uint16(point + a)
    digits = uint16(digits ^ (digits * uint16(b + b)))
    digits = uint16(uint16(digits + c) * uint16(d | uint16(1)))
    return uint16(digits ^ (digits * uint16(0x9E36)))


@formula
def _random_bits(seed: int, counter: int) -> Any:
    """The counter's output of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = uint64(seed) + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@formula
def _split(bits: Any, words: Any) -> None:
    for part in range(4):
        words[part] = uint16(bits >> uint64(16 * part))


@kernel
def _fill(
    sobol_dimensions: int,
    low: DigitTable,
    high: DigitTable,
    key: DigitTable,
    seed: int,
    first: int,
    sizes: Row,
    scratch: DigitTable,
    normals: Cube,
) -> None:
    """The leading digit, in the lowest bit, is a normal's sign. The rest look up its size."""
    factors, points, paths = normals.shape
    lane = first % SCRAMBLINGS
    runs = (lane + paths + SCRAMBLINGS - 1) // SCRAMBLINGS
    for dimension in range(factors * points):
        counter = (dimension << 32) + 2 * (first - lane)  # each path has two
        for s in range(SCRAMBLINGS if dimension < sobol_dimensions else 0):
            _split(_random_bits(seed, -1 - dimension * SCRAMBLINGS - s), key[:, s])
        for run in range(runs):
            digits = scratch[0, run * SCRAMBLINGS :]
            if dimension < sobol_dimensions:
                index = first // SCRAMBLINGS + run
                point = low[dimension, index & 255] ^ high[dimension, index >> 8]
                for s in range(key.shape[1]):
                    digits[s] = _scrambled(point, key[0, s], key[1, s], key[2, s], key[3, s])
            else:
                for s in range(0, SCRAMBLINGS, 4):
                    _split(_random_bits(seed, counter + 2 * (run * SCRAMBLINGS + s)), digits[s:])
        z, digits = normals[dimension % factors, dimension // factors], scratch[0, lane:]
        for p in range(paths):
            size = sizes[digits[p] >> 1]
            if size < 0.0:  # a wide cell of the tail, which is sampled exactly
                within = (_random_bits(seed, counter + 2 * (lane + p) + 1) >> uint64(40)) * 2.0**-24
                size = normal_beyond(like(size, (-size - within) / len(sizes)))
            z[p] = size
        for p in range(paths):
            z[p] = pick(digits[p] & 1 == 0, z[p], -z[p])


@cache
def _cell_sizes(dtype: np.dtype[Any]) -> Row:
    """Each cell's mean size, which loses under 1e-8 of the variance. The nth from the end of the
    tail has -n instead. The table is several times as fast as a polynomial."""
    cells = _CELLS // 2
    density = np.exp(-0.5 * ndtri(np.arange(cells + 1) / _CELLS) ** 2) / np.sqrt(2 * np.pi)
    sizes = np.diff(density) * _CELLS
    sizes[:_TAIL_CELLS] = -1 - np.arange(_TAIL_CELLS)
    # Reversing the axes reverses the binary digits of a cell's number.
    return np.asarray(sizes.reshape([2] * (_BITS - 1)).T.ravel(), dtype)


@cache
def _point_tables() -> tuple[DigitTable, DigitTable]:
    """The XOR of the direction numbers for each low byte and each high byte of an index."""
    lines = (files("engine.paths") / "sobol_directions.txt").read_text().splitlines()
    digits = bytes.fromhex("".join(line for line in lines if not line.startswith("#")))
    bits = np.unpackbits(np.frombuffer(digits, np.uint8)).reshape(-1, _BITS, _BITS)
    directions = list((bits << np.arange(_BITS, dtype=uint16)).sum(axis=2, dtype=uint16).T)

    def span(basis: list[DigitTable]) -> DigitTable:
        table = np.zeros((_DIMENSIONS, 1), uint16)
        for direction in basis:
            table = np.hstack((table, table ^ direction[:, None]))
        return table

    return span(directions[:8]), span(directions[8:])
