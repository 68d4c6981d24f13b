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


def has_random_events(x: Array, fun: Array) -> bool:
    """Whether one of two calls at a point has been such an event. If never, they mark a wall.

    The arrays are an archive's, with shapes (pairs, 2, variables) and (pairs, 2).
    """
    events = rare_events(fun.ravel()).reshape(-1, 2)
    is_split = (events.sum(1) == 1) & (x[:, 0] == x[:, 1]).all(1)
    # Two values that are alike can lie on either side of the threshold, as that moves.
    return bool(np.any(np.ptp(fun[is_split], axis=1) > np.abs(fun[is_split]).min(1)))


def tail_excess(x: Array, fun: Array, level: float) -> float:
    """About how much rare high values add to the mean, by the repeats that reach down to `level`.

    Light tails give 0, as their mean difference is under twice the median one.
    """
    is_chosen = (x[:, 0] == x[:, 1]).all(1) & (fun.min(1) <= level)
    differences = np.ptp(fun[is_chosen], axis=1)
    return max(differences.mean() / 2 - np.median(differences), 0) if is_chosen.any() else 0.0


def has_wild_tail(x: Array, fun: Array) -> bool:
    """Whether a few of the latest repeats hold most of the variance, though all are noisy.

    Where the other calls are sharp beside the probes' differences, the few are rare costs. Those
    are part of the mean, and ranks would miss them.
    """
    is_whole, is_repeat = ~np.isnan(fun).any(1), (x[:, 0] == x[:, 1]).all(1)
    repeats, probes = (
        np.diff(fun[is_whole & chosen][-TUNING.enough_pairs :]) ** 2
        for chosen in (is_repeat, ~is_repeat)
    )
    if not (repeats.size and probes.size):
        return False
    usual = np.median(repeats)
    return bool(np.median(probes) / TUNING.vague < usual < TUNING.wild_share * repeats.mean())


def depend_on_x(events: Array, points: Array, values: Array) -> bool:
    """Score tests of their rate and their size, against each variable and its distance."""
    offsets = points - np.median(points, axis=0)
    columns = np.c_[np.sign(offsets), np.abs(offsets) > np.median(np.abs(offsets), axis=0)]
    columns -= columns.mean(0)
    ranks = np.searchsorted(sizes := np.sort(values[events]), values[events])
    weights = np.array([np.ones(len(sizes)), ranks - ranks.mean()])
    variances = np.outer((weights**2).sum(1), (columns**2).mean(0))
    scores = (weights @ columns[events]) ** 2 / (variances + TINY)
    return bool(chdtrc(1, scores.max()) * scores.size < TUNING.false_alarm / 2)


def sort_events(x: Array, fun: Array) -> tuple[Array, bool]:
    """Which values of such arrays are rare events, and whether they count in full.

    They do once they prove to be random, and to depend on x. Until then they only drown the signal.
    """
    events = rare_events(fun.ravel())
    count = events.any() and has_random_events(x, fun)
    count = count and depend_on_x(events, x.reshape(len(events), -1), fun.ravel())
    return events.reshape(fun.shape), bool(count)
