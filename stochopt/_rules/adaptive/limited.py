"""The rule for an `OutcomeConstraint`. It fits the Lagrangian in place of the cost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import TINY, Array, norm
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Assessment
from ..rounds import CLEARLY, WIDER
from .fit import Fit
from .goals.base import QuadraticModel
from .lagrangian import Subproblem
from .pairs import Pairs
from .regression import FASTEST_CHANGE
from .rule import SURE_PAIRS, ModelRule

PROBE_SHARE = 0.6  # on a limit; only the calls at x tell free of bias on which side it lies
MOST_PULL = 1e6  # a limit's share in the Lagrangian's slope over the cost's, when none can be met
FEW_NEIGHBOURS = 24  # up to so many, theirs are tried too, which trade one variable for another


class LimitedRule(ModelRule):
    saved = (*ModelRule.saved, "multipliers")

    def __init__(self, settings: Settings, region: Region) -> None:
        self._limits = np.broadcast_to(
            np.asarray(settings.outcome_limits), (3, settings.row.outcomes)
        )
        self.multipliers = np.zeros(settings.row.outcomes)  # positive on an upper limit
        super().__init__(settings, region)

    def rank(self, values: Array) -> Array:
        return np.lexsort([values[:, 0], self._breach(values)])

    def _breach(self, values: Array, units: Array | float = 1.0) -> Array:
        outcomes = values[..., 1:]
        return norm((outcomes - np.clip(outcomes, *self._limits[:2])) / units)[..., 0]

    def _pairs(self, fun: Array) -> Pairs:
        fun[..., 0] += (fun[..., 1:] - np.nan_to_num(self._held())) @ self.multipliers
        return super()._pairs(fun)

    def _held(self) -> Array:
        low, high, _ = self._limits
        return np.select([self.multipliers > 0, self.multipliers < 0], [high, low], np.nan)

    def _least_noise(self) -> Array:
        """On its limit, a yes or no has a known variance, even if all so far were no."""
        means = self.archive["fun"][..., 1:]
        counts = means * self.archive["calls"][:, None, None]
        is_other = (np.abs(counts - counts.round()) > 1e-9) | (means < 0) | (means > 1)
        chances = np.clip(self._limits[:2], 0, 1)
        least = (chances * (1 - chances)).max(0) * ~is_other.any((0, 1))
        return np.r_[self.multipliers**2 @ least, least] / self.settings.replications

    def _worsening(self, level: Array) -> float:
        """A step is to lower the Lagrangian, and may break no limit by much more than before."""
        weights = np.r_[1, self.multipliers]
        deviation = np.hypot(self.units[0], np.linalg.norm(self.multipliers * self.units[1:]))
        breaches = self._breach(np.array([self.level, level]), self.units[1:])
        return max((level - self.level) @ weights / deviation, np.diff(breaches)[0] / 2)

    def _is_telling(self, point: Array) -> bool:
        return False

    def _expect(self, fit: Fit, taken_back: bool) -> None:
        """The fit's first output is not the cost, so the levels stay as they were measured."""
        if taken_back:  # they may have been a lucky draw
            self.level = np.full_like(self.level, np.nan)

    def _target(self, fit: Fit, model: QuadraticModel, probes: Array) -> Array:
        target = self._step(fit, model)
        self.pace.note_step(self.trust.length)
        self.probe_share = PROBE_SHARE if self.multipliers.any() else 1.0
        return target

    def _step(self, fit: Fit, model: QuadraticModel) -> Array:
        region, problem = self._chart.region, Subproblem(fit, self._limits, self.multipliers)
        if self._is_lost(fit, -CLEARLY):  # the cost alone would lead further astray
            self.trust.length = 0.0
            return fit.view.x
        target, multipliers = problem.solve(self._goal, model, self.trust, region)
        self._adopt(self._bounded(multipliers, fit))
        if not region.lattice:
            return target
        near = [target, *region.neighbours(target)]
        further = map(region.neighbours, near[1:] if len(near) <= FEW_NEIGHBOURS else [])
        points = np.array([*near, *(point for own in further for point in own)])
        return points[np.lexsort([problem.cost(points), problem.excess(points)])[0]]

    def _bounded(self, multipliers: Array, fit: Fit) -> Array:
        slopes = fit.coefficients[:, fit.view.terms.slopes]
        of_cost = np.linalg.norm(slopes[0] - self.multipliers @ slopes[1:])
        most = MOST_PULL * of_cost / np.sqrt(fit.swing[1:])
        most = np.where(self.multipliers != 0, np.minimum(most, 2 * np.abs(self.multipliers)), most)
        return np.clip(multipliers, -most, most)

    def _adopt(self, multipliers: Array) -> None:
        ratios = (np.abs(multipliers) + TINY) / (np.abs(self.multipliers) + TINY)
        if np.abs(np.log(ratios)).max() > np.log(FASTEST_CHANGE):  # the noise is another now
            self.model.forget(0)
        self.multipliers = multipliers

    def _choose_factor(
        self, fit: Fit, model: QuadraticModel, probes: Array, taken_back: bool
    ) -> float:
        factor = super()._choose_factor(fit.only(0), model, probes, taken_back)
        most = self.sizing.most_factor(model, self._position, self.pace.measured)
        if self._is_lost(fit, -CLEARLY) and self._is_constant():  # a plateau has an edge somewhere
            return WIDER
        # Probes that suit a cost without noise may be far too narrow to show the way to a limit.
        return max(factor, min(WIDER, most)) if self._is_lost(fit, CLEARLY) else factor

    def _is_lost(self, fit: Fit, room: float) -> bool:
        """Whether x is less than so many errors inside a limit whose slope the probes miss."""
        means, errors = Subproblem(fit, self._limits, self.multipliers).outcomes(fit.view.x[None])
        inside = np.minimum(means - self._limits[0], self._limits[1] - means)[0] / errors[0]
        size = fit.view.frame.dimension
        slopes = norm(fit.t_value(fit.slope_terms(np.eye(size)))[1:])[:, 0]
        return bool(((inside < room) & (slopes < size**0.5 + CLEARLY / 2)).any())

    def _is_constant(self) -> bool:
        """Whether a broken limit's outcome has hardly ever changed."""
        outcomes = self.archive["fun"][-2 * SURE_PAIRS :, :, 1:].reshape(-1, self.multipliers.size)
        usual = np.nanmedian(outcomes, axis=0)
        is_broken = usual != np.clip(usual, *self._limits[:2])
        return bool((is_broken & (np.mean(outcomes == usual, axis=0) > 0.95)).any())

    def screened(self) -> Array:
        """Beside the many equal calls at x, any probe of a cost without noise would seem rare."""
        cost = self.archive["fun"][..., 0]
        is_exact = np.sum(cost[:, 0] == cost[:, 1]) > len(cost) / 10
        return self.archive["fun"].copy() if is_exact else super().screened()

    def _assess(self, fit: Fit) -> Assessment:
        problem = Subproblem(fit, self._limits, self.multipliers)
        means, errors = problem.outcomes(self._position[None])
        found = replace(super()._assess(fit), forecast=None)
        if self._breach(np.c_[0, means], errors)[0] > CLEARLY + 1:
            return replace(found, words=found.words | {"infeasible"})
        is_short = problem.excess(self._position[None])[0] > 1
        return replace(found, words=found.words | {"unconfirmed"}) if is_short else found
