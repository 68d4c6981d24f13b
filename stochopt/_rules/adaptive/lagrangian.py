"""Sequential quadratic programming, for limits on noisy outcomes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._common.arrays import TINY, Array, norm
from ..._regions.region import Region
from ..trust import TrustRegion
from .fit import Fit
from .goals.base import Goal, QuadraticModel
from .step import newton_step

STIFFNESS = 30.0  # of the penalty, over the curvature; each pass gains this factor
PASSES = 8
AIM = 0.8  # of what a step could do for a broken limit; the rest leaves the cost a say


class Subproblem:
    """From a fit whose first output is the Lagrangian with these `multipliers`."""

    def __init__(self, fit: Fit, limits: Array, multipliers: Array) -> None:
        self._fit, self._limits, self._multipliers = fit, limits, multipliers
        self._slopes = fit.coefficients[1:, fit.view.terms.slopes]

    def outcomes(self, points: Array) -> tuple[Array, Array]:
        """Their means and errors, with a row for each point."""
        terms = self._fit.view.terms_at(self._fit.view.locate(points).T)
        return self._fit.predict(points)[:, 1:], self._fit.spread(terms)[1:].T

    def tightened(self, errors: Array) -> tuple[Array, Array]:
        """The limits less the margin for their confidence, which those that hold x share."""
        low, high, confidence = self._limits
        sharing = np.where(confidence > 0.5, max(1, int(np.sum(self._multipliers != 0))), 1)
        margin = np.minimum(ndtri(confidence ** (1 / sharing)) * errors, (high - low) / 2)
        return low + margin, high - margin

    def excess(self, points: Array) -> Array:
        """In standard errors, by how much each point breaks the tightened limits."""
        means, errors = self.outcomes(points)
        return norm((means - np.clip(means, *self.tightened(errors))) / errors)[:, 0]

    def cost(self, points: Array) -> Array:
        return self._fit.predict(points) @ np.r_[1, -self._multipliers]

    def solve(
        self, goal: Goal, model: QuadraticModel, trust: TrustRegion, region: Region
    ) -> tuple[Array, Array]:
        """The next iterate and its multipliers, by the method of multipliers."""
        fit, slopes, pulls = self._fit, self._slopes, self._multipliers
        bends = [goal.quadratic(fit.only(k + 1)) for k in range(len(slopes))]
        low, high = self._within_reach(bends, trust.radius)
        level, gradient = fit.level[1:], model.gradient - pulls @ slopes
        scale = max(model.curvature.mean(), float(np.linalg.norm(gradient)) / trust.radius)
        stiffness = STIFFNESS * scale / ((slopes**2).sum(1) + TINY)
        sides = np.where(pulls != 0, np.sign(pulls), np.sign(level - np.clip(level, low, high)))
        for _ in range(PASSES):
            weights, aims = stiffness * (sides != 0), np.where(sides > 0, high, low)
            force = np.where(sides != 0, pulls + weights * (level - aims), 0)
            hessian = _hessian(model) + (slopes.T * weights) @ slopes
            for bend, more in zip(bends, np.abs(pulls) - np.abs(self._multipliers), strict=True):
                hessian += max(more, 0) * _hessian(bend)
            curvature, axes = np.linalg.eigh(hessian)
            curvature = np.maximum(curvature, model.curvature.min())
            penalized = replace(
                model, gradient=gradient + force @ slopes, axes=axes, curvature=curvature
            )
            target = newton_step(trust, penalized, fit.view, region, whole=False)
            shifted = level + slopes @ fit.view.locate(target) + pulls / stiffness
            beyond = shifted - np.clip(shifted, low, high)
            pulls = stiffness * beyond if (np.sign(beyond) == sides).all() else pulls
            sides = np.sign(beyond)
        if region.lattice:
            target = newton_step(trust, penalized, fit.view, region)
        return target, pulls * (sides != 0)

    def _within_reach(self, bends: list[QuadraticModel], radius: float) -> tuple[Array, Array]:
        """The limits, relaxed to what one step can reach, as Byrd and Omojokun do."""
        means, errors = self.outcomes(self._fit.view.x[None])
        low, high = self.tightened(errors[0])
        newton = [((own.gradient @ own.axes) ** 2 / own.curvature).sum() for own in bends]
        reach = AIM * np.minimum(newton, radius * norm(self._slopes)[:, 0])
        return np.minimum(low, means[0] + reach), np.maximum(high, means[0] - reach)


def _hessian(model: QuadraticModel) -> Array:
    return (model.axes * model.curvature) @ model.axes.T
