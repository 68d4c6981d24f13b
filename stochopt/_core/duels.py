"""A duel is one call, which a rule sees as a pair of measurements with the same difference."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._rules.base import Measured


def as_duels(points: Array) -> Array:
    """From rows that alternate plus, minus."""
    return np.concatenate([points[0::2], points[1::2]], axis=-1)


def against(points: Array, rival: Array) -> Array:
    return np.concatenate(np.broadcast_arrays(points, rival), axis=-1)


def as_pairs(duels: Measured) -> Measured:
    sides = np.stack(np.split(duels.points, 2, axis=-1), axis=1)
    rows = duels.values.repeat(2, axis=0)
    rows[0::2, ..., 0] /= 2
    rows[1::2, ..., 0] /= -2
    points = sides.reshape(-1, *sides.shape[2:])
    return duels._replace(points=points, values=rows, paired=2 * duels.paired)
