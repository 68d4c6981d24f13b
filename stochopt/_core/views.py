"""A search as it stands, for callbacks, the history and the progress bar."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._common.arrays import Array, finite_mean, norm
from .._options.settings import Settings
from .._regions.region import Region
from .._rules.base import Rule
from .contest import Contest
from .squares import weighted


def fun_at_iterate(rule: Rule, settings: Settings) -> Array:
    """The objective as far as the search's own calls tell, with the user's sign.

    The shape is (*runs, settings.fun_size). Gradients and duels show no level, and give NaN.
    """
    if settings.measure == "gradient" or settings.pairwise:
        return np.full((*rule.x.shape[:-1], settings.fun_size), np.nan)
    return settings.sign * rule.level_at_x()[..., : settings.fun_size]


def latest_height(rule: Rule, settings: Settings) -> Array:
    """What each run is lowering: the mean loss near the iterate, or the mean residual's length."""
    near = finite_mean(rule.latest)
    return (near if settings.measure == "value" else norm(near))[..., 0]


def for_user(value: Array, settings: Settings) -> float | Array:
    """One run's `fun` or its error: a loss as a float, residuals as an array."""
    return value.copy() if settings.measure == "residual" else float(value[0])


def intermediate_result(
    rule: Rule, region: Region, settings: Settings, nfev: int
) -> OptimizeResult:
    """What a callback is given."""
    x = settings.layout.unpack(region.settle(rule.x))
    fun = for_user(fun_at_iterate(rule, settings), settings)
    is_squares = settings.method == "least_squares"
    residuals = (
        weighted(np.asarray(fun), rule.state.archive, settings)
        if isinstance(rule, Contest)
        else fun
    )
    cost = {"cost": float(np.vdot(residuals, residuals) / 2)} if is_squares else {}
    return OptimizeResult(x=x, fun=fun, nit=rule.nit, nfev=nfev, **cost)
