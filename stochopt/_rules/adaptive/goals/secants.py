"""The opening for residuals: Gauss-Newton steps of one call each.

The Jacobian interpolates the latest calls, as in DFO-LS (Cartis, Fiala, Marteau and Roberts, 2019).
That needs neither mirrored probes nor repeats, and serves until the steps sink into the noise.
"""

import numpy as np

from ...._common.arrays import TINY, Array, norm
from ...base import Measured, Probes
from ..control import QuadraticModel, State
from ..tuning import TUNING
from .base import Goal, Opening

FINEST = 1e-7  # of a unit; about the root of float64's precision, as for any forward difference


class SecantSearch(Opening):
    """Lengths of steps are in `units`: each variable's own size, if x0 shows one."""

    growing = ("queue",)

    def __init__(self, goal: Goal, state: State) -> None:
        super().__init__(goal, state)
        settings, self.queue = goal.settings, goal.region.movable  # the columns to be measured
        self.is_over |= bool(settings.round_size) or len(self.queue) > TUNING.largest_secant
        self._least_room = TUNING.fewest_rounds * (len(self.queue) + 2)  # Jacobians
        sizes = np.where((state.x != 0) & (settings.x_scale is None), np.abs(state.x), np.inf)
        self.units, self.target = np.minimum(sizes, 2 * settings.scale), state.x
        self.spacing = TUNING.first_secant * self.units  # of the differences
        # The Jacobian, and for each variable a point at which it gives the measured residuals.
        size = state.x.size * (not self.is_over)
        self.jacobian, self.points = np.zeros((goal.outputs.size, size)), np.zeros((size, size))
        self.noise = self.first_size = np.nan  # lengths: of a call's noise; of the first residuals
        self.predicted, self.misses = 0.0, 0  # the fall of the sum of squares; poor steps in a row
        self.is_fresh = False  # whether the columns were measured at x
        # Should the fit have to start alone, a small start is still likely to be in its own unit.
        self.reach = np.minimum(
            self.reach, np.where(self.units < settings.scale / TUNING.vague, self.units, np.inf)
        )

    def ask(self, state: State, pairs: int) -> Probes:
        """A difference for each column that is due, and x again for the noise; or else a step."""
        if not len(self.queue):
            return self.target[None], 0
        x, box = state.x, self._settings.box
        signs = np.where(box.high - x >= np.minimum(self.spacing, x - box.low), 1, -1)
        points = box.clip(x + np.diag(signs * self.spacing)[self.queue])
        return np.r_[points, np.tile(x, (1 + np.isnan(self.noise), 1))], 0

    def tell(self, measured: Measured, state: State) -> None:
        """Take the differences or the step, and plan the next."""
        points, values = measured.points, measured.values[:, self._goal.outputs]
        if np.ptp(1 * np.isnan(values), axis=1).any():  # only a fit can fill gaps
            self.is_finished = True
        else:
            (self._take_columns if len(self.queue) else self._take_step)(points, values, state)
        if not (len(self.queue) or self.is_finished):
            self._plan_step(state, measured.last)

    def _plan_step(self, state: State, is_last: bool) -> None:
        """It hands over once a step on fresh columns would change the residuals by only noise."""
        self.target, self.predicted = self._levenberg_marquardt(state)
        move, effects = self.target - state.x, norm(self.jacobian.T)[:, 0] + TINY
        is_short = not np.abs(move / self.units).max() > FINEST * TUNING.first_secant
        is_slight = is_short or np.linalg.norm(self.jacobian @ move) <= self.noise
        self.is_finished, margin = bool(is_slight and self.is_fresh), TUNING.strong * self.noise
        if is_last and not self.misses:  # there is no call left to check it by
            state.x = self.target
        if (is_slight or self.misses > TUNING.secant_misses) and not self.is_fresh:
            shortest, self.queue = TUNING.clear * margin / effects, self._goal.region.movable
            self.spacing = np.clip(shortest, FINEST * self.units, TUNING.first_secant * self.units)
        # A yes or no can pass for free of noise, but then it cannot fall far.
        self.has_gained = bool(np.linalg.norm(self.level) < self.first_size - margin)
        if self.is_finished and (self.has_gained or (len(self.level) > len(move) and not margin)):
            self.reach = np.clip(margin / effects, TUNING.dormant * self.units, self.units / 2)

    def _levenberg_marquardt(self, state: State) -> tuple[Array, float]:
        """The target, and the fall of the sum of squares that it promises."""
        x, box, frame = state.x, self._settings.box, self._goal.make_frame(self.units)
        jacobian = self.jacobian @ frame.shape
        # Rows of zeros give a full set of axes, even with fewer residuals than variables.
        _, strengths, rows = np.linalg.svd(np.r_[jacobian, 0 * frame.shape], full_matrices=False)
        model = QuadraticModel(
            gradient=self.level @ jacobian,
            axes=rows.T,
            curvature=strengths**2 + (FINEST * strengths.max()) ** 2 + TINY,
        )
        state.trust.radius = state.trust.radius if state.trust.length else 0.5  # at first, in units
        target = state.trust.minimize(model, x, frame, self._goal.region)
        # A model often degenerates on a bound, so noise must not carry x there.
        target = np.clip(target, (x + box.low) / 2, (x + box.high) / 2) if self.noise else target
        return target, 2 * model.fall(frame.coordinates(target - x))

    def _take_columns(self, points: Array, values: Array, state: State) -> None:
        """A column that fails is tried again with a shorter move, and a faint one with a longer."""
        queue, count = self.queue, len(self.queue)
        first, second = values[count], values[count + 1] if np.isnan(self.noise) else self.level
        # So few repeats often show too little noise, so the largest counts.
        self.noise = np.fmax(self.noise, np.linalg.norm(first - second) / np.sqrt(2))
        self.level = np.where(np.isnan(first), second, (first + second) / 2)
        self.first_size = np.fmax(self.first_size, size := np.linalg.norm(self.level))
        changes, self.points[queue] = values[:count] - self.level, points[:count]
        self.jacobian[:, queue] = np.nan_to_num(changes.T / (points[:count] - state.x).sum(1))
        effects, spacing = norm(self.jacobian.T)[:, 0] * self.spacing, self.spacing[queue]
        is_blind, is_failed = effects.max() <= TUNING.strong * self.noise, np.isnan(changes).any(1)
        is_faint = is_blind | (effects[queue] <= TUNING.clear * self.noise + 1e-13 * size)
        most = self._settings.scale[queue] * (
            TUNING.widest if is_blind else 1 / TUNING.scale_factor
        )
        longer = is_faint & ~is_failed & (spacing < most)
        shorter = is_failed & (spacing > FINEST * self.units[queue])
        self.spacing[queue] = np.maximum(
            spacing * TUNING.scale_factor ** (1.0 * longer - shorter),
            TUNING.first_secant * self.units[queue] * is_blind,
        )
        self.units = np.maximum(self.units, self.spacing)
        self.queue, self.misses, self.is_fresh = queue[longer | shorter], 0, True
        is_noisy = not self.first_size > TUNING.strong * self.noise
        self.has_gained &= not is_noisy
        self.is_finished = is_noisy or bool(is_blind and not len(self.queue))

    def _take_step(self, points: Array, values: Array, state: State) -> None:
        """Move if it is lower there, and adapt the radius by the ratio of the falls."""
        x, residuals, trust = points[0], values[0], state.trust
        fall = self.level @ self.level - residuals @ residuals
        length = float(np.linalg.norm((x - state.x) / self.units))
        if length and np.linalg.norm(residuals) < TUNING.vague * np.linalg.norm(self.level):
            self._interpolate(x, residuals, state, fall > 0)
        self.misses = 0 if fall > TUNING.poor_ratio * self.predicted else self.misses + 1
        if self.misses:  # the first has mended the Jacobian, so it gets another try
            trust.radius = max(min(trust.radius, length) / min(self.misses, 2), FINEST**2)
        elif fall > TUNING.good_ratio * self.predicted:
            # No variable moves by more than its own size: beyond its 0 there is often a plateau.
            trust.radius = min(max(trust.radius, 2 * length), 1)
        if fall > 0:
            state.x, self.level, self.is_fresh = x, residuals, False
            self.units = np.maximum(self.units, np.abs(x))

    def _interpolate(self, x: Array, residuals: Array, state: State, is_lower: bool) -> None:
        """Take in a call. It replaces the point that is furthest, or that it most stands in for."""
        movable, move = self._goal.region.movable, (x - state.x) / self.units
        offsets = (self.points[movable] - state.x) / self.units
        slopes = np.linalg.pinv(offsets)  # of the points' Lagrange polynomials, as columns
        distances = np.maximum(norm(offsets - move * is_lower)[:, 0] / state.trust.radius, 1)
        k = np.argmax(np.abs(move @ slopes) * (distances**2) ** 2)
        miss = residuals - self.level - self.jacobian @ (x - state.x)
        change = np.outer(miss, slopes[:, k] / self.units) / (move @ slopes[:, k])
        self.jacobian = self.jacobian + np.nan_to_num(change, posinf=0, neginf=0)
        self.points[movable[k]] = state.x if is_lower else x
