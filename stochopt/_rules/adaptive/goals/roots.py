"""Where several outputs vanish: residuals, or the gradient of a loss."""

import numpy as np

from ...._common.arrays import TINY, Array, norm
from ..control import ProbeReport, TrustRegion
from ..inference.equations import Equations
from ..model import Fit, adequacy
from ..state import State
from ..tuning import TUNING
from .base import Goal, Opening
from .fitted import FittedGoal, Merit, lifted
from .loss import excess_share
from .secants import SecantSearch


class Zeroing(Goal):
    """Whatever the model, the solution is where the levels of the outputs are 0."""

    needs_level = True

    @property
    def descends(self) -> bool:
        """Whether the outputs are a loss's gradient."""
        return self.settings.measure == "gradient"

    def rank(self, values: Array) -> Array:
        """From the shortest."""
        return np.argsort(norm(values)[:, 0], kind="stable")

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """The growth of the residuals' length, or the rise of a loss by the trapezoidal rule."""
        if not self.descends:
            return np.linalg.norm(after / units, axis=-1) - np.linalg.norm(before / units)
        rise = ((before + after) / 2 * move[..., self.outputs]).sum(-1)
        return rise / (np.linalg.norm(units * move[..., self.outputs], axis=-1) + TINY)


class Vanishing(Zeroing, FittedGoal):
    """With a fitted Jacobian."""

    order = 1

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """A line is trusted for as many probe lengths as its slopes have standard errors.

        Outputs that level off, as a yes or no does, would send longer steps ever further astray.
        """
        trust.radius = min(trust.radius, max(merit.t_value, TUNING.least_radius))
        target = super().step(fit, merit, trust, probes)
        after = fit.level + fit.coefficients @ secant_terms(fit) @ fit.view.locate(target)
        move = target - fit.view.x
        trust.predicted = -float(self.worsening(fit.level, after, move, self.units(fit)))
        return target

    def probe_share(self, fit: Fit, merit: Merit, has_settled: bool) -> float:
        """Few in the end, as only the calls at a root itself are free of bias."""
        return TUNING.root_probes if has_settled else 1.0

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Just wide enough to know the slopes, by one probe's signal or else by all the data."""
        wanted, known = TUNING.root_signal, np.exp(np.log(merit.signal_to_noise + TINY).mean())
        # An output that levels off may never stand out from the noise, however wide the probes.
        # So they hold as soon as the calls to come will make the slopes known.
        if merit.t_value / max(1 - state.pace.left, 0.5**2) ** 0.5 > wanted:
            # Shared numbers give exact slopes, yet the probes must span the level's own error.
            by_all = min(merit.t_value, known * (2 * fit.rows.pairs) ** 0.5) / 2
            known = max(by_all, wanted) if merit.t_value > 2 * wanted else max(known, wanted)
        ideal = np.clip((wanted / known) ** 0.5, TUNING.wider**-2, TUNING.wider)
        if adequacy.bend(fit) > 0.5 and merit.signal > 1:
            ideal = min(ideal, 1 / TUNING.wider)  # no Jacobian can be read off such probes
        saturation = excess_share(_span_range(state), 0.5)
        return ProbeReport(float(ideal), merit.signal, merit.t_value, saturation, keeps_up=True)


class Root(Vanishing):
    """Gauss-Newton steps, which learn the Jacobian's sign and rotation from the fit."""

    def make_opening(self, state: State) -> Opening:
        """Gauss-Newton steps on single calls."""
        return SecantSearch(self, state)

    def units(self, fit: Fit) -> Array:
        """A residual with little noise must not decide alone, so its variation counts too."""
        return np.sqrt(fit.noise + TUNING.variation_share * fit.variation)

    def weights(self, fit: Fit) -> Array:
        """Of each fitted output in the merit."""
        return 1 / self.units(fit)

    def merit(self, fit: Fit) -> Merit:
        """Half the squared length of the weighted residuals, damped by the slopes' errors."""
        weights = self.weights(fit)
        jacobian = weights[:, None] * (fit.coefficients @ secant_terms(fit))
        squares, axes = np.linalg.eigh(jacobian.T @ jacobian)
        curvature = np.abs(squares) + slope_error(fit, weights, axes) ** 2 + TINY
        return _merit(fit, (weights * fit.level) @ jacobian, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        """Each residual is 0."""
        weights = np.diag(1 / self.units(fit))
        left, strength, rows = np.linalg.svd(jacobian := weights @ fit.slopes, full_matrices=False)
        return _equations(fit, weights, jacobian, (left, strength, rows.T), is_gradient=False)


class Gradient(Vanishing):
    """The outputs are a loss's gradient, so steps go downhill and not to any of its roots."""

    def merit(self, fit: Fit) -> Merit:
        """The loss itself, with each curvature made positive and raised by its error."""
        weights = fit.view.frame.shape[self.outputs].T
        hessian = weights @ fit.coefficients @ secant_terms(fit)
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        error = slope_error(fit, norm(weights.T)[:, 0], axes) / len(axes) ** 0.5
        curvature = lifted(np.abs(curvature), TUNING.flattest) + error
        return _merit(fit, weights @ fit.level, axes, curvature)

    def equations(self, fit: Fit) -> Equations:
        """The gradient is 0 within the frame."""
        weights = fit.view.frame.shape[self.outputs].T
        hessian = weights @ fit.slopes
        curvature, axes = np.linalg.eigh(hessian := (hessian + hessian.T) / 2)
        return _equations(fit, weights, hessian, (axes, curvature, axes), is_gradient=True)


def _span_range(state: State) -> Array:
    """Which of the latest pairs span an output's whole range, as a yes and a no do."""
    x, fun = state.archive["x"], state.archive["fun"]
    whole = np.fmax.reduce(fun, (0, 1)) - np.fmin.reduce(fun, (0, 1))
    latest = fun[np.flatnonzero(np.ptp(x, axis=1).any(1))[-TUNING.few_repeats :]]
    return (np.ptp(latest, axis=1) == whole)[:, whole > 0].any(1)


def secant_terms(fit: Fit) -> Array:
    """For slopes over a probe length, which stay finite at a root where the true ones vanish."""
    view = fit.view
    return view.terms_at(np.eye(view.frame.dimension)) * (view.terms.degree_of_term % 2)[:, None]


def slope_error(fit: Fit, weights: Array, axes: Array) -> Array:
    """Along each axis, the length of the standard errors of the weighted outputs' slopes."""
    return np.sqrt(weights**2 @ fit.stderr(fit.slope_terms(axes)) ** 2)


def _merit(fit: Fit, gradient: Array, axes: Array, curvature: Array) -> Merit:
    odd = secant_terms(fit)
    signal = np.linalg.norm(fit.coefficients @ odd @ axes / np.sqrt(fit.noise)[:, None], axis=0)
    signal /= max(1, len(fit.level) ** 0.5 / 2)  # many outputs bring as much more noise
    t_value = float(np.sqrt(np.mean(fit.t_value(odd) ** 2)))
    return Merit(gradient, axes, curvature, lifted(curvature, 2 * TUNING.flattest), signal, t_value)


def _equations(
    fit: Fit, weights: Array, jacobian: Array, factors: tuple[Array, ...], is_gradient: bool
) -> Equations:
    """`factors` are the Jacobian's left vectors, its strengths and its right vectors."""
    (left, strength, axes), no_slopes = factors, np.zeros(len(fit.level))
    error = np.linalg.norm((weights.T @ left) * fit.stderr(fit.slope_terms(axes)), axis=0)
    value = weights @ fit.level
    return Equations(value, weights, no_slopes, jacobian, axes, strength, error, is_gradient)
