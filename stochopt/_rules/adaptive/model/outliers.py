"""How much each row of a fit counts, by how far it lies from what the other rows foresee."""

import numpy as np
from scipy.special import expit, logit, poch

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from .sample import Sample


def reweigh(sample: Sample, residual: Array, leverage: Array, variance: Array) -> Array:
    """The rows' weights for the next fit. Each `residual` is in the deviations of its `variance`.

    They are Student's, unless the noise is sporadic. Nothing is muted if the outliers lie on one
    side, as rare costs do. They are part of the mean that is to be minimized.
    """
    # How far a fit that was made without the row would miss it, and the variance of that.
    miss, spread = residual / (1 - leverage), 1 + leverage / ((1 - leverage) * sample.weights)
    surprise, freedom, rows = miss**2 / spread, TUNING.tail_freedom, sample.rows
    judges = rows.is_even & ((rows.squared_width == 0) | (not sample.is_sporadic))
    muted = (np.maximum(1 - (freedom + 1) / (freedom + surprise), 0) * residual)[judges]
    two_sided = np.exp(-max(muted.sum() ** 2 / (muted @ muted + TINY) - TUNING.likely**2, 0))
    if sample.is_sporadic:
        return 1 / (1 + two_sided * _strikes(sample, miss, spread, variance))
    freedom /= two_sided + 1e-13
    return np.maximum((freedom + 1) / (freedom + surprise), TINY)


def _strikes(sample: Sample, miss: Array, spread: Array, variance: Array) -> Array:
    """For each row, the square that sporadic noise is expected to have added, over its `variance`.

    The repeats that did not tie show how often it strikes, and how hard. Student's weights lack
    that knowledge, so they would take small strikes for misfit, and the probes would stay wide.
    """
    rows, sizes = sample.rows, np.mean(sample.values[:, : sample.rows.pairs] ** 2, axis=0)
    is_repeat = (sample.is_repeat & (rows.calls > 0))[: rows.pairs]
    if_struck = spread + np.median(sizes[is_repeat & (sizes > 0)]) / variance
    evidence = _log_student(miss, if_struck, 1) - _log_student(miss, spread, TUNING.tail_freedom)
    # Bayes' rule. A strike on either call moves both parts of its pair.
    odds = logit(np.mean(sizes[is_repeat] > 0)) + np.add(*np.split(evidence * (rows.calls > 0), 2))
    chance = np.tile(np.where(is_repeat, sizes > 0, expit(odds)), 2)
    return chance * (miss**2 + if_struck * np.tile(is_repeat, 2))


def _log_student(x: Array, spread: Array, freedom: float) -> Array:
    """The log of Student's density with this squared scale."""
    height = poch(freedom / 2, 0.5) / np.sqrt(np.pi * freedom * spread)
    return np.log(height) - (freedom + 1) / 2 * np.log1p(x**2 / (freedom * spread))
