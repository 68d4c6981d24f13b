"""Standard errors of x. The fit must earn them: each check that it fails widens them."""

from typing import NamedTuple

import numpy as np

from ...._common.arrays import TINY, Array, norm, perpendiculars
from ...._regions.region import Region
from ...base import Assessment
from ..model.fit import Block, Fit
from ..tuning import TUNING
from . import symptoms


class Equations(NamedTuple):
    """The solution lies at the z, in the frame's coordinates, where `value + jacobian @ z` is 0.

    Errors in the fit move the value by `level_weights @ levels + slope_weights @ slopes`.
    """

    value: Array  # (equations,)
    level_weights: Array  # (equations, outputs)
    slope_weights: Array  # (outputs,)
    jacobian: Array  # (equations, dimension)
    axes: Array  # (dimension, dimension): its right singular vectors, as columns
    strength: Array  # (dimension,): its singular values, or eigenvalues if it is symmetric
    strength_error: Array  # (dimension,): their standard errors
    is_gradient: bool = True  # of some merit, so that the Jacobian is symmetric
    lacking: float = 0.0  # how much lower any strength may be, for want of data


def standard_errors(
    fit: Fit, equations: Equations, region: Region, x: Array, held: Array
) -> Assessment:
    """Of `x` as the solution of the equations, with what the fit shows to be wrong.

    `held` has, for each output but the first, the limit on it that holds x, or else NaN.
    """
    if fit.rows.pairs < TUNING.enough_pairs / 2 + 2 * fit.view.frame.dimension:
        return Assessment.unknown(x, reason="too few calls lie near x")
    if (normals := region.active_normals(x)) is None:
        return Assessment.unknown(x, reason="x lies on a nonlinear constraint")
    if len(normals) and not equations.is_gradient:
        return Assessment.unknown(x, reason="the root lies on a limit")
    return _Solution(fit, equations, normals @ fit.view.frame.shape, x, held).assess()


class Influence:
    """The first-order effect of the data on the answer.

    `solve`, (variables, equations), takes an error in the equations to one in each variable.
    `shifts`, (variables, rows), is the move that is due to each row's residual: their squares sum
    to the sandwich estimate (HC2) of the variance. Private arrays have the fit's blocks on their
    first axis, and are in their units.
    """

    def __init__(self, fit: Fit, equations: Equations, solve: Array) -> None:
        self._fit, units = fit, np.array([block.sample.units for block in fit.blocks])[:, None]
        # From each output's level to each variable, and from its slopes to the equations.
        self._by_level = units * np.split(solve @ equations.level_weights, len(units), axis=1)
        self._by_slope = units * equations.slope_weights.reshape(units.shape)
        # From each row's value to the level and to each slope.
        self._gains = np.array([b.posterior.gains(fit.view.terms.slopes.stop) for b in fit.blocks])
        self._slopes = solve[:, : fit.view.frame.dimension] @ self._gains[:, 1:]  # by variable
        residuals = np.array(
            [b.residuals / np.sqrt(1 - b.posterior.leverage) * b.understatement for b in fit.blocks]
        )
        self.shifts = (
            (self._by_level @ residuals) * self._gains[:, :1]
            + (self._by_slope @ residuals) * self._slopes
        ).sum(0)

    def by_unseen_jump(self) -> Array:
        """The variance from one more jump of the noise, as large as the widest gap in it."""
        is_used = np.r_[
            self._by_level.any(), np.full(self._fit.slopes.shape[1], self._by_slope.any())
        ]
        shares, level = (self._gains[:, is_used] ** 2).sum(1, keepdims=True), self._gains[:, :1]
        chances = shares / (shares.sum(2, keepdims=True) + TINY)
        jumps = np.array([[[_widest_gap(block)]] * len(block.level) for block in self._fit.blocks])
        squares = chances * (jumps / np.maximum(self._fit.rows.calls / 2, 1)) ** 2
        parts = (
            self._by_level**2 @ squares * level**2
            + self._by_slope**2 @ squares * self._slopes**2
            + 2 * (self._by_level * self._by_slope) @ squares * level * self._slopes
        )
        return np.maximum(parts.sum((0, 2)), 0)


def _widest_gap(block: Block) -> float:
    """Between the residuals of the even parts. The misfit of far pairs is no jump."""
    is_even = block.sample.rows.is_even
    is_near = is_even & (block.variance <= TUNING.clear * np.median(block.variance[is_even]))
    return float(np.sqrt(np.mean(np.diff(np.sort(block.residuals[:, is_near])).max(1) ** 2)))


