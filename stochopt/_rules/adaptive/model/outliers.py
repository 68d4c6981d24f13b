"""Muting wild measurements, unless that would shift the mean."""

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING


def reweigh(
    residual: Array, leverage: Array, weights: Array, freedom: float, judges: Array
) -> Array:
    """Student's weight of each row for the next fit, from its residual in standard deviations.

    `weights` are those of this fit. The second half of the rows are even parts.
    """
    # How much each row would surprise a fit that was made without it.
    surprise = residual**2 / ((1 - leverage) * (1 - leverage + leverage / weights))
    muted = np.maximum(1 - _student(surprise, freedom), 0) * residual
    # Rare costs all lie on one side, and they are part of the mean that is to be minimized.
    muted = (muted * judges)[len(muted) // 2 :]
    one_sided = muted.sum() ** 2 / (muted @ muted + TINY) - TUNING.likely**2
    return _student(surprise, freedom / (np.exp(-max(one_sided, 0)) + 1e-13))


def understatement(weights: Array) -> float:
    """Huber's factor on the errors of a fit that takes its weights for given."""
    slope = weights * (2 * weights / weights.max() - 1)  # of the weighted residual
    return float(weights.mean() / max(slope.mean(), weights.mean() / 2))


def _student(surprise: Array, freedom: float) -> Array:
    return np.maximum((freedom + 1) / (freedom + surprise), TINY)
