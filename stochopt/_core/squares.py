"""The fields that a least-squares result adds."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import diags_array

from .._common.arrays import Array, finite_mean
from .._options.settings import Settings
from .._rules.adaptive.model.covariance import Whitening, covariance, latest_repeats
from .._rules.archive import Archive

MOST_DENSE = 5000  # residuals; the matrix of more would take over 200 MB


def noise_draws(archive: Archive) -> Array:
    """Rows with the covariance of one call's residuals near x. There may be none."""
    return latest_repeats(archive["x"], archive["fun"], archive["calls"])


def weighted(residuals: Array, archive: Archive, settings: Settings) -> Array:
    """Those whose half squared length is the cost, along the last axis."""
    if settings.weighting == "none":
        return residuals
    return Whitening(noise_draws(archive)).whiten(residuals)


def least_squares_fields(
    fun: Array, jacobian: Array, x: Array, archive: Archive, settings: Settings
) -> dict[str, Any]:
    """SciPy's, and `noise_cov`. The cost and its gradient are the weighted ones."""
    residuals, slopes = (weighted(own, archive, settings) for own in (fun, jacobian.T))
    gradient, box, draws = slopes @ residuals, settings.box, noise_draws(archive)
    side = (x >= box.high) * 1 - (x <= box.low)
    is_dense = len(fun) <= MOST_DENSE
    return {
        "cost": float(residuals @ residuals / 2),
        "jac": jacobian.copy(),
        "grad": gradient,
        "optimality": float(np.abs(np.where(side * gradient < 0, 0, gradient)).max()),
        "active_mask": side,
        "njev": None,
        "noise_cov": covariance(draws) if is_dense else diags_array(finite_mean(draws**2)),
    }
