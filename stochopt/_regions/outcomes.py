"""Limits on the means of noisy outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array


@dataclass(frozen=True, eq=False)
class OutcomeConstraint:
    """Limits on the means of the ``outcomes`` in the `Measurement` that `fun` returns.

    It goes into ``constraints``, beside any that are free of noise. The start and the probes may
    break it. It needs the adaptive rule, and at most 512 variables.

    Parameters
    ----------
    lb, ub : float or array_like
        One for all outcomes, or one for each.
    confidence : float
        The chance that the answer meets the limits, from 0.5, which aims at the limit itself, to
        below 1. The margin that this takes shrinks as the calls grow. If the calls do not show
        that the limits are met, ``success`` is False and the message says how many to give.

    Examples
    --------
    >>> import stochopt
    >>> def stock(x, rng):
    ...     return stochopt.Measurement(x[0], outcomes=[rng.normal(100, 10) > x[0]])
    >>> rarely_short = stochopt.OutcomeConstraint(ub=0.05)
    >>> result = stochopt.minimize_spsa(stock, 150, constraints=rarely_short, maxfev=2000, rng=1)
    >>> result.x.round(-1)
    array([120.])
    """

    lb: Any = -np.inf
    ub: Any = np.inf
    confidence: float = 0.95

    def __post_init__(self) -> None:
        _parse(self)


def _parse(given: OutcomeConstraint) -> Array:
    allowed = "at least 0.5 and below 1"
    if not 0.5 <= (confidence := checks.positive("confidence", given.confidence, allowed)) < 1:
        raise ValueError(checks.complaint("confidence", given.confidence, allowed))
    subject = "An OutcomeConstraint's limits"
    allowed = "lb <= ub, each a number or one for each outcome"
    low, high = (checks.reals(subject, end, allowed).ravel() for end in (given.lb, given.ub))
    fits = min(low.size, high.size) > 0 and len({low.size, high.size} - {1}) < 2
    if not fits or not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(checks.complaint(subject, (given.lb, given.ub), allowed))
    return np.array(np.broadcast_arrays(low, high, confidence))


def merge_limits(given: Sequence[OutcomeConstraint]) -> Array:
    """Rows of lb, ub and confidence, with one column or one for each outcome."""
    each = [_parse(own) for own in given]
    if len({own.shape[1] for own in each} - {1}) > 1:
        raise ValueError("The OutcomeConstraints differ in length. Give each one limit an outcome.")
    lows, highs, confidences = np.swapaxes(np.broadcast_arrays(*each), 0, 1)
    if (lows.max(0) > highs.min(0)).any():
        raise ValueError("The OutcomeConstraints contradict each other. Check their lb and ub.")
    is_limited = np.isfinite(lows) | np.isfinite(highs)
    return np.array([lows.max(0), highs.min(0), np.where(is_limited, confidences, 0.5).max(0)])
