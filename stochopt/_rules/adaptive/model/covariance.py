"""The covariance of the noise across outputs, and the map that takes it out."""

import numpy as np

from ...._common.arrays import TINY, Array, finite_mean
from ..tuning import TUNING


def latest_repeats(x: Array, fun: Array, calls: Array) -> Array:
    """Rows with the covariance of one call, from an archive's points that were measured twice.

    The earliest are left out, as they lie far from the answer. NaN marks a missing output.
    """
    # The difference of two means of n calls has 2 / n times the variance of one call.
    draws = (fun[:, 0] - fun[:, 1]) * np.sqrt(calls[:, None] / 2)
    is_repeat = (x[:, 0] == x[:, 1]).all(1) & ~np.isnan(draws).all(1)
    return draws[is_repeat][-int(np.ceil(TUNING.bulk_share * is_repeat.sum())) :]


def covariance(draws: Array) -> Array:
    """Of rows with a mean of 0. Each entry rests on the rows that have both of its outputs."""
    known, filled = 1.0 * ~np.isnan(draws), np.nan_to_num(draws)
    return filled.T @ filled / np.where((counts := known.T @ known) > 0, counts, np.nan)


class Whitening:
    """To outputs whose noise is uncorrelated, with a variance of 1. All act on the last axis.

    It is the symmetric root, so that it changes little as the estimate improves. The correlation is
    shrunk towards none, the more the fewer `draws` each output has.
    """

    def __init__(self, draws: Array) -> None:
        variances, (count, size) = np.nan_to_num(finite_mean(draws**2)), draws.shape
        # An output without noise gets a great weight, but not one that breaks the algebra.
        least = TUNING.dormant * variances[variances > 0].min() if variances.any() else 1
        self.deviations, self._roots = np.sqrt(np.where(variances > 0, variances, least)), None
        if count > size and variances.any():
            values, self._axes = np.linalg.eigh(np.nan_to_num(covariance(draws / self.deviations)))
            share = (size / count) ** 3 + TUNING.dormant**2
            self._roots = np.sqrt((1 - share) * np.abs(values) + share)

    def _turn(self, values: Array, power: float) -> Array:
        """Multiply by this power of the correlation's root, if a correlation was estimated."""
        return (
            values
            if self._roots is None
            else values @ self._axes * self._roots**power @ self._axes.T
        )

    def whiten(self, values: Array) -> Array:
        """From the outputs to whitened values."""
        return self._turn(values / self.deviations, -1)

    def colour(self, values: Array) -> Array:
        """The inverse of `whiten`."""
        return self._turn(values, 1) * self.deviations

    def pull_back(self, weights: Array) -> Array:
        """The weights on whitened values that give the same sum as these on the outputs."""
        return self._turn(weights * self.deviations, 1)

    def variances(self, white: Array) -> Array:
        """Of the outputs, from independent ones of the whitened values."""
        mixed = white if self._roots is None else white @ self._turn(np.eye(len(white)), 1) ** 2
        return mixed * self.deviations**2 + TINY


def fill_gaps(x: Array, fun: Array) -> Array:
    """An archive's values, with each missing output of a call read off a local plane.

    The residuals of the others are scaled up to make up for it, so that the noise keeps its weight.
    """
    points, values = x.reshape(2 * len(x), -1), fun.reshape(2 * len(x), -1).copy()
    is_sound = ~np.isnan(values).all(1)
    spread = points[-2 * TUNING.enough_pairs :].std(0) + TINY
    design = np.c_[np.ones(len(points)), (points - points[-1]) / spread]
    nearness = is_sound / (1 + np.mean(design[:, 1:] ** 2, axis=1)) ** 2
    for k in np.flatnonzero(np.isnan(values[is_sound]).any(0) & ~np.isnan(values).all(0)):
        weights, known = nearness * ~np.isnan(values[:, k]), np.nan_to_num(values[:, k])
        plane = design @ np.linalg.lstsq(design * weights[:, None], known * weights, rcond=None)[0]
        share = max(np.sum(weights**2) / np.sum(nearness**2), 0.5)
        values[is_sound, k] = (plane + (weights > 0) * (known - plane) / share)[is_sound]
    return values.reshape(fun.shape)
