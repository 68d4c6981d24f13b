"""The step to the minimum of the quadratic, within the region and the trust radius."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._common.arrays import Array
from ..._regions.region import Region
from ..rounds import CLEARLY
from ..trust import TrustRegion
from .fit import Fit
from .goals.base import Goal, QuadraticModel
from .rows import View
from .width import sees_shape


def newton_step(
    trust: TrustRegion, model: QuadraticModel, view: View, region: Region, whole: bool = True
) -> Array:
    """Levenberg's method: add curvature until the allowed minimum is near enough."""
    axes, slopes = view.frame.shape @ model.axes, model.gradient @ model.axes
    curvature, trust.cut_short = model.curvature, False
    for _ in range(30):
        bottom, metric = view.x - axes @ (slopes / curvature), axes / np.sqrt(curvature)
        if not np.isfinite(bottom).all():
            raise np.linalg.LinAlgError("the step overflowed")
        target = region.nearest_along(bottom, metric, view.x)
        squares = (view.locate(target) @ model.axes) ** 2
        length = float(np.sqrt(squares.sum()))
        if length <= 1.1 * trust.radius:  # near enough
            break
        # Newton's method on 1 / length, after More and Sorensen.
        extra = length**2 / (squares / curvature).sum() * (length / trust.radius - 1)
        curvature, trust.cut_short = curvature + extra, True
    if whole and region.lattice:
        target = region.whole_along(bottom, metric, view.x)
    trust.length = float(np.linalg.norm(view.locate(target)))
    move = view.locate(target) @ model.axes
    trust.predicted = float(-slopes @ move - model.curvature @ move**2 / 2)
    return target


def share_of_chance(start: Array, model: QuadraticModel, fit: Fit) -> float:
    """James and Stein's: how much of the fall from `start` to the minimum noise alone would show.

    It is 0 once the evidence is plain, in that fall or in the probes' own differences.
    """
    way = -model.gradient @ model.axes / model.curvature - fit.view.locate(start) @ model.axes
    variance = fit.spread(fit.slope_terms(model.axes))[0] ** 2
    variance *= np.abs(1 - variance / fit.swing[0])  # the rest is the prior's, and moves nothing
    share = (variance / model.curvature).sum() / (model.curvature @ way**2)
    odd = fit.blocks[0].values[0, : fit.rows.pairs][fit.rows.width[: fit.rows.pairs] > 0]
    if odd @ odd > fit.noise[0] * (len(odd) + len(odd) ** 0.5):
        return 0.0
    if not sees_shape(model):  # then the curvature is noise too, and only a clear slope counts
        return float(share if share * chdtri(len(way), 0.02) < len(way) else 1)
    return float(np.fmin(share, 1)) if share > CLEARLY**-2 else 0.0


def towards(start: Array, share: float, model: QuadraticModel, view: View) -> QuadraticModel:
    """The quadratic with its minimum moved this share of the way to `start`."""
    at_start = -model.axes @ (model.curvature * (view.locate(start) @ model.axes))
    return replace(model, gradient=model.gradient + share * (at_start - model.gradient))


def better_probe(goal: Goal, fit: Fit, region: Region, probes: Array, target: Array) -> Array:
    """At a saddle or a peak the slope vanishes, but some probes lie lower."""
    change = goal.worsening(fit.level, fit.predict(probes), probes - fit.view.x, goal.units(fit))
    best = probes[np.argmin(change)]
    return best if change.min() < -CLEARLY and region.allows(best) else target


def better_neighbour(fit: Fit, region: Region, target: Array) -> Array:
    """A doubtful curvature, as between two values it must be, keeps steps too short to round up."""
    points = np.array([target, *region.neighbours(target)])
    terms = fit.view.terms_at(fit.view.locate(points).T)
    differences = terms - terms[:, :1]
    return points[np.argmin(fit.coefficients[0] @ differences + fit.spread(differences)[0])]
