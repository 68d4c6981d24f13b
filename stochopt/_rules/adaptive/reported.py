"""The variances that calls give for themselves, which are estimates and may move with the value."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array
from .rows import Rows

SKEWED = (2.0, 3.5)  # standard errors of a correlation, over which a call loses its own say


def pool(reported: Array, rows: Rows, residuals: Array, is_smooth: Array) -> tuple[Array, bool]:
    """A variance for each row, and whether the noise is skewed. `is_smooth` picks terms.

    Where a low value comes with a low error, as in a mean of skewed draws, weights of its own
    would bias the fit. A smooth function of x then stands in, as it does for an error of 0 or none.
    """
    given, known = reported[rows.pairs :], np.isfinite(reported[rows.pairs :])
    if not (usable := known & (given > 0)).any():
        return np.zeros(len(reported)), False
    design = np.r_[rows.terms[is_smooth, rows.pairs :], np.log1p(rows.reach[None, rows.pairs :])].T
    logs = np.log(given[usable])
    ridge = np.diag(np.arange(design.shape[1]) > 0)
    gram = design[usable].T @ design[usable] + ridge
    smooth = np.clip(design @ np.linalg.solve(gram, logs @ design[usable]), logs.min(), logs.max())
    smooth += np.log(np.mean(given[known] / np.exp(smooth[known])))
    own = np.log(np.where(usable, given, np.exp(smooth))) - smooth
    scores = (own - own[known].mean()) * np.sign(residuals[:, rows.pairs :].sum(0)) * known
    skew = abs(scores.sum()) / (np.linalg.norm(scores) + TINY)
    say = np.interp(skew, SKEWED, (1, 0))
    return np.tile(np.exp(smooth + say * own), 2), bool(skew > SKEWED[1])
