"""The shape and size of the probes.

A frame gives coordinates z in which a full probe has length 1. That length, the *probe length*, is
the unit of distance throughout the rule. There are `dimension` such coordinates: one for each
direction in which x may move.
"""

import numpy as np

from ...._common.arrays import TINY, Array, geometric_mean, norm
from ...._common.state import Cached


class Frame(Cached):
    """An ellipsoid of any orientation: the offset from x is `shape @ z`.

    `basis`, (variables, dimension), has orthonormal columns that span the allowed moves in units
    of `scale`, which is each variable's reach.
    """

    def __init__(self, basis: Array, scale: Array) -> None:
        self.shape = np.ascontiguousarray(scale[:, None] * basis)
        self.inverse = np.ascontiguousarray(basis.T / scale)
        self.dimension = basis.shape[1]

    @property
    def reach(self) -> Array:
        """The furthest that a probe can move each variable."""
        return norm(self.shape)[:, 0]

    @property
    def axes(self) -> Array:
        """The matrix from z to each variable's move as a share of its reach."""
        return self.shape / np.maximum(self.reach, TINY)[:, None]

    def offsets(self, z: Array) -> Array:
        """The moves of the variables, for rows of z."""
        return z @ self.shape.T

    def coordinates(self, offsets: Array) -> Array:
        """The inverse of `offsets`."""
        return offsets @ self.inverse.T

    def stretch(self, factors: Array | float, directions: Array | None = None) -> None:
        """Lengthen the probes along orthonormal columns, by default the frame's own axes."""
        directions = np.eye(self.dimension) if directions is None else directions
        self.shape = self.shape @ (directions * factors) @ directions.T
        self.inverse = (directions / factors) @ directions.T @ self.inverse

    def confine(self, least: Array, most: Array | float) -> float:
        """Bring each variable's reach towards its range, and give the mean factor of the change."""
        reach = self.reach
        needed = np.log(
            np.divide(np.clip(reach, least, most), reach, np.ones(len(reach)), where=reach > 0)
        )
        if not needed.any():
            return 1.0
        # Stretching one variable moves those that are tied to it, so the changes are merged.
        amounts, directions = np.linalg.eigh((self.axes.T * needed) @ self.axes)
        amounts = np.clip(amounts, min(needed.min(), 0), max(needed.max(), 0))
        self.stretch(np.exp(amounts), directions)
        return float(np.exp(amounts.mean()))


class DiagonalFrame(Cached):
    """The same along the variables' own axes, at a cost that is linear in their number."""

    def __init__(self, movable: Array, scale: Array) -> None:
        self._movable, self.dimension, self.reach = movable, len(movable), np.zeros(scale.size)
        self.reach[movable] = scale[movable]

    def offsets(self, z: Array) -> Array:
        """The moves of the variables, for rows of z."""
        moves = np.zeros((*z.shape[:-1], self.reach.size))
        moves[..., self._movable] = z
        return moves * self.reach

    def coordinates(self, offsets: Array) -> Array:
        """The inverse of `offsets`."""
        return offsets[..., self._movable] / self.reach[self._movable]

    def stretch(self, factors: Array | float, directions: None = None) -> None:
        """Lengthen the probes along each axis."""
        self.reach = self.offsets(factors * np.ones(self.dimension))

    def confine(self, least: Array, most: Array | float) -> float:
        """Bring each variable's reach into its range, and give the mean factor of the change."""
        self.stretch(factors := self.coordinates(np.clip(self.reach, least, most)))
        return geometric_mean(factors)
