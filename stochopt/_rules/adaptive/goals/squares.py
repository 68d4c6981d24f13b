"""The least squared length of the mean residuals."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array, perpendiculars
from ...base import Assessment
from ..control import ProbeReport, TrustRegion
from ..inference.equations import Equations
from ..model import Fit, adequacy
from ..state import State
from ..tuning import TUNING
from .fitted import Merit
from .roots import Root, secant_terms, slope_error


class LeastSquares(Root):
    """The residuals count alike, whatever their noise.

    Where some residual remains at the solution, errors in the slopes move the answer too.
    """

    def units(self, fit: Fit) -> Array:
        """One for all."""
        return np.full(len(fit.level), np.sqrt(np.mean(super().units(fit) ** 2)))

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The rise of the sum of squares."""
        deviation = np.linalg.norm((after + before) * units, axis=-1) + units @ units
        return ((after**2).sum(-1) - before @ before) / deviation

    def merit(self, fit: Fit) -> Merit:
        """A precise residual does not make up for the doubt in a noisy one's slope."""
        merit = super().merit(fit)
        terms = secant_terms(fit) @ merit.axes
        squares, errors = ((own**2).sum(0) for own in (fit.coefficients @ terms, fit.stderr(terms)))
        return replace(merit, t_value=float(np.mean(squares / errors)) ** 0.5)

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """Newton's, with at least half of Gauss's curvature."""
        jacobian = fit.coefficients @ secant_terms(fit)
        remaining = self._remaining(fit, jacobian)
        newton, axes = np.linalg.eigh(jacobian.T @ jacobian + fit.hessian(remaining))
        gauss = ((jacobian @ axes) ** 2).sum(0)
        error = slope_error(fit, np.ones(len(jacobian)), axes)
        curvature = np.maximum(newton, gauss / 2) + error**2 + TINY
        gradient = fit.level @ jacobian + remaining @ (fit.slopes - jacobian)
        merit = replace(merit, gradient=gradient, axes=axes, curvature=curvature)
        return super().step(fit, merit, trust, probes)

    def equations(self, fit: Fit) -> Equations:
        """The gradient of the cost is 0."""
        jacobian, remaining = fit.slopes, self._remaining(fit, fit.slopes)
        strength, axes = np.linalg.eigh(hessian := jacobian.T @ jacobian + fit.hessian(remaining))
        error = 2 * np.linalg.norm(jacobian @ axes * fit.stderr(fit.slope_terms(axes)), axis=0)
        # Noise in the slopes alone adds this much to their squares.
        chance = (fit.stderr(secant_terms(fit) @ axes) ** 2).sum(0)
        strength = np.where(strength > 2 * chance, strength, 0) + TINY
        value = fit.level @ jacobian
        return Equations(value, jacobian.T, remaining, hessian, axes, strength, error)

    def probe_share(self, fit: Fit, has_settled: bool) -> float:
        """Neyman's allocation between the probes and x. Each keeps some calls."""
        share, least = 1 - 1 / (1 + self._slopes_weight(fit)), TUNING.root_probes
        return float(np.clip(share, least, 1 - least)) if has_settled else 1.0

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Residuals that remain call for exact slopes, from probes as wide as a line holds."""
        report = super().report(fit, merit, state)
        self.length_contrast = float(self._slopes_weight(fit) > TUNING.slopes_matter)
        power = adequacy.power(fit)
        bent = power[2:].sum() / power[1] + report.misfit
        linear = np.clip(np.sqrt(TUNING.bent_share / bent) ** 0.5, 1 / TUNING.wider, TUNING.wider)
        return replace(report, ideal=max(report.ideal, self.length_contrast * float(linear)))

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """With the Jacobian, which is 0 in the directions in which x cannot move."""
        view = fit.view
        terms = view.slopes_at(view.locate(x)[:, None], np.eye(view.frame.dimension))
        jacobian = fit.coefficients @ terms @ view.frame.inverse
        return replace(super().assess(fit, x, has_signal), jacobian=jacobian)

    def _slopes_weight(self, fit: Fit) -> float:
        """How much more the noise of a probe moves the answer than that of a call at x."""
        along = fit.slopes @ np.linalg.eigh(fit.slopes.T @ fit.slopes)[1]
        by_slopes = fit.noise @ self._remaining(fit, fit.slopes) ** 2
        return float(np.sqrt(np.sum(by_slopes / (fit.noise @ along**2 + TINY))))

    def _remaining(self, fit: Fit, jacobian: Array) -> Array:
        """The residuals that a Gauss-Newton step would leave, along the limits that x lies on."""
        if (normals := self.region.active_normals(fit.view.x)) is None:
            return fit.level
        jacobian = jacobian @ perpendiculars(normals @ fit.view.frame.shape)
        return fit.level - jacobian @ np.linalg.lstsq(jacobian, fit.level, rcond=None)[0]
