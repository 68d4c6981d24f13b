"""The noise: what repeated calls show of it, and the variance of each row of a fit.

A row's variance is a sum of components. Each has a known *loading* on the row, and a strength that
is learnt from the residuals.
"""

from enum import IntEnum, auto

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from .regression import evidence_ratio
from .rows import Rows

ABSENT = 1e-30  # the weight of a row that does not exist


class Source(IntEnum):
    """The components of noise. After them come those of misfit, one for each degree."""

    CONSTANT = 0
    RISE = auto()  # in proportion to the squared change from the value at x
    RISE_ROOT = auto()  # and to its root, as when the noise multiplies a value that is not 0 at x
    REPORTED = auto()  # in proportion to the variance that the calls give for themselves
    SHARED = auto()  # what common random numbers leave in a difference: a constant,
    SHARED_WIDTH = auto()  # a part that grows with the squared width,
    SHARED_SIZE = auto()  # and one that grows with the squared difference


MISFIT = slice(len(Source), None)


def repeat_variances(odd: Array, calls: Array | int = 2) -> Array:
    """The one estimate of the noise that owes nothing to a model, from points measured twice.

    From the `odd` parts of such pairs, each of so many `calls`. The mean of each entry is the
    variance of one measurement.
    """
    return odd**2 * calls


def degrees() -> Array:
    """For each component, the power of the probe length by which its deviation grows."""
    return np.array([*(source == Source.SHARED_WIDTH for source in Source), *TUNING.misfit_degrees])


def first_strengths(noise: float, rise: float) -> Array:
    """Guesses from the variance of a measurement and the mean squared rise of the probes."""
    small = TUNING.first_share
    of_noise = [noise, small**2, small**2 * noise**0.5, 1, small * noise, small * noise, small**2]
    return np.r_[of_noise, rise * small ** np.array(TUNING.misfit_degrees, float)]


def loadings(rows: Rows, parts: Array, level: Array, reported: Array | float) -> Array:
    """Shape (components, rows): each row's variance from each component at unit strength.

    `parts`, (outputs, rows), and `level`, (outputs,), are the fitted values on the rows and at x.
    """
    odd, even = parts[:, : rows.pairs], parts[:, rows.pairs :]
    squares = np.mean([(even - level[:, None]) ** 2 + odd**2, odd**2], axis=1)
    rise, difference = np.concatenate([squares, squares], axis=1)
    own, shared = ~rows.shared, rows.shared
    noise = [own, own * rise, own * np.sqrt(rise), own * reported]
    noise += [shared, shared * rows.squared_width, shared * difference]
    return np.concatenate([noise / np.where(rows.calls > 0, rows.calls, 1), rows.misfit])


def variances(strengths: Array, loading: Array, rows: Rows, floor: Array | float) -> Array:
    """Of each row."""
    return (strengths @ loading + floor) / np.where(rows.calls > 0, 1, ABSENT)


def systematic_misfit(strengths: Array, rows: Rows, pairs: int) -> Array:
    """Extra variance, as pairs beyond one for each term repeat the misfit and do not average it."""
    surplus = max(pairs / len(rows.terms) - 1, 0)
    return TUNING.systematic_share * surplus * strengths[MISFIT] @ rows.misfit


def at_centre(strengths: Array, reported: float) -> float:
    """The variance of one measurement at x, where a call reports this one."""
    return strengths[Source.CONSTANT] + strengths[Source.REPORTED] * reported


def learn(strengths: Array, loading: Array, variance: Array, squares: Array, free: Array) -> Array:
    """Move the strengths towards their restricted maximum likelihood.

    For each row, `squares` is its squared residual over its `variance`, and `free` the degrees of
    freedom that the fit leaves it.
    """
    squares, learnt = squares * variance, strengths
    floor = np.maximum(variance - strengths @ loading, 1e-12 * variance)
    for _ in range(TUNING.noise_iterations):
        share = learnt[:, None] * loading / (variance := learnt @ loading + floor)
        ratio = evidence_ratio(share @ (squares / variance), share @ free, TUNING.inertia)
        learnt = learnt * ratio
    return np.clip(learnt, strengths / TUNING.fastest_change, strengths * TUNING.fastest_change)


def keep_plausible(strengths: Array, loading: Array, typical: float, variation: float) -> Array:
    """Bound each component's part in the latest rows, whose `loading` this is.

    None sinks so far below a `typical` row's variance that it cannot come back, and none stays far
    above the `variation` of the values when wild ones are left behind.
    """
    largest = loading.max(1)
    unit, most = np.maximum(largest, TINY), TUNING.vague * variation / np.maximum(largest, TINY)
    # Noise far above the rise would drown the fit, whose rise would then vanish and never return.
    by_rise = [Source.RISE, Source.RISE_ROOT]
    most[by_rise] = np.minimum(most[by_rise], TUNING.vague**2 * np.array([1, variation**0.5]))
    bounded = np.clip(strengths, TUNING.dormant * typical / unit, most)
    return np.where(largest > TINY, bounded, strengths)
