"""The variance of each row, as a sum of sources whose strengths are learnt."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import TINY, Array
from .regression import FASTEST_CHANGE, evidence_ratio
from .rows import MISFIT_DEGREES, Rows

# The sources. Noise may be constant, grow with the rise above the centre, grow with the value
# itself, or be as the calls report. With common random numbers, what is left of it in a difference
# may be constant, grow with the width, or grow with the difference. The rest is misfit.
CONSTANT, RISE, SIZE, REPORTED, SHARED, SHARED_WIDTH, SHARED_SIZE = range(7)
MISFIT = slice(7, None)
DEGREES = np.array([0, 0, 0, 0, 0, 1, 0, *MISFIT_DEGREES])  # how each grows with the frame

# First guesses, which the evidence soon replaces.
FIRST_SHARE, FIRST_MISFIT = 0.1, 0.015  # of the noise for crn, and of the squared rise
INERTIA = 0.03  # in rows: a source that explains less than this hardly moves
ITERATIONS = 6  # on one fit's residuals; the sources look so much alike that one tells little
DORMANT = 1e-4  # of a row's variance; no source sinks lower, so that each can come back
DOMINANT = 100.0  # of the swing; nor does one stay higher when wild values are left behind
LASTING = 0.3  # the share of the misfit that counts as bias; some of it is mistaken noise
ABSENT = 1e30  # the variance factor of a row that does not exist


def first_strengths(noise: float, level: Array, rise: float, swing: float) -> Array:
    by_size = FIRST_SHARE**2 * noise / (np.mean(level**2) + swing)
    shared = FIRST_SHARE * np.array([noise, noise, FIRST_SHARE**3])
    misfit = FIRST_MISFIT * rise * FIRST_SHARE ** (MISFIT_DEGREES - 2.0)
    return np.array([noise, FIRST_SHARE**3, by_size, 1, *shared, *misfit])


def exposures(rows: Rows, parts: Array, level: Array, reported: Array | float) -> Array:
    """Shape (sources, rows): each row's variance from each source at unit strength."""
    odd, even = np.split(parts, 2, axis=1)
    squares = [(even - level[:, None]) ** 2 + odd**2, even**2 + odd**2, odd**2]
    rise, size, difference = np.tile(np.mean(squares, axis=1), 2)
    own, shared = ~rows.shared, rows.shared
    noise = [
        own,
        own * rise,
        own * size,
        own * reported,
        shared,
        shared * rows.width,
        shared * difference,
    ]
    averaged = np.array(noise) / np.where(rows.calls > 0, rows.calls, 1)
    return np.concatenate([averaged, rows.misfit])


def variances(strengths: Array, exposure: Array, rows: Rows, floor: Array | float) -> Array:
    return (strengths @ exposure + floor) * np.where(rows.calls > 0, 1, ABSENT)


def lasting_misfit(strengths: Array, rows: Rows, pairs: int) -> Array:
    """Extra variance, as pairs beyond one for each term repeat the misfit and do not average it."""
    return LASTING * max(pairs / len(rows.terms) - 1, 0) * strengths[MISFIT] @ rows.misfit


def at_centre(strengths: Array, level: Array, reported: float) -> float:
    """The variance of one measurement at x."""
    return (
        strengths[CONSTANT] + strengths[SIZE] * np.mean(level**2) + strengths[REPORTED] * reported
    )


def learn(strengths: Array, exposure: Array, variance: Array, squares: Array, free: Array) -> Array:
    """Move each source by the squared residuals of its rows, over what the fit leaves `free`."""
    squares, learnt = squares * variance, strengths
    floor = np.maximum(variance - strengths @ exposure, 1e-12 * variance)
    for _ in range(ITERATIONS):
        share = learnt[:, None] * exposure / (variance := learnt @ exposure + floor)
        learnt = learnt * evidence_ratio(share @ (squares / variance), share @ free, INERTIA)
    return np.clip(learnt, strengths / FASTEST_CHANGE, strengths * FASTEST_CHANGE)


def keep_plausible(strengths: Array, exposure: Array, typical: float, swing: float) -> Array:
    """Bound each source's part in the latest rows, whose `exposure` this is."""
    largest = exposure.max(1)
    unit = np.maximum(largest, TINY)
    bounded = np.clip(strengths, DORMANT * typical / unit, DOMINANT * swing / unit)
    bounded[RISE] = min(bounded[RISE], 4)
    return np.where(largest > TINY, bounded, strengths)
