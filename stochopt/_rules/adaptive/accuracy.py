"""Standard errors of x. The fit must earn them: each check that it fails widens them."""

from __future__ import annotations

import numpy as np
from scipy.special import chndtrix, ndtri

from ..._common.arrays import TINY, Array, norm, perpendiculars
from ..._regions.region import Region
from ..base import Assessment
from . import symptoms
from .fit import Fit
from .goals.base import Equations, Goal
from .goals.loss import Loss
from .goals.roots import Root
from .goals.squares import LeastSquares
from .influence import Influence
from .width import roughness

FEWEST_PAIRS, PAIRS_PER_VARIABLE = 15, 2  # with fewer, the noise itself is too uncertain
SURE = 2.2  # standard errors, by which a curvature is positive or a slope presses on a limit
RELAXED = 0.92  # how far the data decide the higher terms, in a second opinion with less bias
# What is left of the bias that those terms correct, where the rise is a cone's and a parabola's.
EXPONENTS, REMAINDERS = (1.45, 1.8), (1.6, 0.3)
ROUGH = 0.05  # a roughness that no quadratic shows by chance
SHOWING = (0.5, 2.0)  # standard errors, over which higher terms go from chance to certain
NONE = np.empty(0)
NEAR = 1.0  # probe lengths; the fit does not vouch for a solution that is further from its centre


def assess(
    goal: Goal, fit: Fit, region: Region, x: Array, has_signal: bool = False, held: Array = NONE
) -> Assessment:
    """`held` has the limit of each outcome that holds x, and NaN for the others."""
    words, errors, reason = set(), np.full(x.size, np.nan), _obstacle(goal, fit, region, x)
    if not has_signal and symptoms.sees_nothing(fit, goal.quadratic(fit)):
        words.add("no_signal")
    elif not reason:
        errors, reason = _Solution(goal, fit, region, x, held).errors(words)
    if isinstance(goal, Loss) and symptoms.has_rare_costs(fit):
        words.add("rare_events")
    if "not_smooth" not in words and symptoms.level_drifts(fit):
        words.add("drift")
    terms = fit.view.terms_at(fit.view.locate(x)[:, None])
    is_fitted = isinstance(goal, Loss | LeastSquares)  # else a fixed variable's output is not
    forecast = np.full((3, len(fit.level) if is_fitted else x.size), np.nan)
    forecast[:, goal.outputs] = fit.predict(x[None])[0], fit.spread(terms)[:, 0], np.sqrt(fit.noise)
    jacobian = fit.jacobian(x) if isinstance(goal, LeastSquares) else None
    return Assessment(errors, frozenset(words), reason, forecast, jacobian)


def _obstacle(goal: Goal, fit: Fit, region: Region, x: Array) -> str:
    if fit.rows.pairs < FEWEST_PAIRS + PAIRS_PER_VARIABLE * fit.view.frame.dimension:
        return "too few calls lie near x"
    if (normals := region.active_normals(x)) is None:
        return "x lies on a nonlinear constraint"
    return "the root lies on a limit" if len(normals) and type(goal) is Root else ""