class _Solution:
    """The equations, within the directions in which no limit holds x.

    The limits' `normals` are in the frame's coordinates.
    """

    def __init__(
        self, fit: Fit, equations: Equations, normals: Array, x: Array, held: Array
    ) -> None:
        self._fit, self._equations, self._x, self._z = fit, equations, x, fit.view.locate(x)
        # Levels can be measured at x, free of bias. Slopes need wide probes, which bring some.
        self._by_slopes_alone = not equations.level_weights.any()
        self._residual = equations.value + equations.jacobian @ self._z
        self._normals = self._pressed(normals) if len(normals) else normals
        self._held = 1 + np.flatnonzero(~np.isnan(held))
        self._slack = fit.predict(x[None])[0, self._held] - held[self._held - 1]
        self._all_normals = np.r_[self._normals, fit.slopes[self._held]]
        self._axes, self._strength, self._strength_error = _reduce(equations, self._all_normals)
        # Moving along an axis changes the equations along these columns.
        self._effects = (
            self._axes
            if equations.is_gradient
            else equations.jacobian @ self._axes / self._strength
        )
        # Two second opinions on the terms that can bias the answer: more of them, and none.
        terms, odds = fit.view.terms, TUNING.relaxed_odds
        is_higher = terms.degree_of_term > 1 + equations.is_gradient
        decided = terms.sum_by_group(np.mean([b.posterior.determined for b in fit.blocks], axis=0))
        factors = np.clip(odds * (terms.sizes / (decided + TINY) - 1), odds + 1, TUNING.vague**2)
        self._relaxed = fit.with_priors(np.where(is_higher, factors.repeat(terms.sizes), 1))
        self._simple = fit.with_priors(np.where(is_higher, TINY, 1))

    def assess(self) -> Assessment:
        """The errors, with NaN for the variables that take part in a flat direction."""
        frame, strength = self._fit.view.frame, self._least_strengths() - self._equations.lacking
        sure = strength > 0
        solve = self._axes[:, sure] @ (self._effects[:, sure] / strength[sure]).T
        # How the solution moves with the level of each output that holds it.
        shortest = np.linalg.pinv(self._all_normals)[:, len(self._normals) :]
        across = shortest - solve @ self._equations.jacobian @ shortest
        remaining = solve @ self._residual + across @ self._slack
        if np.linalg.norm(self._z) + np.linalg.norm(remaining) > 1:
            return Assessment.unknown(
                self._x, reason="the model puts the solution beyond its probes"
            )
        variance, words = self._variance(frame.shape @ solve)
        levels = self._fit.stderr(self._fit.point_terms(self._x[None]))[self._held, 0]
        variance += ((frame.shape @ across * levels) ** 2).sum(1) + (frame.shape @ remaining) ** 2
        # A variable is in doubt if it takes more part in a flat direction than noise would explain.
        by_chance = TUNING.likely * self._strength_error[~sure] / strength[sure].min(initial=np.inf)
        shares = np.abs(frame.axes @ self._axes[:, ~sure])
        in_doubt = (shares > np.clip(by_chance, 1e-7, TUNING.flat_share)).any(1)
        is_held = norm(frame.axes @ perpendiculars(self._normals))[:, 0] < 1e-9
        errors = np.select([in_doubt, is_held], [np.nan, 0], np.sqrt(variance) + TINY)
        if in_doubt.any() and not self._fit.view.terms.complete:
            return Assessment(
                errors, words, "with so many variables, too little of the Hessian is known"
            )
        return Assessment(errors, words).adding(flat=in_doubt.any())

    def _variance(self, solve: Array) -> tuple[Array, frozenset[str]]:
        """Of the fit's own solution, bias included, and the words for what inflates it."""
        fit, influence = self._fit, Influence(self._fit, self._equations, solve)
        # After a steady drift, the solution is four times this excursion away from the fit's.
        strayed = 4 * symptoms.wandering(np.add(*np.split(influence.shifts, 2, axis=1)))
        variance = (
            (influence.shifts**2).sum(1)
            + influence.by_unseen_jump()
            + self._disagreement(influence, solve)
            + (self._bias_left() * self._move(self._simple, solve)) ** 2
            + strayed**2
        )
        drifts = bool(strayed.any()) and any(block.sample.repeatability for block in fit.blocks)
        # A drift lifts the older values, which can pass for a kink.
        kinked = self._by_slopes_alone and symptoms.is_kinked(fit, TUNING.strong if drifts else 1)
        return variance, frozenset(["not_smooth"] if kinked else ["drift"] * drifts)

    def _bias_left(self) -> float:
        """Over the higher terms' correction. A cone, which no polynomial fits, leaves the most."""
        exponent, error = symptoms.growth_exponent(self._fit) if self._by_slopes_alone else (2, 0)
        powers = TUNING.kinked, (TUNING.kinked + 2) / 2  # of a cone, and of a near parabola
        return np.interp(exponent - error / 2, powers, TUNING.bias_left) if error < np.inf else 1

    def _move(self, other: Fit, solve: Array) -> Array:
        """How far another fit to the same rows moves each variable of the answer."""
        change, terms = other.coefficients - self._fit.coefficients, other.view.terms
        by_slopes = self._equations.slope_weights @ change[:, terms.slopes]
        return (
            solve @ self._equations.level_weights @ change[:, 0]
            + solve[:, : len(by_slopes)] @ by_slopes
        )

    def _disagreement(self, influence: Influence, solve: Array) -> Array:
        """The squared bias, by Hausman's test: the relaxed fit leans on the narrow probes.

        For a loss it also holds what that test may miss.
        """
        other = Influence(self._relaxed, self._equations, solve)
        chance = ((other.shifts - influence.shifts) ** 2).sum(1) + TINY
        ratios = self._move(self._relaxed, solve) ** 2 / chance
        excess = np.maximum((ratios + ratios.mean()) / 2 - 1, 0)
        if not self._by_slopes_alone:  # the probes stay narrow, so a bias must first be shown
            return chance * excess * (excess + 1 > TUNING.likely**2)
        # Where higher terms show at all, as in a curved valley, no bias can be ruled out that the
        # test could have missed. Rare costs can hide any such terms.
        doubt = max(
            np.interp(
                symptoms.improvement(self._simple, self._relaxed), (0.5, TUNING.likely), (0, 1)
            ),
            0.5 * symptoms.has_rare_costs(self._fit),
        )
        # A well's rim flattens the terms that the test relies on, so it sees only part of the bias.
        return chance * np.maximum(excess, doubt) + np.minimum(
            symptoms.blur(self._fit),
            TUNING.clear**2 * ((influence.shifts**2).sum(1) + chance * excess),
        )

    def _least_strengths(self) -> Array:
        """For each axis, a strength that the data vouch for. It is 0 where they show none."""
        # More outputs than it takes pin the solution down.
        if self._equations.slope_weights.any() and not self._by_slopes_alone:
            return self._strength * (self._strength > np.maximum(self._strength_error / 2, TINY))
        return np.where(
            np.abs(self._strength) > TINY, [*map(self._profiled, self._axes.T, self._effects.T)], 0
        )

    def _profiled(self, axis: Array, effect: Array) -> float:
        """The slope of a line with as long an interval as the equations' profile along `axis`.

        It is 0 where they stay within their error, as they do at a flat root.
        """
        steps, view = np.r_[0, symptoms.PROFILE, -symptoms.PROFILE], self._fit.view
        z = self._z[:, None] + np.outer(axis, steps)
        # Narrow probes cannot prove the higher terms that make a root flat.
        fit, weights, terms = (
            (self._fit, self._equations.slope_weights, view.slopes_at(z, axis[:, None]))
            if self._by_slopes_alone
            else (self._relaxed, effect @ self._equations.level_weights, view.terms_at(z))
        )
        values = weights @ fit.coefficients @ terms
        errors = TUNING.likely * np.sqrt(weights**2 @ self._fit.scatter(terms) ** 2)
        # Net of the error's own growth, they stay near a line even where the error at x is tiny.
        ratios = (np.sign(steps) * (values - values[0]) - (errors - errors[0])) / (errors[0] + TINY)
        return float(errors[0] / max(map(_crossing, ratios[1:].reshape(2, -1))))

    def _pressed(self, normals: Array) -> Array:
        """Those of the limits on which the slope clearly presses."""
        normals = normals / (norm(normals) + TINY)
        multipliers = np.linalg.pinv(normals.T)
        errors = norm(Influence(self._fit, self._equations, multipliers).shifts)[:, 0]
        return normals[np.abs(multipliers @ self._residual) > TUNING.clear * errors]


def _crossing(ratios: Array) -> float:
    """Where the ratios along `PROFILE` first reach 1, or infinity.

    A polynomial turns back where a gentle side only levels off. So the ratios are taken to go on
    rising, at least as the root of the distance, and a near miss gives a wide interval.
    """
    roots = np.sqrt(symptoms.PROFILE)
    rising = roots * np.maximum.accumulate(ratios / roots)
    return float(np.interp(1, np.r_[0, rising.clip(0)], np.r_[0, symptoms.PROFILE], right=np.inf))


def _reduce(equations: Equations, normals: Array) -> tuple[Array, Array, Array]:
    """The axes, the strengths and their errors, in the directions perpendicular to `normals`."""
    if (free := perpendiculars(normals)).shape[0] == free.shape[1]:
        return equations.axes, equations.strength, equations.strength_error
    strength, within = np.linalg.eigh(free.T @ equations.jacobian @ free)
    shares = (equations.axes.T @ free @ within) ** 2
    return free @ within, strength, np.sqrt(equations.strength_error**2 @ shares)
