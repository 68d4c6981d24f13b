"""Between a rule's measurements and the calls of the objective, in both directions.

A rule lowers its values, and asks for one measurement at each point. The objective may be
maximized, may fail, may be called several times for one measurement, and may compare two points in
one call. These functions hide all that from the rule.
"""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._common.repeats import average_repeats, measurement_of_each, repeat_points
from .._options.outputs import Outputs
from .._options.settings import Settings
from .._rules.base import Measured, Rule
from .batch import Calls
from .duels import as_duels, as_pairs
from .record import Delivery
from .tether import ask_within


def next_search_round(rule: Rule, room: int, first_id: int, settings: Settings) -> Calls:
    """Ask the rule for at most `room` measurements, and lay out the calls that make them."""
    most = settings.max_step
    points, paired = rule.ask(room) if most is None else ask_within(rule, room, most)
    if settings.pairwise:
        points, paired = as_duels(points), paired // 2
    if (times := settings.replications * rule.repeats) > 1:
        points = repeat_points(points, paired, times)
    return Calls(points, first_id, settings.seed, paired, times, settings.shares_seeds)


def negated(values: Array, row: Outputs) -> Array:
    """Turn values to raise into values to lower. Outcomes and standard errors keep their sign."""
    return values * np.where(np.arange(values.shape[-1]) < row.values, -1, 1)


def as_measured(deliveries: list[Delivery], last: bool, settings: Settings) -> Measured:
    """What the rule is told of these calls. `last` says whether the search ends with them.

    Outcomes that no constraint limits are dropped, and standard errors become variances.
    """
    row, pairwise = settings.row, settings.pairwise
    if len(deliveries) == 1:
        measured = _averaged(deliveries[0], last, pairwise)
    else:
        measured = _merged([_averaged(delivery, last, pairwise) for delivery in deliveries], last)
    if not (row.outcomes or row.errors):
        return measured
    values, errors = measured.values, measured.values[..., row.measured :]
    # A duel's variance is that of a difference, so each of its two sides gets half.
    variances = errors**2 / (1 + pairwise) if row.errors else None
    return measured._replace(values=values[..., : settings.outputs], variances=variances)


def _merged(parts: list[Measured], last: bool) -> Measured:
    """Several rounds as one, with the pairs of probes of all of them first."""
    is_probe = np.concatenate([np.arange(len(part.values)) < part.paired for part in parts])
    order = np.argsort(~is_probe, kind="stable")
    points = np.concatenate([part.points for part in parts])[order]
    values = np.concatenate([part.values for part in parts])[order]
    times = np.concatenate([np.full(len(part.values), part.calls) for part in parts])[order]
    return Measured(points, values, int(is_probe.sum()), times[::2], last)


def _averaged(delivery: Delivery, last: bool, pairwise: bool) -> Measured:
    """The ready measurements of one round, each the mean of its calls."""
    calls, values, rows = delivery
    points, paired, times = calls.points, calls.paired, calls.times
    if times > 1:
        first = np.unique(measurement_of_each(len(points), paired, times), return_index=True)[1]
        points, values = points[first], average_repeats(values, paired, times, calls.crn)
        if calls.has_strayed:
            misses = average_repeats(calls.points - calls.asked, paired, times, False)
            points = calls.asked[first] + misses
        rows = None if rows is None else rows[first]
    if rows is not None:
        points, values, paired = points[rows], values[rows], int(rows[:paired].sum())
    measured = Measured(points, values, paired, times, last)
    return as_pairs(measured) if pairwise else measured
