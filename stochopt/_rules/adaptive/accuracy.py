"""Standard errors of x, from a fit's uncertainty about where its equations are solved."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space
from scipy.special import chndtrix, ndtri

from ..._common.arrays import TINY, Array
from ..._regions.region import Region
from .fit import Fit
from .goals import Equations, Goal, Loss, Root
from .outliers import understatement
from .width import roughness

FEWEST_PAIRS, PAIRS_PER_VARIABLE = 15, 2  # with fewer, the noise itself is too uncertain
# Factors on the fit's errors, for a quadratic and from the roughness ROUGH on. The first has none
# of the cubic terms that the fit suspects; the second has more than it sees. They are what it took
# to cover the problems of benchmarks/coverage.py, and others like them, about 95% of the time.
FACTORS, ROUGH = (0.9, 1.85), 0.3
ONE_SIDED = 5.0  # standard deviations of offset, beyond which the far tail is empty
SURE = 2.0  # standard errors, by which a curvature must be positive
PRESSED = 2.0  # standard errors, by which the slope must press x against a limit
NEAR = 1.0  # probe lengths; the fit does not vouch for a solution that is further from its centre


def standard_errors(goal: Goal, fit: Fit, region: Region, x: Array) -> Array:
    """How far `x` may be from the solution. The cubic terms of the fit carry the probes' bias."""
    view = fit.view
    unknown = np.full(x.size, np.nan)
    normals = region.active_normals(x)
    too_few = fit.rows.pairs < FEWEST_PAIRS + PAIRS_PER_VARIABLE * view.frame.dimension
    if too_few or normals is None or (len(normals) and isinstance(goal, Root)):
        return unknown
    equations, z = goal.equations(fit), view.locate(x)
    value_root = _value_root(fit, equations)
    residual = equations.value + equations.jacobian @ z
    free = _free_directions(normals @ view.frame.shape, residual, value_root)
    axes, strength, doubt = _reduce(equations, free)
    sure = strength > SURE * doubt
    # Moving along an axis changes the equations along these columns.
    effects = equations.jacobian @ axes / strength if isinstance(goal, Root) else axes
    weakest = np.sqrt(strength[sure] ** 2 - (SURE * doubt[sure]) ** 2)  # as in Fieller's interval
    solve = axes[:, sure] @ (effects[:, sure] / weakest).T
    remaining = solve @ residual
    if np.linalg.norm(z) + np.linalg.norm(remaining) > NEAR:
        return unknown
    scatter = np.linalg.norm(view.frame.shape @ solve @ value_root.T, axis=1)
    if isinstance(goal, Loss):
        scatter *= np.interp(roughness(fit), (0, ROUGH), FACTORS)
    errors = _as_standard_error(view.frame.shape @ remaining, scatter + TINY)
    # A variable is in doubt if it takes more part in a flat direction than noise would explain.
    by_chance = SURE * doubt[~sure] / (strength[sure].min() if sure.any() else np.inf)
    in_doubt = np.abs(view.frame.axes @ axes[:, ~sure]) > np.clip(by_chance, 1e-6, 0.3)
    held = np.linalg.norm(view.frame.axes @ free, axis=1) < 1e-9
    return np.where(in_doubt.any(1), np.nan, np.where(held, 0, errors))


def _value_root(fit: Fit, equations: Equations) -> Array:
    present = fit.rows.calls > 0
    res = [
        (b.values - b.posterior.coefficients @ fit.rows.terms) / np.sqrt(b.variance)
        for b in fit.blocks
    ]
    factor = np.mean(
        [
            understatement(r[0, present], b.weights[present])
            for r, b in zip(res, fit.blocks, strict=True)
        ]
    )
    if equations.terms.shape[1] > 1 or len(fit.level) == 1:
        return factor * fit.blocks[0].posterior.root @ equations.terms @ equations.mixing.T
    r = np.concatenate([r * b.weights for r, b in zip(res, fit.blocks, strict=True)])
    r = r / (np.linalg.norm(r, axis=1, keepdims=True) + TINY)
    return (
        factor
        * np.linalg.qr(r.T, mode="r")
        * fit.spread(equations.terms)[:, 0]
        @ equations.mixing.T
    )


def _as_standard_error(offset: Array, scatter: Array) -> Array:
    """The s for which a normal error with these moments is within 1.96 s, 95% of the time."""
    ratio = np.abs(offset) / scatter
    near = np.sqrt(chndtrix(0.95, 1, np.minimum(ratio, ONE_SIDED) ** 2))
    return scatter * (near + np.maximum(ratio - ONE_SIDED, 0)) / ndtri(0.975)


def _free_directions(normals: Array, slope: Array, slope_root: Array) -> Array:
    """Orthonormal columns along which no limit that the slope clearly presses on holds x."""
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
    if len(normals):
        multipliers = np.linalg.pinv(normals.T)
        errors = np.linalg.norm(multipliers @ slope_root.T, axis=1)
        normals = normals[np.abs(multipliers @ slope) > PRESSED * errors]
    return null_space(normals) if len(normals) else np.eye(normals.shape[1])


def _reduce(equations: Equations, free: Array) -> tuple[Array, Array, Array]:
    """The axes, strengths and doubts of the equations within the free directions."""
    if free.shape[0] == free.shape[1]:
        return equations.axes, equations.strength, equations.doubt
    strength, axes = np.linalg.eigh(free.T @ equations.jacobian @ free)
    axes = free @ axes
    return axes, strength, np.sqrt(equations.doubt**2 @ (equations.axes.T @ axes) ** 2)
