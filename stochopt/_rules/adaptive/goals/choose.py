"""Which goal serves which settings."""

import numpy as np

from ...._common.arrays import Array
from ...._options.settings import Settings
from ...._options.support import MOST_FITTED
from ...._regions.region import Region
from ..control import Chart
from ..tuning import TUNING
from .base import Goal
from .duels import Duels
from .fitted import FittedGoal
from .limits import Limits
from .loss import Loss
from .roots import Gradient, Root
from .squares import LeastSquares
from .swept import SweptLoss, SweptRoot


def make_goal(settings: Settings, region: Region) -> Goal:
    """A fitted one if a fit pays. A stored run keeps the kind that it had."""
    chart = Chart(settings, region, may_warp=settings.measure == "value")
    kind, outputs = fitted_kind(settings, region)
    has_model = _fit_pays(settings, region) if settings.has_model is None else settings.has_model
    if has_model or settings.needs_model:
        return kind(chart, outputs)
    return SweptLoss(chart, outputs) if kind is Loss else SweptRoot(chart, outputs)


def fitted_kind(settings: Settings, region: Region) -> tuple[type[FittedGoal], Array]:
    """The class of the goal with a fit, and the outputs that it fits."""
    outputs = np.arange(settings.outputs)
    if settings.method == "least_squares":
        return LeastSquares, outputs
    if settings.measure != "value":  # a fixed variable's equation goes with it
        return Root if settings.measure == "residual" else Gradient, region.movable
    is_limited = settings.outcome_limits is not None
    return Duels if settings.pairwise else Limits if is_limited else Loss, outputs


def _fit_pays(settings: Settings, region: Region) -> bool:
    size = region.movable.size
    if settings.measure == "value":
        return size <= TUNING.largest_loss_fit
    # The sweeps need only the Jacobian's diagonal, which is all that a short run can learn.
    by_rounds = (settings.maxiter or np.inf) * 2 * TUNING.pairs_per_variable * size
    calls = (settings.maxfev or by_rounds) / settings.replications
    is_affordable = size <= MOST_FITTED and calls >= TUNING.root_fit_calls * size
    return size <= TUNING.small_root or is_affordable
