"""What repeated calls show of the noise's tail, which a comparison by ranks would miss.

The arrays are an archive's `losses`.
"""

import numpy as np

from .._common.arrays import Array
from .._rules.adaptive.tuning import TUNING


def tail_excess(x: Array, fun: Array, level: float) -> float:
    """About how much rare high values add to the mean, by the repeats that reach down to `level`.

    Light tails give 0, as their mean difference is under twice the median one.
    """
    is_chosen = (x[:, 0] == x[:, 1]).all(1) & (fun.min(1) <= level)
    differences = np.ptp(fun[is_chosen], axis=1)
    return max(differences.mean() / 2 - np.median(differences), 0) if is_chosen.any() else 0.0


def has_wild_tail(x: Array, fun: Array) -> bool:
    """Whether even the ordinary repeats differ by amounts that span a decade.

    Rare costs leave those sharp. They are part of the mean, and ranks would miss them. Repeats that
    ever tie mix two kinds of outcome, such as no reward and some, whose gap is no tail.
    """
    squares = np.diff(fun[~np.isnan(fun).any(1) & (x[:, 0] == x[:, 1]).all(1)]) ** 2
    if squares.size < TUNING.few_repeats or not squares.all():
        return False
    low, high = np.quantile(squares, [1 - TUNING.bulk_share, TUNING.bulk_share])
    return bool(high > TUNING.vague * low)
