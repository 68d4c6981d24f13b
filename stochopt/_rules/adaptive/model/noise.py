"""The noise: what repeated calls show of it, and the variance of each row of a fit.

A row's variance is a sum of components. Each has a known *loading* on the row, and a strength that
is learnt from the residuals. In their order, they are:

0. a constant;
1. one in proportion to the squared change from the value at x,
2. and one to its root, as when the noise multiplies a value that is not 0 at x;
3. the variance that the calls give for themselves;
4. what common random numbers leave in a difference: a constant,
5. a part that grows with the squared width,
6. and one that grows with the squared difference;
7. and on: the misfit, one for each of `TUNING.misfit_degrees`.
"""

import numpy as np

from ...._common.arrays import TINY, Array
from ..tuning import TUNING
from .design import Rows
from .regression import evidence_ratio

CONSTANT, RISE, RISE_ROOT, REPORTED, SHARED, SHARED_WIDTH, SHARED_SIZE = SOURCES = range(7)
MISFIT = slice(len(SOURCES), None)
# For each component, the power of the probe length by which its deviation grows.
DEGREES = np.r_[np.equal(SOURCES, SHARED_WIDTH), TUNING.misfit_degrees]
ABSENT = 1e-30  # the weight of a row that does not exist


def first_strengths(noise: float, rise: float) -> Array:
    """Guesses from the variance of a measurement and the mean squared rise of the probes."""
    small = TUNING.first_share
    of_noise = [noise, small**2, small**2 * noise**0.5, 1, small * noise, small * noise, small**2]
    return np.r_[of_noise, rise * small ** DEGREES[MISFIT]]


def loadings(rows: Rows, parts: Array, level: Array, reported: Array | float) -> Array:
    """Shape (components, rows): each row's variance from each component at unit strength.

    `parts`, (outputs, rows), and `level`, (outputs,), are the fitted values on the rows and at x.
    """
    odd, even = parts[:, : rows.pairs], parts[:, rows.pairs :]
    rise, difference = np.tile(np.mean([(even - level[:, None]) ** 2 + odd**2, odd**2], axis=1), 2)
    own, shared = ~rows.shared, rows.shared
    noise = [
        *(own, own * rise, own * np.sqrt(rise), own * reported),
        *(shared, shared * rows.squared_width, shared * difference),
    ]
    return np.concatenate([noise / np.where(rows.calls > 0, rows.calls, 1), rows.misfit])


def variances(
    strengths: Array, loading: Array, rows: Rows, floor: Array | float, pairs: int
) -> tuple[Array, Array]:
    """Of each row; and the same with the bias that the misfit leaves in a fit of so many `pairs`.

    Pairs beyond one for each term repeat the misfit, and do not average it.
    """
    variance = (strengths @ loading + floor) / np.where(rows.calls > 0, 1, ABSENT)
    surplus = max(pairs / len(rows.terms) - 1, 0)
    return variance, variance + TUNING.systematic_share * surplus * strengths[MISFIT] @ rows.misfit


def learn(strengths: Array, loading: Array, variance: Array, squares: Array, free: Array) -> Array:
    """Move the strengths towards their restricted maximum likelihood.

    For each row, `squares` is its squared residual over its `variance`, and `free` the degrees of
    freedom that the fit leaves it.
    """
    squares, learnt = squares * variance, strengths.copy()
    floor = np.maximum(variance - strengths @ loading, 1e-12 * variance)
    for _ in range(2 * TUNING.passes_at_once):  # the components look much alike
        share = learnt[:, None] * loading / (variance := learnt @ loading + floor)
        learnt *= evidence_ratio(share @ (squares / variance), share @ free, TUNING.inertia)
    return np.clip(learnt, strengths / TUNING.fastest_change, strengths * TUNING.fastest_change)


def keep_plausible(strengths: Array, loading: Array, typical: float, variation: float) -> Array:
    """Bound each component's part in the latest rows, whose `loading` this is.

    None sinks so far below a `typical` row's variance that it cannot come back, and none stays far
    above the `variation` of the values when wild ones are left behind.
    """
    largest = np.maximum(loading.max(1), TINY)
    most, by_rise = TUNING.vague * variation / largest, [RISE, RISE_ROOT]
    # Noise far above the rise would drown the fit, whose rise would then vanish and never return.
    most[by_rise] = np.minimum(most[by_rise], TUNING.vague**2 * np.array([1, variation**0.5]))
    bounded = np.clip(strengths, TUNING.dormant * typical / largest, most)
    return np.where(largest > TINY, bounded, strengths)
