"""A wider look, for a search that may have settled in a ripple.

It begins with a *survey*: a search with wide probes and no repeats, to which the ripples are noise.
So its probes narrow only as far as the ripples shrink with them, and it finds the bottom of the
trend. An ordinary search goes on from there.
"""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .._options.settings import Settings
from .._rules.adaptive.tuning import TUNING


def survey_widths(settings: Settings, widths: Array) -> Array:
    """In the proportions of the search's own `widths`, and on average a scale wide."""
    return widths * _shortfall(settings, widths)


def basin(settings: Settings, widths: Array) -> Array:
    """For each variable, how near two points are if they lie in one basin."""
    return widths * max(1, TUNING.same_end * _shortfall(settings, widths))


def is_narrow(settings: Settings, widths: Array) -> bool:
    """Whether a survey would see more than these probes do."""
    return _shortfall(settings, widths) > np.e


def _shortfall(settings: Settings, widths: Array) -> float:
    """The geometric mean of the scales over the widths. An x0 of 0 says nothing of the units."""
    scale, moves = settings.first_scale if settings.x0.any() else settings.scale, widths > 0
    return float(np.exp(np.log(scale[moves] / widths[moves]).mean()))
