"""A step of sequential quadratic programming, for limits on noisy outcomes."""

import numpy as np
from scipy.special import ndtri

from ...._common.arrays import TINY, Array, norm
from ...._regions.region import Region
from ..control import QuadraticModel, TrustRegion
from ..model import Fit
from ..model.outliers import understatement
from ..tuning import TUNING


class Subproblem:
    """From a fit whose first output is the Lagrangian with these `multipliers`.

    `limits`, (3, outcomes), has rows of the lower and upper limits and their confidence. Points
    are rows of variables.
    """

    def __init__(self, fit: Fit, limits: Array, multipliers: Array) -> None:
        self._fit, self._limits, self._multipliers = fit, limits, multipliers

    def outcomes(self, points: Array) -> tuple[Array, Array]:
        """Their means and standard errors, each with shape (points, outcomes)."""
        fit, present = self._fit, self._fit.rows.calls > 0
        factors = [understatement(block.sample.weights[present]) for block in fit.blocks[1:]]
        return fit.predict(points)[:, 1:], fit.stderr(fit.point_terms(points))[1:].T * factors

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
        """At each point, less a constant."""
        return self._fit.predict(points) @ np.r_[1, -self._multipliers]

    def solve(
        self, model: QuadraticModel, bends: list[QuadraticModel], trust: TrustRegion, region: Region
    ) -> tuple[Array, Array]:
        """The next iterate and its multipliers, by the method of multipliers.

        `model` is the Lagrangian's quadratic, and `bends` has each outcome's.
        """
        view, slopes, multipliers = self._fit.view, self._fit.slopes[1:], self._multipliers
        low, high = self._within_reach(bends, trust.radius)
        level, gradient = self._fit.level[1:], model.gradient - multipliers @ slopes
        scale = max(model.curvature.mean(), float(np.linalg.norm(gradient)) / trust.radius)
        penalty = TUNING.penalty * scale / ((slopes**2).sum(1) + TINY)
        sides = np.sign(np.where(multipliers != 0, multipliers, level - np.clip(level, low, high)))
        for _ in range(TUNING.passes_at_once):
            weights, aims = penalty * (sides != 0), np.where(sides > 0, high, low)
            force = np.where(sides != 0, multipliers + weights * (level - aims), 0)
            added = np.maximum(np.abs(multipliers) - np.abs(self._multipliers), 0)
            hessian = model.hessian + (slopes.T * weights) @ slopes
            hessian += np.tensordot(added, [bend.hessian for bend in bends], 1)
            curvature, axes = np.linalg.eigh(hessian)
            curvature = np.maximum(curvature, model.curvature.min())
            penalized = QuadraticModel(gradient + force @ slopes, axes, curvature)
            target = trust.minimize(penalized, view.x, view.frame, region, whole=False)
            shifted = level + slopes @ view.locate(target) + multipliers / penalty
            beyond = shifted - np.clip(shifted, low, high)
            multipliers = penalty * beyond if (np.sign(beyond) == sides).all() else multipliers
            sides = np.sign(beyond)
        target = trust.minimize(penalized, view.x, view.frame, region) if region.lattice else target
        return target, multipliers * (sides != 0)

    def _within_reach(self, bends: list[QuadraticModel], radius: float) -> tuple[Array, Array]:
        """The limits, relaxed to what one step can reach, as Byrd and Omojokun do."""
        means, errors = self.outcomes(self._fit.view.x[None])
        low, high = self.tightened(errors[0])
        newton = [((own.gradient @ own.axes) ** 2 / own.curvature).sum() for own in bends]
        reach = TUNING.normal_share * np.minimum(newton, radius * norm(self._fit.slopes[1:])[:, 0])
        return np.minimum(low, means[0] + reach), np.maximum(high, means[0] - reach)