class _Solution:
    """The fit's equations, within the directions in which no limit holds x."""

    def __init__(self, goal: Goal, fit: Fit, region: Region, x: Array, held: Array) -> None:
        self._fit, self._is_loss, view = fit, isinstance(goal, Loss), fit.view
        self._equations = equations = goal.equations(fit)
        self._z = view.locate(x)
        self._residual = equations.value + equations.jacobian @ self._z
        self._normals = self._pressed(region.active_normals(x) @ view.frame.shape)
        self._held = 1 + np.flatnonzero(~np.isnan(held))
        self._slack = fit.predict(x[None])[0, self._held] - held[self._held - 1]
        self._all_normals = np.r_[self._normals, fit.coefficients[self._held, view.terms.slopes]]
        self._axes, self._strength, self._doubt = _reduce(
            equations, perpendiculars(self._all_normals)
        )
        # Moving along an axis changes the equations along these columns.
        self._effects = (
            equations.jacobian @ self._axes / self._strength if type(goal) is Root else self._axes
        )
        # Squared terms bias a root. Where slopes count, the probes are wide enough to settle them.
        self._is_higher = view.terms.degree_of_term > (1 if type(goal) is Root else 2)
        self._relaxed = fit.with_priors(np.where(self._is_higher, _relaxing(fit), 1))
        self._simple = fit.with_priors(np.where(self._is_higher, TINY, 1))

    def errors(self, words: set[str]) -> tuple[Array, str]:
        """Also why there are none, if no word that it adds says so."""
        frame, strength = self._fit.view.frame, self._profile_strengths()
        sure = (strength > 0) & (self._fit.view.terms.complete | (strength > SURE * self._doubt))
        solve = self._axes[:, sure] @ (self._effects[:, sure] / strength[sure]).T
        across = self._across(solve)
        remaining = solve @ self._residual + across @ self._slack
        if np.linalg.norm(self._z) + np.linalg.norm(remaining) > NEAR:
            return np.full(
                len(frame.shape), np.nan
            ), "the model puts the solution beyond its probes"
        levels = self._fit.spread(self._fit.view.terms_at(self._z[:, None]))[self._held, 0]
        by_limits = norm(frame.shape @ across * levels)[:, 0]
        scatter = np.hypot(self._scatter(frame.shape @ solve, words), by_limits)
        errors = _as_standard_error(frame.shape @ remaining, scatter)
        # A variable is in doubt if it takes more part in a flat direction than noise would explain.
        by_chance = SURE * self._doubt[~sure] / (strength[sure].min() if sure.any() else np.inf)
        in_doubt = (np.abs(frame.axes @ self._axes[:, ~sure]) > np.clip(by_chance, 1e-6, 0.3)).any(
            1
        )
        held = np.linalg.norm(frame.axes @ perpendiculars(self._normals), axis=1) < 1e-9
        errors = np.where(in_doubt, np.nan, np.where(held, 0, errors))
        if in_doubt.any() and not self._fit.view.terms.complete:
            return errors, "with so many variables, too little of the Hessian is known"
        words.update(["flat"] * bool(in_doubt.any()))
        return errors, ""

    def _across(self, solve: Array) -> Array:
        """How the solution moves with the level of each outcome that holds it."""
        shortest = np.linalg.pinv(self._all_normals)[:, len(self._normals) :]
        return shortest - solve @ self._equations.jacobian @ shortest

    def _scatter(self, solve: Array, words: set[str]) -> Array:
        fit = self._fit
        influence = Influence(fit, self._equations, solve)
        shifts = influence.of_residuals()
        variance = np.maximum(
            (shifts**2).sum(1), influence.by_noise_model() * influence.correlation()
        )
        variance += influence.by_prior() / 4 + influence.by_muting() + influence.by_unseen_jump()
        exponent, doubt = symptoms.growth_exponent(fit) if self._is_loss else (2.0, 0)
        correction = influence.value_of(fit) - influence.value_of(self._simple)
        variance += (np.interp(exponent, EXPONENTS, REMAINDERS) * correction) ** 2
        variance += self._disagreement(influence, shifts, solve)
        # After a steady drift, the solution is four times this excursion away from the fit's.
        strayed = 4 * symptoms.wandering(np.add(*np.split(shifts, 2, axis=1)))
        if exponent + doubt < EXPONENTS[0]:
            words.add("not_smooth")
        elif strayed.any() and any(block.repeatability for block in fit.blocks):
            words.add("drift")
        return np.sqrt(variance + strayed**2) + TINY

    def _disagreement(self, influence: Influence, shifts: Array, solve: Array) -> Array:
        """The squared bias, by Hausman's test: the relaxed fit leans on the narrow probes."""
        other = Influence(self._relaxed, self._equations, solve)
        chance = ((other.of_residuals() - shifts) ** 2).sum(1) + TINY
        squares = (influence.value_of(self._relaxed) - influence.value_of(self._fit)) ** 2
        excess = (squares / chance + np.mean(squares / chance)) / 2 - 1
        if not self._is_loss:  # its probes stay narrow, so a bias must first be shown
            return chance * excess * (excess + 1 > SURE**2)
        # Where higher terms show at all, no bias can be ruled out that the test could have missed.
        doubt = min(1, roughness(self._fit) / ROUGH)
        doubt *= np.interp(symptoms.improvement(self._simple, self._relaxed), SHOWING, (0, 1))
        if symptoms.has_rare_costs(self._fit):  # they can hide any such terms
            doubt = max(doubt, 0.5)
        return chance * np.maximum(excess, doubt)

    def _profile_strengths(self) -> Array:
        """For each axis, the strength of a straight line with as long an interval as the profile's.

        It is 0 where the equations stay within their error, as they do at a flat root.
        """
        ahead = np.geomspace(1e-3, 2 * NEAR, 24)
        steps, pull, strengths = np.r_[0, ahead, -ahead], self._equations.pull, []
        # A root's probes are too narrow to prove the higher terms that make it flat.
        fit = self._fit if self._is_loss else self._relaxed
        for axis, effect in zip(self._axes.T, self._effects.T, strict=True):
            z, mixing = self._z[:, None] + np.outer(axis, steps), effect @ self._equations.mixing
            parts = [(mixing, fit.view.terms_at(z))] if mixing.any() else []
            parts += [(pull, fit.view.slopes_at(z, axis[:, None]))] if pull.any() else []
            values = sum((own @ fit.coefficients @ terms for own, terms in parts), 0 * steps)
            squares = sum((own**2 @ self._fit.spread(t) ** 2 for own, t in parts), 0 * steps)
            errors = SURE * np.sqrt(squares)
            ratios = (np.sign(steps) * (values - values[0]) / errors)[1:].reshape(2, -1)
            ends = [_first_crossing(ahead, side) for side in ratios]
            strengths.append(errors[0] / np.sqrt(np.mean(np.square(ends))))
        return np.array(strengths) * (np.abs(self._strength) > TINY)

    def _pressed(self, normals: Array) -> Array:
        """Those of the limits on which the slope clearly presses."""
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
        if len(normals):
            multipliers = np.linalg.pinv(normals.T)
            errors = np.sqrt(Influence(self._fit, self._equations, multipliers).by_noise_model())
            normals = normals[np.abs(multipliers @ self._residual) > SURE * errors]
        return normals


