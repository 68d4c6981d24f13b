"""The latest measurements, in the form in which the rules learn from them."""

import numpy as np

from .._common.arrays import Array, widened
from .._common.table import Table
from .adaptive.tuning import TUNING


class Archive(Table):
    """A row is a pair of measurements: two probes, or one point twice.

    `x` and `fun` have the two on their second axis, with NaN in `fun` for one that is missing.
    Each is the mean of `calls` calls, and `shared` says if the two had the same random numbers.
    `variance` is that of one call, for each value, if any call gave its error.
    """

    def __init__(self, capacity: int, variables: int, outputs: int, errors: int = 0) -> None:
        super().__init__(
            capacity,
            x=np.empty((0, 2, variables)),
            fun=np.empty((0, 2, outputs)),
            calls=np.empty(0),
            shared=np.empty(0, bool),
            variance=np.empty((0, 2, errors)),
        )
        self.errors = errors

    @classmethod
    def for_fit(cls, variables: int, outputs: int, errors: int = 0) -> "Archive":
        """Many outputs leave room for fewer pairs, but never for too few to fit."""
        capacity = max(TUNING.most_numbers // (2 * outputs), 4 * variables + 64)
        return cls(min(capacity, TUNING.capacity), variables, outputs, errors)

    @property
    def losses(self) -> tuple[Array, Array]:
        """The points, (pairs, 2, variables), and the first output at each, (pairs, 2)."""
        return self["x"], self["fun"][..., 0]

    def expect_errors(self, count: int) -> None:
        """Make room for so many reported variances in each measurement."""
        self.widen("variance", count)
        self.errors = count

    def add_pairs(
        self,
        points: Array,
        values: Array,
        calls: Array | int,
        shared: Array | bool,
        variances: Array | None = None,
    ) -> Array:
        """Take rows that alternate plus, minus, and say which pairs were of use."""
        variances = values[:, :0] if variances is None else variances[:, : self.errors]
        x, fun, variance = (
            rows.reshape(len(rows) // 2, 2, rows.shape[-1])
            for rows in (points, values, widened(variances, self.errors))
        )
        useful = np.asarray(np.isfinite(fun).any((1, 2)))
        self.add(
            x=x[useful],
            fun=fun[useful],
            calls=np.broadcast_to(calls, len(x))[useful],
            shared=np.broadcast_to(shared, len(x))[useful],
            variance=variance[useful],
        )
        return useful

    def add_singles(
        self, points: Array, values: Array, calls: int, variances: Array | None = None
    ) -> None:
        """Take measurements that have no partner. Each becomes a pair whose second one failed."""
        values = np.stack([values, np.full_like(values, np.nan)], 1).reshape(-1, values.shape[1])
        variances = None if variances is None else variances.repeat(2, axis=0)
        self.add_pairs(points.repeat(2, axis=0), values, calls, False, variances)
