"""Whether a run was still improving when it ended."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, finite_median
from .._common.state import Stateful

RECORDS, VARIABLES = 64, 32  # a thinned sketch of the path, whatever its length and width
RECENT, FEWEST = 0.4, 8  # the share of the calls that is judged, and the records at the least
FALLING = 2.3  # standard errors of the rank correlation between time and level
ONWARD = 0.7  # the squared net move over the sum of squared moves; 1 for a random walk
MATERIAL = 1e-5  # of the whole fall
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly modulo 1, and never repeat


class Trend(Stateful):
    """A sketch of the path. Variable i is folded into column i % VARIABLES of `x`."""

    saved = ("calls", "levels", "x", "count", "stride")

    def __init__(self, shape: tuple[int, ...], scale: Array) -> None:
        scale = np.broadcast_to(scale, shape[-1:])
        blocks = np.arange(-(-scale.size // VARIABLES))
        weights = np.outer((-1) ** blocks * (1 + blocks * GOLDEN % 1), scale[:VARIABLES])
        self._scale, self._weights = scale[:VARIABLES], weights.ravel()[: scale.size] / scale
        self.calls, self.levels = np.zeros(RECORDS), np.zeros((RECORDS, *shape[:-1]))
        self.x = np.zeros((RECORDS, *shape[:-1], min(shape[-1], VARIABLES)))
        self.count, self.stride = 0, 1  # a record is due every `stride` iterations

    def add(self, calls: int, level: Array, x: Array) -> None:
        for array, value in zip(self._arrays, (calls, level, self._folded(x)), strict=True):
            array[self.count] = value
        self.count += 1
        if self.count == RECORDS:
            for array in self._arrays:
                array[: RECORDS // 2] = array[1::2]
            self.count, self.stride = RECORDS // 2, 2 * self.stride

    def _folded(self, x: Array) -> Array:
        """Each column is its first variable, plus the later ones converted to that one's scale.

        Their weights alternate in sign and differ in size, so that equal moves do not cancel.
        """
        if x.shape[-1] <= VARIABLES:
            return x
        whole = x.shape[-1] - x.shape[-1] % VARIABLES
        blocks = x[..., :whole].reshape(*x.shape[:-1], -1, VARIABLES)
        folded = np.einsum("...ij,ij->...j", blocks, self._weights[:whole].reshape(-1, VARIABLES))
        folded[..., : x.shape[-1] - whole] += x[..., whole:] * self._weights[whole:]
        return folded

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.calls, self.levels, self.x

    def improving(self) -> Array:
        """The level must fall and x must move on, since narrowing probes lower the level too."""
        if self.count < FEWEST:
            return np.zeros(self.levels.shape[1:], bool)
        calls = self.calls[: self.count]
        start = min(int(np.searchsorted(calls, (1 - RECENT) * calls[-1])), self.count - FEWEST)
        levels, x = self.levels[start : self.count], self.x[start : self.count]
        time = np.arange(len(levels)) - (len(levels) - 1) / 2
        ranks = levels.argsort(0, kind="stable").argsort(0)
        falling = np.tensordot(time, ranks, 1) / (time @ time) < -FALLING / (len(time) - 1) ** 0.5
        # In plain units, the jitter of a large variable would hide the travel of a small one.
        onward = _moves_on(x) | _moves_on(x / self._scale)
        material = levels[0] - levels[-1] > MATERIAL * (self.levels[0] - levels[-1])
        return np.asarray(falling & onward & material)

    def has_levelled_off(self) -> bool:
        """Whether the second half of the run brought the level down by less than half."""
        if self.count < FEWEST or self.improving():
            return False
        middle, end = np.array_split(self.levels[self.count // 3 : self.count], 2)
        return finite_median(end) > finite_median(middle) / 2

    def has_steps(self, index: tuple[int, ...]) -> bool:
        """Whether different points gave the very same level, as only discrete outcomes do."""
        levels, x = (
            np.moveaxis(own[: self.count], 0, len(index))[index] for own in self._arrays[1:]
        )
        return bool(((np.diff(levels) == 0) & np.diff(x, axis=0).any(1)).any())


def _moves_on(path: Array) -> Array:
    """For each run, from shape (records, *runs, columns)."""
    net, moves = path[-1] - path[0], np.diff(path, axis=0)
    return np.asarray((net**2).sum(-1) > ONWARD * (moves**2).sum((0, -1)))
