"""Where several outputs vanish: residuals, or the gradient of a loss."""

import numpy as np

from ...._common.arrays import TINY, Array, geometric_mean, norm
from ..control import ProbeReport, State, TrustRegion
from ..inference.errors import Equations
from ..model import Fit
from ..tuning import TUNING
from .base import Goal
from .fitted import FittedGoal, Merit, lifted
from .secants import SecantSearch


class Zeroing(Goal):
    """Whatever the model, the solution is where the levels of the outputs are 0."""

    needs_level = True

    def rank(self, values: Array) -> Array:
        """From the shortest vector of outputs."""
        return np.argsort(norm(values)[:, 0], kind="stable")

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The growth of the residuals' length, or the rise of a loss by the trapezoidal rule."""
        if self.settings.measure != "gradient":
            return np.linalg.norm(after / units, axis=-1) - np.linalg.norm(before / units)
        rise = ((before + after) / 2 * move[..., self.outputs]).sum(-1)
        return rise / (np.linalg.norm(units * move[..., self.outputs], axis=-1) + TINY)


class Vanishing(Zeroing, FittedGoal):
    """What roots, gradients and least squares share once their Jacobian is fitted."""

    order, settled_probes = 1, TUNING.root_probes  # only calls at a root itself are free of bias

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """A line is trusted for as many probe lengths as its slopes have standard errors.

        Outputs that level off, as a yes or no does, would send longer steps ever further astray.
        """
        trust.radius = min(trust.radius, max(merit.t_value, TUNING.least_radius))
        target = super().step(fit, merit, trust, probes)
        after = fit.level + fit.coefficients @ fit.view.secant_terms() @ fit.view.locate(target)
        trust.predicted = self.fall(fit, after, target - fit.view.x)
        return target

    def fall(self, fit: Fit, after: Array, move: Array) -> float:
        """Of the merit, if a move brings the fitted outputs to these levels."""
        return -float(self.worsening(fit.level, after, move, self.units(fit)))

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Just wide enough to know the slopes, by one probe's signal or else by all the data.

        They do not keep up with long steps: on a yes or no, each would lengthen the other.
        """
        wanted, known = TUNING.root_signal, geometric_mean(merit.signal_to_noise + TINY)
        # An output that levels off may never stand out from the noise, however wide the probes.
        # So they hold as soon as the calls to come will make the slopes known.
        if merit.t_value / max(1 - state.pace.left, 0.5**2) ** 0.5 > wanted:
            # Shared numbers give exact slopes, yet the probes must span the level's own error.
            by_all = min(merit.t_value, known * (2 * fit.rows.pairs) ** 0.5) / 2
            known = max(by_all if merit.t_value > 2 * wanted else known, wanted)
        signal = merit.signal_to_noise.mean()
        # No Jacobian can be read off probes over which the outputs bend much.
        most = 1 / TUNING.wider if fit.bend() > 0.5 and signal > 1 else TUNING.wider
        ideal = float(np.clip((wanted / known) ** 0.5, TUNING.wider**-2, most))
        return ProbeReport(ideal, signal, merit.t_value)


class Root(Vanishing):
    """Gauss-Newton steps, which learn the Jacobian's sign and rotation from the fit."""

    opening = SecantSearch

    def units(self, fit: Fit) -> Array:
        """A residual with little noise must not decide alone, so its variation counts too."""
        return np.sqrt(fit.noise + TUNING.variation_share * fit.variation)

    def merit(self, fit: Fit, importance: Array | float = 1.0) -> Merit:
        """Half the squared length of the weighted residuals, damped by the slopes' errors."""
        weights = importance / self.units(fit)
        jacobian = weights[:, None] * (fit.coefficients @ fit.view.secant_terms())
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        curvature = np.abs(squares) + slope_error(fit, weights[:, None], axes) ** 2 + TINY
        return _merit(fit, (weights * fit.level) @ jacobian, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        """Each residual is 0."""
        weights = np.diag(1 / self.units(fit))
        left, strength, rows = np.linalg.svd(jacobian := weights @ fit.slopes, full_matrices=False)
        return Equations(
            value=weights @ fit.level,
            level_weights=weights,
            slope_weights=np.zeros_like(fit.level),
            jacobian=jacobian,
            axes=rows.T,
            strength=strength,
            strength_error=slope_error(fit, weights @ left, rows.T),
            is_gradient=False,
        )


class Gradient(Vanishing):
    """The outputs are a loss's gradient, so steps go downhill and not to any of its roots."""

    def merit(self, fit: Fit) -> Merit:
        """The loss itself, with each curvature made positive and raised by its error."""
        shape = fit.view.frame.shape[self.outputs]
        hessian = shape.T @ fit.coefficients @ fit.view.secant_terms()
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        error = slope_error(fit, norm(shape), axes) / len(axes) ** 0.5
        return _merit(
            fit, fit.level @ shape, axes, lifted(np.abs(curvature), TUNING.flattest) + error
        )

    def equations(self, fit: Fit) -> Equations:
        """The gradient is 0 within the frame."""
        shape = fit.view.frame.shape[self.outputs]
        curvature, axes = np.linalg.eigh(
            hessian := (shape.T @ fit.slopes + fit.slopes.T @ shape) / 2
        )
        return Equations(
            value=fit.level @ shape,
            level_weights=shape.T,
            slope_weights=np.zeros_like(fit.level),
            jacobian=hessian,
            axes=axes,
            strength=curvature,
            strength_error=slope_error(fit, shape @ axes, axes),
        )


def slope_error(fit: Fit, weights: Array, axes: Array) -> Array:
    """Along each axis, the standard error of a weighted sum of the outputs' slopes.

    `weights` has shape (outputs, axes), or (outputs, 1) for the same along all.
    """
    return np.linalg.norm(weights * fit.stderr(fit.slope_terms(axes)), axis=0)


def _merit(fit: Fit, gradient: Array, axes: Array, curvature: Array) -> Merit:
    """This quadratic, with the signal to noise of the slopes over a probe length."""
    odd = fit.view.secant_terms()
    signal = np.linalg.norm(fit.coefficients @ odd @ axes / np.sqrt(fit.noise)[:, None], axis=0)
    return Merit(
        gradient=gradient,
        axes=axes,
        curvature=curvature,
        secant_curvature=lifted(curvature, 2 * TUNING.flattest),
        signal_to_noise=signal / max(1, len(fit.level) ** 0.5 / 2),  # many outputs add noise
        t_value=float(np.sqrt(np.mean(fit.t_value(odd) ** 2))),
    )
