"""The least squared length of the mean residuals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array, perpendiculars
from ...._regions.region import Region
from ..fit import Fit
from .base import Equations, QuadraticModel
from .roots import ROOT_PROBES, Root, secant_terms, slope_doubt

MOST_PROBES = 0.85  # of the calls; the residuals themselves must be known too


class LeastSquares(Root):
    """The residuals count alike, whatever their noise.

    What no step removes `pull`s on the slopes, whose errors then move the answer too.
    """

    def __init__(self, outputs: Array, region: Region) -> None:
        super().__init__(outputs)
        self._region = region

    def units(self, fit: Fit) -> Array:
        return np.full(len(fit.level), np.sqrt(np.mean(super().units(fit) ** 2)))

    def quadratic(self, fit: Fit) -> QuadraticModel:
        """A precise residual does not make up for the doubt in a noisy one's slope."""
        model = super().quadratic(fit)
        terms = secant_terms(fit) @ model.axes
        squares, doubt = ((own**2).sum(0) for own in (fit.coefficients @ terms, fit.spread(terms)))
        return replace(model, t_value=float(np.mean(squares / doubt)) ** 0.5)

    def for_step(self, fit: Fit, model: QuadraticModel) -> QuadraticModel:
        jacobian = fit.coefficients @ secant_terms(fit)
        newton, axes = np.linalg.eigh(self._hessian(fit, jacobian))
        gauss = ((jacobian @ axes) ** 2).sum(0)
        doubt = slope_doubt(fit, np.ones(len(jacobian)), axes) ** 2
        curvature = np.maximum(newton, gauss / 2) + doubt + TINY
        gradient = fit.level @ jacobian + self._lasting(fit, jacobian) @ (_slopes(fit) - jacobian)
        return replace(model, gradient=gradient, axes=axes, curvature=curvature)

    def equations(self, fit: Fit) -> Equations:
        jacobian = _slopes(fit)
        strength, axes = np.linalg.eigh(hessian := self._hessian(fit, jacobian))
        errors = fit.spread(fit.slope_terms(axes))
        doubt = 2 * np.linalg.norm(jacobian @ axes * errors, axis=0)
        pull = self._lasting(fit, jacobian)
        # Noise in the slopes alone adds this much to their squares.
        chance = (fit.spread(secant_terms(fit) @ axes) ** 2).sum(0)
        strength = np.where(strength > 2 * chance, strength, 0) + TINY
        return Equations(fit.level @ jacobian, jacobian.T, pull, hessian, axes, strength, doubt)

    def leverage(self, fit: Fit) -> float:
        """How much more the noise of a probe moves the answer than that of a call at x."""
        jacobian = _slopes(fit)
        along = jacobian @ np.linalg.eigh(jacobian.T @ jacobian)[1]
        ratios = fit.noise @ self._lasting(fit, jacobian) ** 2 / (fit.noise @ along**2 + TINY)
        return float(np.sqrt(ratios.sum()))

    def probe_share(self, fit: Fit) -> float:
        """Neyman's allocation between the two."""
        return float(np.clip(1 - 1 / (1 + self.leverage(fit)), ROOT_PROBES, MOST_PROBES))

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        deviation = np.linalg.norm((after + before) * units, axis=-1) + units @ units
        return ((after**2).sum(-1) - before @ before) / deviation

    def _lasting(self, fit: Fit, jacobian: Array) -> Array:
        """The residuals that a Gauss-Newton step would leave, along the limits that x lies on."""
        if (normals := self._region.active_normals(fit.view.x)) is None:
            return fit.level
        jacobian = jacobian @ perpendiculars(normals @ fit.view.frame.shape)
        return fit.level - jacobian @ np.linalg.lstsq(jacobian, fit.level, rcond=None)[0]

    def _hessian(self, fit: Fit, jacobian: Array) -> Array:
        bends = self._lasting(fit, jacobian) @ fit.coefficients
        return jacobian.T @ jacobian + fit.view.terms.hessian(bends, fit.view.frame.axes)


def _slopes(fit: Fit) -> Array:
    return fit.coefficients[:, fit.view.terms.slopes]
