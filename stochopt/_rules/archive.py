"""The latest measurements, in the form in which the rules learn from them."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, widened
from .._common.table import Table

CAPACITY = 2048  # pairs; beyond it the oldest go, so that memory and time per call stay level
MOST_NUMBERS = 2**19  # in the points of a rule with no model: fewer pairs from 128 variables on
MOST_VALUES = 2**22  # of a model, as long as they leave it some pairs for each variable


class Archive(Table):
    """A row is a pair of measurements: two probes, or one point twice.

    `x` and `fun` have the two on their second axis, with NaN in `fun` for one that is missing.
    Each is the mean of `calls` calls, and `shared` says if the two had the same random numbers.
    `variance` is that of one call, for each value, if any call gave its error.
    """

    def __init__(self, variables: int, outputs: int, errors: int = 0, fitted: bool = True) -> None:
        pairs = max(1, MOST_NUMBERS // (2 * variables))
        super().__init__(
            min(
                CAPACITY, max(MOST_VALUES // (2 * outputs), 4 * variables + 64) if fitted else pairs
            ),
            x=np.empty((0, 2, variables)),
            fun=np.empty((0, 2, outputs)),
            calls=np.empty(0),
            shared=np.empty(0, bool),
            variance=np.empty((0, 2, errors)),
        )
        self.errors = errors

    def expect_errors(self, count: int) -> None:
        self.widen("variance", count)
        self.errors = count

    def add_pairs(
        self,
        points: Array,
        values: Array,
        calls: Array | int,
        shared: Array | bool,
        variances: Array | None = None,
    ) -> int:
        """Take rows that alternate plus, minus, and say how many pairs were of use."""
        variances = values[:, :0] if variances is None else variances[:, : self.errors]
        x, fun, variance = (
            rows.reshape(len(rows) // 2, 2, rows.shape[-1])
            for rows in (points, values, widened(variances, self.errors))
        )
        useful = np.any(np.all(np.isfinite(fun), axis=2), axis=1)
        calls, shared = (np.broadcast_to(column, len(x))[useful] for column in (calls, shared))
        self.add(
            x=x[useful], fun=fun[useful], calls=calls, shared=shared, variance=variance[useful]
        )
        return len(calls)

    def add_singles(
        self, points: Array, values: Array, calls: int, variances: Array | None = None
    ) -> int:
        values = np.stack([values, np.full_like(values, np.nan)], 1).reshape(-1, values.shape[1])
        variances = None if variances is None else variances.repeat(2, axis=0)
        return self.add_pairs(points.repeat(2, axis=0), values, calls, False, variances)
