"""The variances that calls give for themselves, which are estimates and may move with the value."""

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from .rows import Rows


def pool(reported: Array, rows: Rows, residuals: Array, is_smooth: Array) -> tuple[Array, bool]:
    """A variance for each row from the `reported` ones, and whether the noise is skewed.

    Where a low value comes with a low error, as in a mean of skewed draws, weights of its own
    would bias the fit. A smooth function of x, by the terms that `is_smooth` picks, then stands
    in, as it does for an error of 0 or none. `residuals` has shape (outputs, rows).
    """
    given, known = reported[rows.pairs :], np.isfinite(reported[rows.pairs :])
    if not (usable := known & (given > 0)).any():
        return np.zeros(len(reported)), False
    design = np.r_[rows.terms[is_smooth], np.log1p(rows.squared_distance[None])].T[rows.pairs :]
    logs = np.log(given[usable])
    gram = design[usable].T @ design[usable] + np.diag(np.arange(design.shape[1]) > 0)
    smooth = np.clip(design @ np.linalg.solve(gram, logs @ design[usable]), logs.min(), logs.max())
    smooth += np.log(np.mean(given[known] / np.exp(smooth[known])))
    own = np.log(np.where(usable, given, np.exp(smooth))) - smooth
    scores = (own - own[known].mean()) * np.sign(residuals[:, rows.pairs :].sum(0)) * known
    skew = abs(scores.sum()) / (np.linalg.norm(scores) + TINY)
    say = np.interp(skew, (TUNING.likely, TUNING.clear), (1, 0))
    return np.tile(np.exp(smooth + say * own), 2), bool(skew > TUNING.clear)
