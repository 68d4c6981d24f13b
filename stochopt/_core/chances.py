"""How many calls it takes to show that a yes-or-no outcome keeps to its limit."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.moments import Moments
from .outcome import ROUNDING


def is_yes_or_no(final: Moments, latest: Array, replications: int) -> Array:
    """For each outcome, whether all of its calls at the answer gave 0 or 1.

    The `final` calls tell by their variance. The search's `latest` measurements, with shape
    (measurements, outcomes), stand in where there are none; each is a mean of `replications` calls.
    """
    is_called = final.count > 0
    means = np.where(is_called, final.mean, latest)
    yeses = means * np.where(is_called, final.count, replications)
    is_share = (np.abs(yeses - yeses.round()) < ROUNDING) & (means >= 0) & (means <= 1)
    squares = final.count * final.centre * (1 - final.centre)
    return is_share.all(0) & np.isclose(final.squares, squares)


def fewest_calls(limits: Array) -> Array:
    """For each column of lb, ub and confidence, the calls that show it met if none of them fails.

    At 95% this is the rule of three: 3 / rate. It is infinite where no failure is allowed.
    """
    low, high, confidence = limits
    rate = np.clip(np.minimum(high, 1 - low), 0, 1)
    with np.errstate(divide="ignore"):
        return np.ceil(np.abs(np.log1p(-confidence) / np.log1p(-rate)))
