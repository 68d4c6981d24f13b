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
        window = min(TUNING.event_window, sample.size)
        top = rank_filter(sample, int(TUNING.bulk_share * window), window, mode="reflect")
        bottom = minimum_filter1d(sample, window, mode="reflect")
        events[known] = (sample - top > TUNING.dwarfs * (top - bottom)) & (top > bottom)
    return events


def depends_on_x(events: Array, points: Array) -> bool:
    """A score test of their rate against each variable, and against the distance from the rest."""
    offsets = points - np.median(points, axis=0)
    columns = np.c_[np.sign(offsets), np.abs(offsets) > np.median(np.abs(offsets), axis=0)]
    columns -= columns.mean(0)
    scores = (events @ columns) ** 2 / (events.sum() * (columns**2).mean(0) + TINY)
    return bool(chdtrc(1, scores.max()) * len(scores) < 1e-4)


def ignorable(points: Array, values: Array) -> Array:
    """The rare events, unless their rate depends on x. Until then they only drown the signal.

    `points` has shape (calls, variables) and `values` (calls,), in the order of time.
    """
    events = rare_events(values)
    return events & (events.any() and not depends_on_x(events, points))
