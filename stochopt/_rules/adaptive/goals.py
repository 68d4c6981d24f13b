"""What a fit says about the solution, for a loss, a root, and a loss known by its gradient."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import TINY, Array
from ..._options.settings import Settings
from ..._regions.region import Region
from . import noise
from .fit import Fit

DAMPING = 0.5  # standard errors added to each curvature, so that a doubtful one gives a short step
SECANT_SHARE = 0.5  # the curvature is at least this share of its mean over a probe's length
FLATTEST = 0.01  # of the mean curvature
SIGNAL_SHARE = 0.01  # residuals are compared in units of their noise plus this much of their swing


@dataclass(frozen=True)
class QuadraticModel:
    """A convex quadratic in the frame's coordinates, whose minimum is the next iterate."""

    gradient: Array
    axes: Array  # orthonormal columns
    curvature: Array  # along each axis
    secant_curvature: Array  # the same over a probe's length; the probes narrow where it is high
    signal_to_noise: Array  # of a probe along each axis
    t_value: float  # the mean signal over its standard error, by all the data


@dataclass(frozen=True)
class Equations:
    """The solution lies where `value + jacobian @ z` is zero."""

    value: Array
    mixing: Array  # the value is this matrix times what `terms` pick from each output
    terms: Array
    jacobian: Array
    axes: Array  # the Jacobian's right singular vectors, as columns
    strength: Array  # its singular values, negative where a loss is concave
    doubt: Array  # their standard errors


class Goal(ABC):
    def __init__(self, outputs: Array) -> None:
        self.outputs = outputs  # which components of a measurement are fitted

    @abstractmethod
    def quadratic(self, fit: Fit) -> QuadraticModel: ...

    @abstractmethod
    def equations(self, fit: Fit) -> Equations: ...

    def units(self, fit: Fit) -> Array:
        """The unit in which to judge a change of each output."""
        return np.sqrt(fit.noise)

    @abstractmethod
    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """How much worse the outputs `after` a move are than `before`, in standard deviations."""


class Loss(Goal):
    def quadratic(self, fit: Fit) -> QuadraticModel:
        local = self._taylor(fit)
        second_difference = 2 * fit.view.rise_terms(local.axes)
        secant = fit.coefficients[0] @ second_difference
        curvature = np.maximum(np.abs(local.strength), SECANT_SHARE * secant)
        unknown = min(curvature.mean(), _left_out(fit))  # no flatter axis can be believed
        curvature = np.maximum(_lifted(curvature, FLATTEST), unknown)
        return QuadraticModel(
            gradient=local.value,
            axes=local.axes,
            curvature=curvature + DAMPING * local.doubt + 1e-9 * fit.swing[0] ** 0.5,
            secant_curvature=_lifted(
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
        identity = np.eye(len(axes))
        gradient, slopes = coefficients[terms.slopes], fit.slope_terms(identity)
        return Equations(gradient, identity, slopes, hessian, axes, curvature, doubt)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        return ((after - before) / units)[..., 0]


class Root(Goal):
    """Gauss-Newton steps, which learn the Jacobian's sign and rotation from the fit."""

    def units(self, fit: Fit) -> Array:
        return np.sqrt(fit.noise + SIGNAL_SHARE * fit.swing)

    def quadratic(self, fit: Fit) -> QuadraticModel:
        weights = np.diag(1 / self.units(fit))
        jacobian = weights @ fit.coefficients @ _secant_terms(fit)
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        curvature = np.abs(squares) + _slope_doubt(fit, weights, axes) ** 2 + TINY
        return _of_slopes(fit, jacobian.T @ weights @ fit.level, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        weights = np.diag(1 / self.units(fit))
        jacobian = weights @ fit.coefficients[:, fit.view.terms.slopes]
        left, strength, rows = np.linalg.svd(jacobian, full_matrices=False)
        return _of_levels(fit, weights, jacobian, left, rows.T, strength)

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        return np.linalg.norm(after / units, axis=-1) - np.linalg.norm(before / units)


class Gradient(Goal):
    """The outputs are a loss's gradient, so steps go downhill and not to any of its roots."""

    def quadratic(self, fit: Fit) -> QuadraticModel:
        weights = fit.view.frame.shape[self.outputs].T
        hessian = weights @ fit.coefficients @ _secant_terms(fit)
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        doubt = _slope_doubt(fit, weights, axes) / len(axes) ** 0.5
        curvature = _lifted(np.abs(curvature), FLATTEST) + doubt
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


def make_goal(settings: Settings, region: Region) -> Goal:
    if settings.measure == "value":
        return Loss(np.arange(1))
    # A fixed variable's equation goes with it.
    return (Root if settings.measure == "residual" else Gradient)(region.movable)


def _left_out(fit: Fit) -> float:
    """The spectral radius of a random matrix as large as the Hessian's unfitted part."""
    misfit = 0 if fit.view.terms.complete else fit.blocks[0].strengths[noise.MISFIT][0]
    return float(np.sqrt(8 * fit.view.frame.dimension * misfit))


def _lifted(curvature: Array, share: float) -> Array:
    return np.maximum(curvature, share * curvature.mean()) + TINY


def _secant_terms(fit: Fit) -> Array:
    """For slopes over a probe's length, which stay finite at a root where the true ones vanish."""
    view = fit.view
    return view.terms_at(np.eye(view.frame.dimension)) * (view.terms.degree_of_term % 2)[:, None]


def _of_slopes(fit: Fit, gradient: Array, axes: Array, curvature: Array) -> QuadraticModel:
    odd = _secant_terms(fit)
    signal = np.linalg.norm(fit.coefficients @ odd @ axes / np.sqrt(fit.noise)[:, None], axis=0)
    signal /= max(1, len(fit.level) ** 0.5 / 2)  # many outputs bring as much more noise
    t_value = float(np.sqrt(np.mean(fit.t_value(odd) ** 2)))
    return QuadraticModel(
        gradient, axes, curvature, _lifted(curvature, 2 * FLATTEST), signal, t_value
    )


def _of_levels(
    fit: Fit, weights: Array, jacobian: Array, left: Array, axes: Array, strength: Array
) -> Equations:
    doubt = np.linalg.norm((weights.T @ left) * fit.spread(fit.slope_terms(axes)), axis=0)
    constant = np.eye(fit.coefficients.shape[1], 1)
    return Equations(weights @ fit.level, weights, constant, jacobian, axes, strength, doubt)


def _slope_doubt(fit: Fit, weights: Array, axes: Array) -> Array:
    return np.sqrt((weights**2).sum(0) @ fit.spread(fit.slope_terms(axes)) ** 2)
