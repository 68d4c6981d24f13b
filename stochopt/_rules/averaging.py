"""Polyak-Ruppert averaging over about the last half of a run of unknown length."""

import numpy as np

from .._common.arrays import Array
from .._common.state import Stateful

BLOCKS = 8  # the average then covers between a half and five eighths of the run


class TailAverage(Stateful):
    """Sums over blocks, whose length doubles each time they are all full."""

    saved = ("sums", "length", "count")

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.sums, self.length, self.count = np.zeros((BLOCKS, *shape)), 1, 0

    def add(self, value: Array) -> None:
        """Take the next iterate."""
        if self.count == BLOCKS * self.length:
            self.sums[: BLOCKS // 2] = self.sums[0::2] + self.sums[1::2]
            self.sums[BLOCKS // 2 :] = 0
            self.length *= 2
        self.sums[self.count // self.length] += value
        self.count += 1

    def mean(self) -> Array:
        """Of the blocks from the one that holds the middle of the run."""
        first = self.count // 2 // self.length
        return self.sums[first:].sum(0) / (self.count - first * self.length)
