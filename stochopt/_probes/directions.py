"""Endless sequences of probe directions, each addressed by its index."""

from __future__ import annotations

import math
from itertools import count

import numpy as np

from .._common.arrays import BLOCK, Array
from .._common.streams import Stream, generator
from .perturbations import Perturbation, fair_signs

MODULATION = 0.4  # of the squared magnitudes; more tells the diagonal better, the gradient worse


class Simultaneous:
    """SPSA's perturbations, drawn many at a time because a generator is slow to make."""

    def __init__(self, perturbation: Perturbation, seed: int, shape: tuple[int, ...]) -> None:
        self._perturbation, self._seed, self._shape = perturbation, seed, shape
        self._rows = min(max(1, BLOCK // math.prod(shape)), 1024)
        self._index, self._block = -1, np.empty(0)

    def take(self, start: int, count: int) -> Array:
        index, row = divmod(start, self._rows)
        if index != self._index:
            block = self._perturbation.draw(self._seed, index, (self._rows, *self._shape))
            # Floats multiply sooner, but a row that fills a block is not worth a pass to convert.
            self._block = block if self._rows == 1 else np.asarray(block, float)
            self._index = index
        rows = self._block[row : row + count]
        if len(rows) == count:
            return rows
        return np.concatenate([self.take(start + offset, 1) for offset in range(count)])


class Orthogonal:
    """Sweeps of perpendicular directions, with a mean square of 1 in each variable."""

    def __init__(self, seed: int, size: int) -> None:
        self._seed, self._size = seed, size
        self._sweep = -1
        self._draw: Array = np.empty(0)
        self.period = size

    def take(self, start: int, count: int) -> Array:
        return np.array([self._row(*divmod(start + i, self.period)) for i in range(count)])

    def _row(self, sweep: int, row: int) -> Array:
        if sweep != self._sweep:
            self._sweep, self._draw = (
                sweep,
                self._prepare(generator(self._seed, Stream.ROTATIONS, sweep)),
            )
        return self._pick(row)

    def _prepare(self, rng: np.random.Generator) -> Array:
        return np.linalg.qr(rng.normal(size=(self._size, self._size)))[0].T * self._size**0.5

    def _pick(self, row: int) -> Array:
        return self._draw[row]


class Paley(Orthogonal):
    """Nearly such sweeps in linear time, from shifts of the quadratic residues of a prime.

    One shift gives the signs and another the magnitudes, so that the squares of the variables are
    uncorrelated too, and a sweep measures the Hessian's diagonal along with the gradient.
    """

    def __init__(self, seed: int, size: int) -> None:
        super().__init__(seed, size)
        self.period = next(n for n in count(size + 1) if n % 4 == 3 and _is_prime(n))
        self._residues = np.full(self.period, -1.0)
        self._residues[np.arange(self.period, dtype=np.int64) ** 2 % self.period] = 1

    def _prepare(self, rng: np.random.Generator) -> Array:
        shifts = [rng.permutation(self.period)[: self._size] for _ in range(2)]
        return np.array([*shifts, fair_signs(rng, (self._size,))], int)

    def _pick(self, row: int) -> Array:
        signs, sizes = self._residues[(row + self._draw[:2]) % self.period]
        return self._draw[2] * signs * np.sqrt(1 + MODULATION * sizes)


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))


class Coordinates:
    """Each variable in turn, as long as the other kinds of direction."""

    def __init__(self, size: int) -> None:
        self._size = size

    def take(self, start: int, count: int) -> Array:
        rows = np.zeros((count, self._size))
        rows[np.arange(count), (start + np.arange(count)) % self._size] = self._size**0.5
        return rows


def make_directions(
    method: str, perturbation: Perturbation | None, seed: int, size: int, large: bool = False
) -> Simultaneous | Orthogonal | Coordinates:
    if method == "fdsa":
        return Coordinates(size)
    if perturbation:
        return Simultaneous(perturbation, seed, (size,))
    return (Paley if large else Orthogonal)(seed, size)
