"""The minimum of a cost under an `OutcomeConstraint`."""

from dataclasses import replace

import numpy as np

from ...._common.arrays import TINY, Array, norm
from ...archive import Archive
from ...base import Assessment
from ..control import Chart, ProbeReport, TrustRegion
from ..model import Fit, Pairs, PolynomialModel
from ..state import State
from ..tuning import TUNING
from .fitted import Merit
from .lagrangian import Subproblem
from .loss import Loss


class Limits(Loss):
    """The Lagrangian is fitted in place of the cost, and each outcome beside it."""

    saved, cached = ("multipliers",), (*Loss.cached, "fitted_multipliers")

    def __init__(self, chart: Chart, outputs: Array) -> None:
        super().__init__(chart, outputs)
        limits = np.asarray(self.settings.outcome_limits)
        self._limits = np.broadcast_to(limits, (len(limits), outputs.size - 1))
        # Positive on an upper limit; now, and at the last fit.
        self.multipliers = self.fitted_multipliers = np.zeros(outputs.size - 1)

    def held(self) -> Array:
        """By the sign of the multipliers."""
        return np.select([self.multipliers < 0, self.multipliers > 0], self._limits[:2], np.nan)

    def _breach(self, values: Array, units: Array | float = 1.0) -> Array:
        outcomes = values[..., 1:]
        return norm((outcomes - np.clip(outcomes, *self._limits[:2])) / units)[..., 0]

    def rank(self, values: Array) -> Array:
        """By the breach of the limits, then by the cost."""
        return np.lexsort([values[:, 0], self._breach(values)])

    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """A step is to lower the Lagrangian, and may break no limit by much more than before."""
        weights = np.r_[1, self.multipliers]
        breaches = self._breach(np.array([before, after]), units[1:])
        rise = (after - before) @ weights / np.linalg.norm(weights * units)
        return np.maximum(rise, np.diff(breaches)[0] / 2)

    def usable_values(self, archive: Archive) -> Array:
        """Beside the many equal calls at x, any probe of a cost without noise would seem rare."""
        cost = archive["fun"][..., 0]
        is_exact = np.sum(cost[:, 0] == cost[:, 1]) > len(cost) / TUNING.pairs_per_centre
        return archive["fun"].copy() if is_exact else super().usable_values(archive)

    def pairs(self, archive: Archive, values: Array, last: int = 0) -> Pairs:
        """On its limit, a yes or no has a known variance, even if all so far were no."""
        values, means = values.copy(), archive["fun"][..., 1:]
        values[..., 0] += (values[..., 1:] - np.nan_to_num(self.held())) @ self.multipliers
        counts = means * archive["calls"][:, None, None]
        is_other = (np.abs(counts - counts.round()) > 1e-9) | (means < 0) | (means > 1)
        chances = np.clip(self._limits[:2], 0, 1)
        least = (
            (chances * (1 - chances)).max(0) * ~is_other.any((0, 1)) / self.settings.replications
        )
        least_noise = (self.multipliers**2 @ least, *least)
        return replace(super().pairs(archive, values, last), least_noise=least_noise)

    def fit(self, model: PolynomialModel, state: State, values: Array, fresh: int) -> Fit:
        """Other multipliers give the Lagrangian another noise, which must be learnt anew."""
        ratios = (np.abs(self.multipliers) + TINY) / (np.abs(self.fitted_multipliers) + TINY)
        if np.abs(np.log(ratios)).max() > np.log(TUNING.fastest_change):
            model.forget(0)
        return super().fit(model, state, values, fresh)

    def level_to_beat(self, measured: Array, fit: Fit) -> Array:
        """None until the next calls, as the fit's first output is not the cost."""
        return np.full_like(measured, np.nan)

    def forecast(self, fit: Fit, x: Array) -> None:
        """None, for the same reason."""

    def probe_share(self, fit: Fit, merit: Merit, has_settled: bool) -> float:
        """Only the calls at x tell free of bias on which side of a limit it lies."""
        return TUNING.limit_probes if self.multipliers.any() else 1.0

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """It also updates the multipliers."""
        problem, region = Subproblem(fit, self._limits, self.multipliers), self.region
        self.fitted_multipliers, trust.length = self.multipliers, 0.0
        if self._misses_limit(fit, -TUNING.clear):  # the cost alone would lead further astray
            return fit.view.x
        bends = [self.merit(fit.only(k)) for k in self.outputs[1:]]
        target, multipliers = problem.solve(merit, [*bends], trust, region)
        # They at most double, and stay finite where no point meets the limits.
        of_cost = np.linalg.norm(fit.slopes[0] - self.multipliers @ fit.slopes[1:])
        most = TUNING.largest_multiplier * of_cost / np.sqrt(fit.variation[1:])
        most = np.where(self.multipliers != 0, np.minimum(most, 2 * np.abs(self.multipliers)), most)
        self.multipliers = np.clip(multipliers, -most, most)
        near = [target, *region.neighbours(target)]
        if len(near) <= 2 * TUNING.trial_pairs + 1:  # theirs trade one whole variable for another
            near += [point for own in near[1:] for point in region.neighbours(own)]
        points = np.array(near)
        return points[np.lexsort([problem.cost(points), problem.excess(points)])[0]]

    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """Probes that suit a cost without noise may be too narrow to show the way to a limit."""
        report = super().report(fit.only(0), merit, state)
        if not self._misses_limit(fit, TUNING.clear):
            return report
        outcomes = state.archive["fun"][-2 * TUNING.enough_pairs :, :, 1:]
        usual = np.nanmedian(outcomes, axis=(0, 1))
        is_flat = np.mean(outcomes == usual, axis=(0, 1)) > TUNING.bulk_share
        is_lost = (is_flat & (usual != np.clip(usual, *self._limits[:2]))).any()
        return ProbeReport(
            TUNING.wider, t_value=np.inf, is_lost=is_lost and self._misses_limit(fit, -TUNING.clear)
        )

    def _misses_limit(self, fit: Fit, room: float) -> bool:
        """Whether x is less than so many errors inside a limit whose slope the probes miss."""
        means, errors = Subproblem(fit, self._limits, self.multipliers).outcomes(fit.view.x[None])
        inside = np.minimum(means - self._limits[0], self._limits[1] - means)[0] / errors[0]
        size = fit.view.frame.dimension
        slopes = norm(fit.t_value(fit.slope_terms(np.eye(size)))[1:])[:, 0]
        return bool(((inside < room) & (slopes < size**0.5 + TUNING.clear / 2)).any())

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """It also says whether x meets the limits."""
        problem = Subproblem(fit, self._limits, self.multipliers)
        means, errors = problem.outcomes(x[None])
        found = replace(super().assess(fit, x, has_signal), forecast=None)
        if self._breach(np.c_[0, means], errors)[0] > TUNING.clear + 1:
            return replace(found, words=found.words | {"infeasible"})
        is_short = problem.excess(x[None])[0] > 1
        return replace(found, words=found.words | {"unconfirmed"}) if is_short else found
