"""Which goal serves which settings."""

from __future__ import annotations

import numpy as np

from ...._options.settings import Settings
from ...._regions.region import Region
from .base import Goal
from .loss import Loss
from .roots import Gradient, Root
from .squares import LeastSquares


def make_goal(settings: Settings, region: Region) -> Goal:
    if settings.measure == "value":
        return Loss(np.arange(settings.outputs))
    if settings.method == "least_squares":
        return LeastSquares(np.arange(settings.outputs), region)
    # A fixed variable's equation goes with it.
    return (Root if settings.measure == "residual" else Gradient)(region.movable)
