"""Array types, and the few array helpers that several layers need."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

Array: TypeAlias = NDArray[Any]
Gain: TypeAlias = float | Array | Callable[[int], Any]

# Anything larger counts as infinite, so that squares of what is left cannot overflow.
HUGE = 1e150
TINY = 1 / HUGE
# The most numbers to hold in one block of points, which keeps memory a small multiple of x.
BLOCK = 2**16


def finite_median(values: Array) -> float:
    """Of those that are not NaN. With none it is NaN, and there is no warning."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan


def finite_mean(values: Array) -> Array:
    """Mean over the first axis that leaves out NaN, and is NaN where nothing is left."""
    known = ~np.isnan(values)
    count = known.sum(0)
    return np.where(known, values, 0).sum(0) / np.where(count > 0, count, np.nan)


def logarithm(values: Array) -> Array:
    """NaN where there is none."""
    return np.log(np.where(values > 0, values, np.nan))


def geometric_mean(values: Array) -> float:
    """Of positive values."""
    return float(np.exp(np.log(values).mean()))


def norm(vectors: Array) -> Array:
    """Euclidean length along the last axis, which is kept."""
    return np.sqrt((vectors * vectors).sum(-1, keepdims=True))


def one_sidedness(values: Array) -> float:
    """How far their sum is from 0, in the standard errors that random signs would give it."""
    return float(abs(values.sum()) / (np.linalg.norm(values) + TINY))


def reach_of(points: Array, x: Array, fallback: Array) -> Array:
    """For each variable, the half axis of an ellipsoid around `x` that runs through the points."""
    spread = np.sqrt(np.mean((points.reshape(-1, x.size) - x) ** 2, axis=0))
    return np.where(spread > 0, spread * np.count_nonzero(spread) ** 0.5, fallback)


def odd_and_even(pairs: Array) -> tuple[Array, Array]:
    """Half differences and means of rows that alternate plus, minus."""
    plus, minus = pairs[0::2], pairs[1::2]
    return (plus - minus) / 2, (plus + minus) / 2


def widened(rows: Array, width: int) -> Array:
    """With columns of NaN added, up to this length of the last axis."""
    if rows.shape[-1] == width:
        return rows
    return np.concatenate([rows, np.full((*rows.shape[:-1], width - rows.shape[-1]), np.nan)], -1)


def perpendiculars(normals: Array) -> Array:
    """Orthonormal columns that span all that is perpendicular to these rows."""
    if not len(normals):
        return np.eye(normals.shape[1])
    return null_space(normals / (norm(normals) + TINY))
