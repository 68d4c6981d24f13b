"""Calls that were made at other points than the run asked for, as `Optimizer.tell` may say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._rules.base import Rule
from .batch import Calls
from .outcome import Outcome
from .record import Delivery


def located(deliveries: list[Delivery], rule: Rule) -> list[Delivery]:
    """Calls of the search, at their told points if the rule can use them, or else as asked."""
    if not any(calls.has_strayed for calls, _, _ in deliveries):
        return deliveries
    misses = np.concatenate([(calls.points - calls.asked)[rows] for calls, _, rows in deliveries])
    if rule.expect_strays(np.median(np.abs(misses).reshape(-1, rule.x.size), axis=0)):
        return deliveries
    return [
        (replace(calls, points=calls.asked), values, rows) for calls, values, rows in deliveries
    ]


def carried_to_answer(calls: Calls, values: Array, rule: Rule, outcome: Outcome) -> Array:
    """The values of final calls, less the model's change from the answer to where they landed.

    Otherwise a knob's miss would pass for a fault of the model, or for a residual at a root.
    """
    if rule.settings.pairwise or np.isnan(outcome.forecast[0]).all():
        return values
    if (levels := rule.forecast_at(np.r_[outcome.x[None], calls.points])) is None:
        return values
    values = values.copy()
    values[:, : levels.shape[1]] -= np.nan_to_num(levels[1:] - levels[0])
    return values
