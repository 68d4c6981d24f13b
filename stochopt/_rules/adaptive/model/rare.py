"""Rare values that dwarf all others, such as the 1e6 by which some programs report a crash."""

import numpy as np
from scipy.ndimage import minimum_filter1d, rank_filter
from scipy.special import chdtrc

from ...._common.arrays import TINY, Array
from ..tuning import TUNING


def rare_events(values: Array) -> Array:
    """Which of these successive values of a loss they are. NaN is none."""
    events, known = np.zeros(values.shape, bool), ~np.isnan(values)
    if (sample := values[known]).size:
        window = min(TUNING.enough_pairs, sample.size)
        top = rank_filter(sample, int(TUNING.bulk_share * window), window, mode="reflect")
        bottom = minimum_filter1d(sample, window, mode="reflect")
        events[known] = (sample - top > TUNING.dwarfs * (top - bottom)) & (top > bottom)
    return events


def sort_events(x: Array, fun: Array) -> tuple[Array, bool]:
    """Which values are rare events, and whether they count in full.

    They do once they prove to be random, and to depend on x. Until then they only drown the signal.
    The arrays are an archive's, with shapes (pairs, 2, variables) and (pairs, 2).
    """
    events = rare_events(fun.ravel()).reshape(fun.shape)
    # An event that never strikes just one of two calls at a point marks a wall.
    split = fun[(events.sum(1) == 1) & (x[:, 0] == x[:, 1]).all(1)]
    # Two values that are alike can lie on either side of the threshold, as that moves.
    are_random = bool(np.any(np.ptp(split, axis=1) > np.abs(split).min(1)))
    return events, are_random and _depend_on_x(events.ravel(), x.reshape(fun.size, -1), fun.ravel())


def _depend_on_x(events: Array, points: Array, values: Array) -> bool:
    """Score tests of their rate and their size, against each variable and its distance."""
    offsets = points - np.median(points, axis=0)
    columns = np.c_[np.sign(offsets), np.abs(offsets) > np.median(np.abs(offsets), axis=0)]
    columns -= columns.mean(0)
    ranks = np.searchsorted(sizes := np.sort(values[events]), values[events])
    weights = np.array([np.ones(len(sizes)), ranks - ranks.mean()])
    variances = np.outer((weights**2).sum(1), (columns**2).mean(0))
    scores = (weights @ columns[events]) ** 2 / (variances + TINY)
    return bool(chdtrc(1, scores.max()) * scores.size < TUNING.false_alarm / 2)
