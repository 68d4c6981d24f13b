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
