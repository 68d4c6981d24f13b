"""What repeated calls show of the noise's tail, which a comparison by ranks would miss.

The arrays are an archive's `losses`.
"""

import numpy as np
from scipy.ndimage import median_filter

from .._common.arrays import Array
from .._rules.adaptive.tuning import TUNING


def tail_excess(x: Array, fun: Array, level: float) -> float:
    """About how much rare values add to the mean near `level`. Light or even tails give 0.

    It is half of the repeats' mean difference, less an ordinary one. Noise may grow with the level,
    so higher repeats are left out, but at most half: a few would seldom hold a rare value.
    """
    if not len(repeats := _repeats(x, fun)):
        return 0.0
    lows = repeats.min(1)
    differences = np.ptp(repeats[lows <= max(level, np.median(lows))], axis=1)
    # A cost that one call in three meets reaches the median. Counts tie at the lower quantile.
    ordinary = 2 * np.quantile(differences, 1 - TUNING.bulk_share) or np.median(differences)
    return max(differences.mean() / 2 - ordinary, 0) * _is_one_sided(repeats, ordinary)


def _is_one_sided(repeats: Array, ordinary: float) -> bool:
    """Whether values that stray by far more than is `ordinary` lie mostly above, or mostly below.

    If they lie on both sides, as in Cauchy's noise, the median stands for the mean.
    """
    sides = np.sign(repeats.mean(1) - median_filter(repeats.min(1), TUNING.enough_pairs))
    strays = sides[np.ptp(repeats, axis=1) > TUNING.strong * ordinary]
    return bool(abs(strays.sum()) >= TUNING.bulk_share * len(strays))


def has_wild_tail(x: Array, fun: Array) -> bool:
    """Whether even the ordinary repeats differ by amounts that span a decade.

    Rare costs leave the lower half sharp. They are part of the mean, and ranks would miss them.
    Repeats that ever tie mix two outcomes, such as no reward and some, whose gap is no tail.
    """
    squares = np.diff(_repeats(x, fun)) ** 2
    if squares.size < TUNING.few_repeats or not squares.all():
        return False
    middle, lower_half = (1 - TUNING.bulk_share, TUNING.bulk_share), (TUNING.best_share, 1 / 2)
    return all(
        high > TUNING.vague * low for low, high in np.quantile(squares, [middle, lower_half])
    )


def _repeats(x: Array, fun: Array) -> Array:
    """Shape (repeats, 2): the pairs of good calls at one point."""
    return fun[~np.isnan(fun).any(1) & (x[:, 0] == x[:, 1]).all(1)]
