"""The latest measurements, in the form in which the rules learn from them."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.table import Table

CAPACITY = 2048  # pairs; beyond it the oldest go, so that memory and time per call stay level
MOST_NUMBERS = 2**19  # in the points, which limits the pairs from 128 variables on


class Archive(Table):
    """A row is a pair of measurements: two probes, or one point twice.

    `x` and `fun` have the two on their second axis, with NaN in `fun` for one that is missing.
    Each is the mean of `calls` calls, and `shared` says if the two had the same random numbers.
    """

    def __init__(self, variables: int, outputs: int) -> None:
        super().__init__(
            min(CAPACITY, max(1, MOST_NUMBERS // (2 * variables))),
            x=np.empty((0, 2, variables)),
            fun=np.empty((0, 2, outputs)),
            calls=np.empty(0),
            shared=np.empty(0, bool),
        )

    def add_pairs(
        self, points: Array, values: Array, calls: Array | int, shared: Array | bool
    ) -> int:
        """Take rows that alternate plus, minus, and say how many pairs were of use."""
        x, fun = (rows.reshape(-1, 2, rows.shape[-1]) for rows in (points, values))
        useful = np.any(np.all(np.isfinite(fun), axis=2), axis=1)
        calls, shared = (np.broadcast_to(column, len(x))[useful] for column in (calls, shared))
        self.add(x=x[useful], fun=fun[useful], calls=calls, shared=shared)
        return len(calls)

    def add_singles(self, points: Array, values: Array, calls: int) -> int:
        values = np.stack([values, np.full_like(values, np.nan)], axis=1)
        return self.add_pairs(points.repeat(2, axis=0), values, calls, False)
