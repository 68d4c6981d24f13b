"""The minimum of one output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._common.arrays import Array
from .. import noise
from ..fit import Fit
from .base import FLATTEST, Equations, Goal, QuadraticModel, lifted

DAMPING = 0.5  # standard errors added to each curvature, so that a doubtful one gives a short step
SECANT_SHARE = 0.5  # the curvature is at least this share of its mean over a probe's length


class Loss(Goal):
    def quadratic(self, fit: Fit) -> QuadraticModel:
        local = self._taylor(fit)
        second_difference = 2 * fit.view.rise_terms(local.axes)
        secant = fit.coefficients[0] @ second_difference
        curvature = np.maximum(np.abs(local.strength), SECANT_SHARE * secant)
        unknown = min(curvature.mean(), _left_out(fit))  # no flatter axis can be believed
        curvature = np.maximum(lifted(curvature, FLATTEST), unknown)
        return QuadraticModel(
            gradient=local.value,
            axes=local.axes,
            curvature=curvature + DAMPING * local.doubt + 1e-9 * fit.swing[0] ** 0.5,
            secant_curvature=lifted(
                np.maximum(np.abs(secant), unknown) + fit.spread(second_difference)[0], 2 * FLATTEST
            ),
            signal_to_noise=np.abs(secant) / 2 / fit.noise[0] ** 0.5,
            t_value=fit.t_value(second_difference.mean(1, keepdims=True))[0, 0],
        )

    def equations(self, fit: Fit) -> Equations:
        local = self._taylor(fit)
        return replace(local, doubt=np.hypot(local.doubt, _left_out(fit)))

    def _taylor(self, fit: Fit) -> Equations:
        view, terms, coefficients = fit.view, fit.view.terms, fit.coefficients[0]
        hessian = terms.hessian(coefficients, view.frame.axes)
        curvature, axes = np.linalg.eigh(hessian)
        doubt = 2 * fit.spread(view.terms_at(axes) * (terms.degree_of_term == 2)[:, None])[0]
        mixing, pull = np.zeros((len(axes), len(fit.level))), np.eye(len(fit.level))[0]
        return Equations(coefficients[terms.slopes], mixing, pull, hessian, axes, curvature, doubt)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        return (after - before)[..., 0] / units[0]


def _left_out(fit: Fit) -> float:
    """The spectral radius of a random matrix as large as the Hessian's unfitted part."""
    misfit = 0 if fit.view.terms.complete else fit.blocks[0].strengths[noise.MISFIT][0]
    return float(np.sqrt(8 * fit.view.frame.dimension * misfit))
