"""Which rule serves which settings."""

from __future__ import annotations

from .._options.settings import Settings
from .._regions.region import Region
from .adaptive.duels import DuelRule
from .adaptive.limited import LimitedRule
from .adaptive.rule import ModelRule
from .base import Rule
from .sweeps.descent import SweptDescent
from .sweeps.root import SweptRoot
from .textbook.rule import Textbook

# The most variables for which a model pays. One of a root is linear, and so far smaller.
MODEL_OF_LOSS, MODEL_OF_ROOT = 128, 512


def make_rule(settings: Settings, region: Region) -> Rule:
    if settings.rule == "textbook":
        return Textbook(settings, region)
    if settings.needs_model:
        is_limited = settings.outcome_limits is not None
        kind = DuelRule if settings.pairwise else LimitedRule if is_limited else ModelRule
        return kind(settings, region)
    has_model = (
        _model_pays(settings, region.movable.size)
        if settings.has_model is None
        else settings.has_model
    )
    if has_model:
        return ModelRule(settings, region)
    return (SweptDescent if settings.measure == "value" else SweptRoot)(settings, region)


def _model_pays(settings: Settings, size: int) -> bool:
    if settings.measure == "value":
        return size <= MODEL_OF_LOSS
    # The sweeps need only the Jacobian's diagonal, which is all that a short run can learn.
    calls = settings.maxfev or (settings.maxiter and settings.maxiter * size / 5) or float("inf")
    return size <= 50 or (size <= MODEL_OF_ROOT and calls >= 8 * size * settings.replications)
