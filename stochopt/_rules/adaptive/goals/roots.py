"""Where several outputs vanish: residuals, or the gradient of a loss."""

from __future__ import annotations

import numpy as np

from ...._common.arrays import TINY, Array, norm
from ..fit import Fit
from .base import FLATTEST, Equations, Goal, QuadraticModel, lifted

SIGNAL_SHARE = 0.01  # residuals are compared in units of their noise plus this much of their swing
ROOT_PROBES = 1 / 9  # of the calls; only those at a root itself are free of bias


class Vanishing(Goal):
    def probe_share(self, fit: Fit) -> float:
        return ROOT_PROBES


class Root(Vanishing):
    """Gauss-Newton steps, which learn the Jacobian's sign and rotation from the fit."""

    def units(self, fit: Fit) -> Array:
        return np.sqrt(fit.noise + SIGNAL_SHARE * fit.swing)

    def quadratic(self, fit: Fit) -> QuadraticModel:
        weights = 1 / self.units(fit)
        jacobian = weights[:, None] * (fit.coefficients @ secant_terms(fit))
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        curvature = np.abs(squares) + slope_doubt(fit, weights, axes) ** 2 + TINY
        return _of_slopes(fit, (weights * fit.level) @ jacobian, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        weights = np.diag(1 / self.units(fit))
        jacobian = weights @ fit.coefficients[:, fit.view.terms.slopes]
        left, strength, rows = np.linalg.svd(jacobian, full_matrices=False)
        return _of_levels(fit, weights, jacobian, left, rows.T, strength)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        return np.linalg.norm(after / units, axis=-1) - np.linalg.norm(before / units)


class Gradient(Vanishing):
    """The outputs are a loss's gradient, so steps go downhill and not to any of its roots."""

    def quadratic(self, fit: Fit) -> QuadraticModel:
        weights = fit.view.frame.shape[self.outputs].T
        hessian = weights @ fit.coefficients @ secant_terms(fit)
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        doubt = slope_doubt(fit, norm(weights.T)[:, 0], axes) / len(axes) ** 0.5
        curvature = lifted(np.abs(curvature), FLATTEST) + doubt
        return _of_slopes(fit, weights @ fit.level, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        weights = fit.view.frame.shape[self.outputs].T
        hessian = weights @ fit.coefficients[:, fit.view.terms.slopes]
        curvature, axes = np.linalg.eigh(hessian := (hessian + hessian.T) / 2)
        return _of_levels(fit, weights, hessian, axes, axes, curvature)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        move = move[..., self.outputs]
        by_trapezoid = ((before + after) / 2 * move).sum(-1)
        return by_trapezoid / (np.linalg.norm(units * move, axis=-1) + TINY)


def secant_terms(fit: Fit) -> Array:
    """For slopes over a probe's length, which stay finite at a root where the true ones vanish."""
    view = fit.view
    return view.terms_at(np.eye(view.frame.dimension)) * (view.terms.degree_of_term % 2)[:, None]


def _of_slopes(fit: Fit, gradient: Array, axes: Array, curvature: Array) -> QuadraticModel:
    odd = secant_terms(fit)
    signal = np.linalg.norm(fit.coefficients @ odd @ axes / np.sqrt(fit.noise)[:, None], axis=0)
    signal /= max(1, len(fit.level) ** 0.5 / 2)  # many outputs bring as much more noise
    t_value = float(np.sqrt(np.mean(fit.t_value(odd) ** 2)))
    return QuadraticModel(
        gradient, axes, curvature, lifted(curvature, 2 * FLATTEST), signal, t_value
    )


def _of_levels(
    fit: Fit, weights: Array, jacobian: Array, left: Array, axes: Array, strength: Array
) -> Equations:
    doubt = np.linalg.norm((weights.T @ left) * fit.spread(fit.slope_terms(axes)), axis=0)
    pull = np.zeros(len(fit.level))
    return Equations(weights @ fit.level, weights, pull, jacobian, axes, strength, doubt)


def slope_doubt(fit: Fit, weights: Array, axes: Array) -> Array:
    return np.sqrt(weights**2 @ fit.spread(fit.slope_terms(axes)) ** 2)
