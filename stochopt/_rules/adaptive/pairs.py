"""The archive's pairs, split into odd and even parts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """The first axis of each array is plus and minus, or odd and even part.

    The odd part of two calls at one point is pure noise. The survivor of a broken pair stands for
    both, and has no odd part.
    """

    points: Array
    parts: Array
    calls: Array  # the measurements averaged in each part; 0 for no part
    shared: Array  # whether shared random numbers cancel in the part

    @classmethod
    def of(cls, x: Array, fun: Array, calls: Array, shared: Array) -> Pairs:
        """From the columns of an `Archive`."""
        points, values = x.swapaxes(0, 1), fun.swapaxes(0, 1)
        failed = np.isnan(values).any(-1, keepdims=True)
        points, (plus, minus) = (np.where(failed, a[::-1], a) for a in (points, values))
        survivors = 2 - np.sum(failed, axis=(0, 2))
        calls = calls * np.stack([2 * (survivors == 2), np.minimum(survivors, 2 - shared)])
        parts = np.stack([plus - minus, plus + minus]) / 2
        return cls(points, parts, calls, np.stack([shared, np.zeros_like(shared)]))

    def __getitem__(self, which: Array) -> Pairs:
        return Pairs(*(array[:, which] for array in vars(self).values()))
