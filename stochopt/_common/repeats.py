"""Measuring each point several times, and averaging."""

from __future__ import annotations

import numpy as np

from .arrays import Array, finite_mean


def repeat_points(points: Array, paired: int, times: int) -> Array:
    """Each point `times` over, with the pairs still first and still side by side."""
    return np.concatenate([points[:paired]] * times + [points[paired:]] * times)


def measurement_of_each(calls: int, paired: int, times: int) -> Array:
    """For each of the repeated points, the index of the point that it repeats."""
    return repeat_points(np.arange(calls // times), paired, times)


def average_repeats(values: Array, paired: int, times: int, shared: bool) -> Array:
    """One measurement for each point that `repeat_points` was given."""
    pairs, singles = values[: paired * times].copy(), values[paired * times :]
    if shared:  # a lone survivor's noise would no longer cancel
        broken = np.isnan(pairs[0::2] + pairs[1::2])
        pairs[broken.repeat(2, axis=0)] = np.nan
    parts = (part.reshape(times, len(part) // times, *part.shape[1:]) for part in (pairs, singles))
    return np.concatenate([finite_mean(part) for part in parts])
