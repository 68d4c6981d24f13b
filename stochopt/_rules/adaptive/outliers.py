"""Muting wild measurements, unless that would shift the mean."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array

FIT_FREEDOM = 4.0  # of Student's t, until the tails prove light
VARIANCE_FREEDOM = 8.0  # more lenient, or a noise level guessed too low could never rise
HEAVY = 1.95  # the mean square over the squared mean size; pi / 2 for normal noise, 2 for t(4)
LOPSIDED = 5.0  # the squared t statistic at which the outliers count as one-sided


def reweigh(
    residual: Array, leverage: Array, weights: Array, present: Array
) -> tuple[Array, Array]:
    """Weights for the next fit and for learning the noise, from residuals in standard deviations.

    The second half of the rows are even parts, whose outliers keep their sign.
    """
    # How much each row would surprise a fit that was made without it.
    surprise = residual**2 / ((1 - leverage) * (1 - leverage + leverage / weights))
    trimmed = (np.maximum(1 - _student(surprise, FIT_FREEDOM), 0) * residual)[len(residual) // 2 :]
    # Rare costs all lie on one side, and they are part of the mean that is to be minimized.
    lopsided = trimmed.sum() ** 2 / (trimmed @ trimmed + TINY)
    weights = _student(
        surprise,
        FIT_FREEDOM * np.exp(np.clip(lopsided - LOPSIDED, _lightness(surprise[present]), 30)),
    )
    return weights, np.maximum(weights, _student(surprise, VARIANCE_FREEDOM))


def _lightness(squares: Array) -> float:
    """From 0 to 2 as the tails prove as light as normal ones, where muting only wastes data."""
    ratio = squares.mean() / (np.sqrt(squares).mean() ** 2 + TINY) + 1.5 / len(squares) ** 0.5
    return float(2 * np.clip((HEAVY - ratio) / (HEAVY - np.pi / 2), 0, 1))


def understatement(weights: Array) -> float:
    """Huber's factor on the errors of a fit that takes its weights for given."""
    slope = weights * (2 * weights / weights.max() - 1)  # of the weighted residual
    return float(weights.mean() / max(slope.mean(), weights.mean() / 2))


def _student(surprise: Array, freedom: float) -> Array:
    return np.maximum((freedom + 1) / (freedom + surprise), TINY)
