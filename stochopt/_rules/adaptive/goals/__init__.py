"""What is better? Each goal turns a posterior into a merit, a step and an error.

Only the goals know the kind of job. This module says which one serves which settings.
"""

import numpy as np

from ...._options.settings import Settings
from ...._options.support import MOST_FITTED
from ...._regions.region import Region
from ..control import Chart
from ..tuning import TUNING
from .base import Goal as Goal
from .duels import Duels
from .limits import Limits
from .loss import Loss
from .roots import Gradient, Root
from .squares import LeastSquares
from .swept import SweptLoss, SweptRoot


def make_goal(settings: Settings, region: Region) -> Goal:
    """A goal with a polynomial fit if that pays. A stored run keeps the kind that it had."""
    chart, outputs = Chart(settings, region, settings.is_loss), np.arange(settings.outputs)
    has_model = _fit_pays(settings, region) if settings.has_model is None else settings.has_model
    if settings.method == "least_squares":
        return LeastSquares(chart, outputs)
    if not settings.is_loss:  # a fixed variable's equation goes with it
        fitted = Root if settings.measure == "residual" else Gradient
        return (fitted if has_model else SweptRoot)(chart, region.movable)
    if settings.needs_model:
        return (Duels if settings.pairwise else Limits)(chart, outputs)
    return (Loss if has_model else SweptLoss)(chart, outputs)


def _fit_pays(settings: Settings, region: Region) -> bool:
    """Whether there are few enough variables for a polynomial fit.

    For a root that depends on the budget, as a short run can learn only the Jacobian's diagonal.
    """
    size = region.movable.size
    by_rounds = (settings.maxiter or np.inf) * 2 * TUNING.pairs_per_variable * size
    affordable = (settings.maxfev or by_rounds) / settings.replications / TUNING.root_fit_calls
    for_root = max(TUNING.small_root, min(affordable, MOST_FITTED))
    return size <= (TUNING.largest_loss_fit if settings.is_loss else for_root)
