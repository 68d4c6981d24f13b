"""The least cost under limits on noisy outcomes, by sequential quadratic programming."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...._common.arrays import TINY, Array, norm
from ...archive import Archive
from ...base import Assessment
from ..control import Chart, ProbeReport, QuadraticModel, State, TrustRegion
from ..model import Fit, Pairs
from ..tuning import TUNING
from .base import Advice, Opening
from .fitted import Merit
from .loss import Loss


class Limits(Loss):
    """The Lagrangian is fitted in place of the cost, and each outcome beside it.

    A multiplier is positive on an upper limit. Points are rows of variables.
    """

    saved, opening, fewest_rounds = ("multipliers",), Opening, TUNING.fewest_rounds

    def __init__(self, chart: Chart, outputs: Array) -> None:
        super().__init__(chart, outputs)
        self.multipliers = np.zeros(outputs.size - 1)
        # Each has one entry for all outcomes, or one for each.
        self._low, self._high, self._confidence = np.asarray(self.settings.outcome_limits)

    def held(self) -> Array:
        """For each outcome, the limit that holds x, by its multiplier's sign; NaN for none."""
        return np.select(
            [self.multipliers < 0, self.multipliers > 0], [self._low, self._high], np.nan
        )

    def _breach(self, outcomes: Array, units: Array | float = 1.0) -> Array:
        """The distance, in `units`, from each row of outcomes to the user's limits."""
        return norm((outcomes - np.clip(outcomes, self._low, self._high)) / units)[..., 0]

    def rank(self, values: Array) -> Array:
        """By the breach of the limits, then by the cost."""
        return np.lexsort([values[:, 0], self._breach(values[:, 1:])])

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """A step is to lower the Lagrangian, and may break no limit by much more than before."""
        weights = np.r_[1, self.multipliers]
        breach = self._breach(after[1:], units[1:]) - self._breach(before[1:], units[1:])
        return np.maximum((after - before) @ weights / np.linalg.norm(weights * units), breach)

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """With the Lagrangian as the first output, and a floor under the noise of a yes or no.

        On a limit p, such an outcome has the variance p (1 - p), even if all so far were no.
        """
        values, means = values.copy(), archive["fun"][..., 1:]
        values[..., 0] += (values[..., 1:] - np.nan_to_num(self.held())) @ self.multipliers
        # A mean of yeses and noes lies in [0, 1], and is whole when multiplied by its calls.
        counts = means * archive["calls"][:, None, None]
        is_share = (np.abs(counts - counts.round()) <= 1e-9) & (means >= 0) & (means <= 1)
        least = np.clip([self._low * (1 - self._low), self._high * (1 - self._high)], 0, 1).max(0)
        least = least * (is_share | np.isnan(means)).all((0, 1)) / self.settings.replications
        return replace(
            super().pairs(archive, values, last), least_noise=(self.multipliers**2 @ least, *least)
        )

    def level_to_beat(self, measured: Array, fitted: Array) -> Array:
        """None until the next calls, as the fit's first output is not the cost."""
        return np.full_like(measured, np.nan)

    def advise(self, fit: Fit, state: State, probes: Array, fresh: int) -> Advice:
        """While a limit holds x, more calls go to x: only they show its side free of bias.

        There is no forecast, as the fit's first output is not the cost.
        """
        advice = super().advise(fit, state, probes, fresh)  # this updates the multipliers
        return advice._replace(
            forecast=None, probe_share=TUNING.limit_probes if self.multipliers.any() else 1.0
        )

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """It also updates the multipliers. On a grid, it takes the best point nearby.

        Where a broken limit has no slope at x, the cost alone would lead further astray. Then x
        stays, or goes to a probe that breaks it less, whatever that costs.
        """
        if self._misses_limit(fit, -TUNING.clear):
            points = np.array([fit.view.x, *probes])
            trust.length, trust.level = 0.0, self.level_to_beat(trust.level, fit.level)
            return points[self._excess(fit, points).argmin()]
        target, multipliers = self._solve(fit, merit, trust)
        points = np.array([target, *self.region.neighbours(target)])
        of_cost = np.r_[1, -self.multipliers]  # the weights on the fitted outputs
        best = np.lexsort([fit.predict(points) @ of_cost, self._excess(fit, points)])[0]
        # The multipliers at most double, and stay finite where no point meets the limits.
        most = TUNING.largest_multiplier * norm(of_cost @ fit.slopes) / np.sqrt(fit.variation[1:])
        most = np.where(self.multipliers != 0, np.minimum(most, 2 * np.abs(self.multipliers)), most)
        self.multipliers = np.clip(multipliers, -most, most)
        return points[best]

    def _solve(self, fit: Fit, merit: Merit, trust: TrustRegion) -> tuple[Array, Array]:
        """The next iterate and its multipliers, by the method of multipliers on the quadratics."""
        view, slopes, level, multipliers = fit.view, fit.slopes[1:], fit.level[1:], self.multipliers
        bends = [self.merit(fit.only(k)) for k in self.outputs[1:]]
        # The limits are relaxed to what one step can reach, as Byrd and Omojokun do.
        newton = [((own.gradient @ own.axes) ** 2 / own.curvature).sum() for own in bends]
        reach = TUNING.normal_share * np.minimum(newton, trust.radius * norm(slopes)[:, 0])
        low, high = self.tightened(_outcomes(fit, view.x[None])[1][0])
        low, high = np.minimum(low, level + reach), np.maximum(high, level - reach)
        gradient = merit.gradient - multipliers @ slopes  # of the cost
        scale = max(merit.curvature.mean(), float(np.linalg.norm(gradient)) / trust.radius)
        penalty = TUNING.penalty * scale / ((slopes**2).sum(1) + TINY)
        # The active set: 1 for an outcome on its upper limit, -1 on its lower one, and else 0.
        sides = np.sign(np.where(multipliers != 0, multipliers, level - np.clip(level, low, high)))
        for _ in range(TUNING.passes_at_once):
            force = np.where(
                sides, multipliers + penalty * (level - np.where(sides > 0, high, low)), 0
            )
            # The merit already has the outcomes' curvature for the multipliers of the last fit.
            added = np.maximum(np.abs(multipliers) - np.abs(self.multipliers), 0)
            hessian = merit.hessian + (slopes.T * penalty * np.abs(sides)) @ slopes
            curvature, axes = np.linalg.eigh(
                hessian + np.tensordot(added, [b.hessian for b in bends], 1)
            )
            model = QuadraticModel(
                gradient + force @ slopes, axes, np.maximum(curvature, merit.curvature.min())
            )
            target = trust.minimize(model, view.x, view.frame, self.region, whole=False)
            shifted = level + slopes @ view.locate(target) + multipliers / penalty
            beyond = shifted - np.clip(shifted, low, high)
            # The multipliers are updated only once the active set has stopped changing.
            multipliers = penalty * beyond if (np.sign(beyond) == sides).all() else multipliers
            sides = np.sign(beyond)
        return trust.minimize(model, view.x, view.frame, self.region), multipliers * (sides != 0)

    def tightened(self, errors: Array) -> tuple[Array, Array]:
        """The limits less the margin for their confidence, which those that hold x share."""
        sharing = np.where(self._confidence > 0.5, max(1, int(np.sum(self.multipliers != 0))), 1)
        margin = np.minimum(
            ndtri(self._confidence ** (1 / sharing)) * errors, (self._high - self._low) / 2
        )
        return self._low + margin, self._high - margin

    def _excess(self, fit: Fit, points: Array) -> Array:
        """By how much each point breaks the tightened limits, in the first's standard errors."""
        means, errors = _outcomes(fit, points)
        return norm((means - np.clip(means, *self.tightened(errors))) / errors[0])[:, 0]

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Probes that suit a cost without noise may be too narrow to show the way to a limit."""
        if not self._misses_limit(fit, TUNING.clear):
            return super().report(fit.only(0), merit, state)
        outcomes = state.archive["fun"][-2 * TUNING.enough_pairs :, :, 1:]
        least, most = np.fmin.reduce(outcomes, (0, 1)), np.fmax.reduce(outcomes, (0, 1))
        is_lost = ((least == most) & ((most < self._low) | (least > self._high))).any()
        return ProbeReport(
            TUNING.wider, t_value=np.inf, is_lost=is_lost and self._misses_limit(fit, -TUNING.clear)
        )

    def _misses_limit(self, fit: Fit, room: float) -> bool:
        """Whether x is less than `room` standard errors inside a limit that shows no slope.

        For a negative `room`, x must be outside the limit by so many.
        """
        (means, errors), size = _outcomes(fit, fit.view.x[None]), fit.view.frame.dimension
        inside = np.minimum(means - self._low, self._high - means)[0] / errors[0]
        slopes = norm(fit.t_value(fit.slope_terms(np.eye(size)))[1:])[:, 0]
        return bool(((inside < room) & (slopes < size**0.5 + TUNING.clear / 2)).any())

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """It also says whether x meets the limits."""
        is_infeasible = self._breach(*_outcomes(fit, x[None]))[0] > TUNING.clear + 1
        return replace(super().assess(fit, x, has_signal), forecast=None).adding(
            infeasible=is_infeasible,
            unconfirmed=not is_infeasible and self._excess(fit, x[None])[0] > 1,
        )


def _outcomes(fit: Fit, points: Array) -> tuple[Array, Array]:
    """Their means and standard errors, each with shape (points, outcomes)."""
    errors = fit.stderr(fit.point_terms(points)).T * [block.understatement for block in fit.blocks]
    return fit.predict(points)[:, 1:], errors[:, 1:]