def _relaxing(fit: Fit) -> Array:
    """For each term, the factor on its prior with which the data would decide its group."""
    terms = fit.view.terms
    decided = np.mean([terms.sum_by_group(b.posterior.determined) for b in fit.blocks], axis=0)
    odds = RELAXED / (1 - RELAXED) * (terms.sizes / (decided + TINY) - 1)
    return np.clip(odds, 1 / (1 - RELAXED), 1e4).repeat(terms.sizes)


def _first_crossing(steps: Array, ratios: Array) -> float:
    """Where the ratios first reach 1, on a line from the step before."""
    if not (reached := ratios >= 1).any():
        return np.inf
    last = int(np.argmax(reached)) + 1
    return float(
        np.interp(1, np.r_[0, ratios][last - 1 : last + 1], np.r_[0, steps][last - 1 : last + 1])
    )


def _as_standard_error(offset: Array, scatter: Array) -> Array:
    """The s for which a normal error with these moments is within 1.96 s, 95% of the time."""
    ratio = np.abs(offset) / scatter
    near = np.sqrt(chndtrix(0.95, 1, np.minimum(ratio, 5) ** 2))  # beyond, the far tail is empty
    return scatter * (near + np.maximum(ratio - 5, 0)) / ndtri(0.975)


def _reduce(equations: Equations, free: Array) -> tuple[Array, Array, Array]:
    """The axes, strengths and doubts of the equations within the free directions."""
    if free.shape[0] == free.shape[1]:
        return equations.axes, equations.strength, equations.doubt
    strength, axes = np.linalg.eigh(free.T @ equations.jacobian @ free)
    axes = free @ axes
    return axes, strength, np.sqrt(equations.doubt**2 @ (equations.axes.T @ axes) ** 2)


def least_errors(goal: Goal, fit: Fit) -> Array:
    """A quick floor under the errors of an answer that lies on no limit."""
    equations = goal.equations(fit)
    solve = fit.view.frame.shape @ np.linalg.pinv(equations.jacobian)
    return np.sqrt(Influence(fit, equations, solve).by_noise_model())
