"""Standard errors of x. The fit must earn them: each check that it fails widens them."""

import numpy as np

from ...._common.arrays import TINY, Array, norm, perpendiculars
from ...._regions.region import Region
from ...base import Assessment
from ..model import Fit
from ..tuning import TUNING
from . import symptoms
from .equations import Equations, Influence

PROFILE = 2 * 0.5 ** np.arange(11, -0.5, -0.5)  # in probe lengths: where a profile is looked at


def standard_errors(
    fit: Fit, equations: Equations, region: Region, x: Array, held: Array | None = None
) -> Assessment:
    """Of `x` as the solution of the equations, with what the fit shows to be wrong.

    `held` has, for each output but the first, the limit on it that holds x, or else NaN.
    """
    unknown, normals = np.full(x.size, np.nan), region.active_normals(x)
    if fit.rows.pairs < TUNING.enough_pairs / 2 + 2 * fit.view.frame.dimension:
        return Assessment(unknown, reason="too few calls lie near x")
    if normals is None:
        return Assessment(unknown, reason="x lies on a nonlinear constraint")
    if len(normals) and not equations.is_gradient:
        return Assessment(unknown, reason="the root lies on a limit")
    return _Solution(fit, equations, normals, x, np.empty(0) if held is None else held).assess()


def least_errors(fit: Fit, equations: Equations) -> Array:
    """A quick floor under the errors of an answer that lies on no limit."""
    solve = fit.view.frame.shape @ np.linalg.pinv(equations.jacobian)
    return np.sqrt(Influence(fit, equations, solve).by_noise_model())


