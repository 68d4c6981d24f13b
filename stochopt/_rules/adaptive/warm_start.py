"""Taking in the measurements of an earlier run. All is in the user's variables."""

import numpy as np

from ..._common.arrays import TINY, Array, norm
from ..._options.earlier import Earlier
from ..archive import Archive
from .tuning import TUNING


def spread_around(x: Array, points: Array, fallback: Array) -> Array:
    """For each variable, the distance from `x` within which the bulk of the points lie."""
    spread = np.quantile(np.abs(points - x), TUNING.bulk_share, axis=0)
    return np.where(spread > 0, spread, fallback)


def store(archive: Archive, earlier: Earlier, x: Array, widths: Array) -> None:
    """Neighbours with one seed become pairs. If not all fit in, those nearest to `x` are kept."""
    points, values, seeds, errors = earlier
    shared = (seeds[1:] == seeds[:-1]) & (points[1:] != points[:-1]).any(1)
    first = np.flatnonzero(shared & ~np.r_[False, shared[:-1]] & ~np.r_[shared[1:], False])
    both = np.ravel([first, first + 1], "F")
    lengths = norm((points - x) / (widths + TINY))[:, 0] / x.size**0.5
    alone = np.setdiff1d(np.arange(len(points)), both)
    alone = alone[np.argsort(lengths[alone], kind="stable")[: archive.capacity]]
    # The last pairs set the scales of a fit, so they should lie as far away as probes do.
    alone = alone[np.argsort(-np.abs(lengths[alone] - 1), kind="stable")]
    archive.add_singles(points[alone], values[alone], 1, errors[alone] ** 2)
    archive.add_pairs(points[both], values[both], 1, True, errors[both] ** 2)