class _Solution:
    """The equations, within the directions in which no limit holds x."""

    def __init__(
        self, fit: Fit, equations: Equations, normals: Array, x: Array, held: Array
    ) -> None:
        self._fit, self._equations, self._z = fit, equations, fit.view.locate(x)
        # Levels can be measured at x, free of bias. Slopes need wide probes, which bring some.
        self._by_slopes_alone = not equations.level_weights.any()
        self._residual = equations.value + equations.jacobian @ self._z
        self._normals = self._pressed(normals @ fit.view.frame.shape)
        self._held = 1 + np.flatnonzero(~np.isnan(held))
        self._slack = fit.predict(x[None])[0, self._held] - held[self._held - 1]
        self._all_normals = np.r_[self._normals, fit.slopes[self._held]]
        free = perpendiculars(self._all_normals)
        self._axes, self._strength, self._strength_error = _reduce(equations, free)
        # Moving along an axis changes the equations along these columns.
        effects = equations.jacobian @ self._axes / self._strength
        self._effects = self._axes if equations.is_gradient else effects
        # Two second opinions on the terms that can bias the answer: more of them, and none.
        is_higher = fit.view.terms.degree_of_term > 1 + equations.is_gradient
        self._relaxed = fit.with_priors(np.where(is_higher, _relaxing(fit), 1))
        self._simple = fit.with_priors(np.where(is_higher, TINY, 1))

    def assess(self) -> Assessment:
        """The errors, with NaN for the variables that take part in a flat direction."""
        frame, strength = self._fit.view.frame, self._profile_strengths() - self._equations.lacking
        sure = strength > 0
        solve = self._axes[:, sure] @ (self._effects[:, sure] / strength[sure]).T
        across = self._across(solve)
        remaining = solve @ self._residual + across @ self._slack
        if np.linalg.norm(self._z) + np.linalg.norm(remaining) > 1:
            unknown = np.full(len(frame.shape), np.nan)
            return Assessment(unknown, reason="the model puts the solution beyond its probes")
        variance, words = self._variance(frame.shape @ solve)
        levels = self._fit.stderr(self._fit.view.terms_at(self._z[:, None]))[self._held, 0]
        variance += ((frame.shape @ across * levels) ** 2).sum(1) + (frame.shape @ remaining) ** 2
        # A variable is in doubt if it takes more part in a flat direction than noise would explain.
        by_chance = TUNING.likely * self._strength_error[~sure] / strength[sure].min(initial=np.inf)
        shares = np.abs(frame.axes @ self._axes[:, ~sure])
        in_doubt = (shares > np.clip(by_chance, 1e-7, TUNING.flat_share)).any(1)
        is_held = norm(frame.axes @ perpendiculars(self._normals))[:, 0] < 1e-9
        errors = np.where(in_doubt, np.nan, np.where(is_held, 0, np.sqrt(variance) + TINY))
        if in_doubt.any() and not self._fit.view.terms.complete:
            return Assessment(
                errors, words, "with so many variables, too little of the Hessian is known"
            )
        return Assessment(errors, words | {"flat"} if in_doubt.any() else words)

    def _across(self, solve: Array) -> Array:
        """How the solution moves with the level of each output that holds it."""
        shortest = np.linalg.pinv(self._all_normals)[:, len(self._normals) :]
        return shortest - solve @ self._equations.jacobian @ shortest

    def _variance(self, solve: Array) -> tuple[Array, frozenset[str]]:
        """Of the fit's own solution, bias included, and the words for what inflates it."""
        fit = self._fit
        influence = Influence(fit, self._equations, solve)
        variance = influence.by_noise() + influence.by_prior()
        variance += influence.by_muting() + influence.by_unseen_jump()
        variance += self._disagreement(influence, solve)
        # The higher terms correct a bias. Of a cone's, which no polynomial fits, most is left.
        exponent, error = symptoms.growth_exponent(fit) if self._by_slopes_alone else (2.0, 0)
        error = error if self._equations.is_gradient else np.inf  # a root may be flat unseen
        left = (
            1
            if error == np.inf
            else np.interp(
                exponent - error / 2, (TUNING.kinked, (TUNING.kinked + 2) / 2), TUNING.bias_left
            )
        )
        variance += (left * (influence.answer_of(fit) - influence.answer_of(self._simple))) ** 2
        # After a steady drift, the solution is four times this excursion away from the fit's.
        strayed = 4 * symptoms.wandering(np.add(*np.split(influence.shifts, 2, axis=1)))
        if exponent + error < TUNING.kinked:
            return variance + strayed**2, frozenset(["not_smooth"])
        drifts = strayed.any() and any(block.sample.repeatability for block in fit.blocks)
        return variance + strayed**2, frozenset(["drift"] * bool(drifts))

    def _disagreement(self, influence: Influence, solve: Array) -> Array:
        """The squared bias, by Hausman's test: the relaxed fit leans on the narrow probes."""
        other = Influence(self._relaxed, self._equations, solve)
        chance = ((other.shifts - influence.shifts) ** 2).sum(1) + TINY
        squares = (influence.answer_of(self._relaxed) - influence.answer_of(self._fit)) ** 2
        excess = (squares / chance + np.mean(squares / chance)) / 2 - 1
        if not self._by_slopes_alone:  # the probes stay narrow, so a bias must first be shown
            return chance * excess * (excess + 1 > TUNING.likely**2)
        # Where higher terms show at all, no bias can be ruled out that the test could have missed.
        showing = symptoms.improvement(self._simple, self._relaxed)
        doubt = float(np.interp(showing, (0.5, TUNING.likely), (0, 1)))
        if symptoms.has_rare_costs(self._fit):  # they can hide any such terms
            doubt = max(doubt, 0.5)
        return chance * np.maximum(excess, doubt)

    def _profile_strengths(self) -> Array:
        """For each axis, the strength of a straight line with as long an interval as the profile's.

        It is 0 where the equations stay within their error, as they do at a flat root.
        """
        steps, by_slope, strengths = np.r_[0, PROFILE, -PROFILE], self._equations.slope_weights, []
        if by_slope.any() and not self._by_slopes_alone:  # more outputs than it takes pin it down
            return self._strength * (self._strength > np.maximum(self._strength_error / 2, TINY))
        # Narrow probes cannot prove the higher terms that make a root flat.
        fit = self._fit if self._by_slopes_alone else self._relaxed
        for axis, effect in zip(self._axes.T, self._effects.T, strict=True):
            z = self._z[:, None] + np.outer(axis, steps)
            by_level = effect @ self._equations.level_weights
            parts = [(by_level, fit.view.terms_at(z))] if by_level.any() else []
            parts += [(by_slope, fit.view.slopes_at(z, axis[:, None]))] if by_slope.any() else []
            values = sum((own @ fit.coefficients @ terms for own, terms in parts), 0 * steps)
            squares = sum((own**2 @ self._fit.stderr(t) ** 2 for own, t in parts), 0 * steps)
            errors = TUNING.likely * np.sqrt(squares)
            ratios = (np.sign(steps) * (values - values[0]) / errors)[1:].reshape(2, -1)
            strengths.append(errors[0] / max(map(_crossing, ratios)))
        return np.array(strengths) * (np.abs(self._strength) > TINY)

    def _pressed(self, normals: Array) -> Array:
        """Those of the limits on which the slope clearly presses."""
        normals = normals / (norm(normals) + TINY)
        if len(normals):
            multipliers = np.linalg.pinv(normals.T)
            errors = np.sqrt(Influence(self._fit, self._equations, multipliers).by_noise_model())
            normals = normals[np.abs(multipliers @ self._residual) > TUNING.likely * errors]
        return normals


def _relaxing(fit: Fit) -> Array:
    """For each term, the factor on its prior with which the data would decide its group."""
    terms, odds = fit.view.terms, TUNING.relaxed_odds
    decided = np.mean([terms.sum_by_group(b.posterior.determined) for b in fit.blocks], axis=0)
    factors = odds * (terms.sizes / (decided + TINY) - 1)
    return np.clip(factors, odds + 1, TUNING.vague**2).repeat(terms.sizes)


def _crossing(ratios: Array) -> float:
    """Where the ratios along `PROFILE` first reach 1, on a line from the step before."""
    if not (reached := ratios >= 1).any():
        return np.inf
    around = slice(first := int(np.argmax(reached)), first + 2)
    return float(np.interp(1, np.r_[0, ratios][around], np.r_[0, PROFILE][around]))


def _reduce(equations: Equations, free: Array) -> tuple[Array, Array, Array]:
    """The axes, the strengths and their errors, within the `free` directions."""
    if free.shape[0] == free.shape[1]:
        return equations.axes, equations.strength, equations.strength_error
    strength, axes = np.linalg.eigh(free.T @ equations.jacobian @ free)
    axes = free @ axes
    return axes, strength, np.sqrt(equations.strength_error**2 @ (equations.axes.T @ axes) ** 2)
