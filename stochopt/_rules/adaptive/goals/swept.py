"""The goals for more variables than a fit pays for. Their cost is linear in the variables."""

import numpy as np

from ...._common.arrays import TINY, Array
from ...archive import Archive
from ...averaging import TailAverage
from ...base import Assessment
from ..control import Chart, ProbeReport, State
from ..model import DiagonalFrame, sweeps
from ..tuning import TUNING
from .base import Advice, Goal
from .loss import Lowering
from .roots import Zeroing


class SweptGoal(Goal):
    """Stochastic approximation, with gains from running means over sweeps of the directions."""

    is_fitted = False

    def make_frame(self, reach: Array) -> DiagonalFrame:
        """Along the movable variables."""
        return DiagonalFrame(self.region.movable, reach)

    def make_archive(self) -> Archive:
        """It must hold two of the largest rounds. The rest helps to tell rare events."""
        least = max(2 * self.least_pairs, self.settings.round_size or 0) + 2
        capacity = min(TUNING.most_numbers // (16 * self.start.size), TUNING.capacity)
        return Archive(max(capacity, least), self.start.size, self.settings.outputs)

    def fit(self, state: State, values: Array, fresh: int) -> sweeps.SweepModel:
        """Update the running means with the `fresh` pairs.

        The model also gets some older ones, as a probe that is told late needs its centre's level.
        """
        return self.model.fit(
            self.pairs(state.archive, values, last=fresh + 2 * self.least_pairs),
            state.x,
            state.frame,
            fresh,
        )

    def assess(self, fit: sweeps.SweepModel, x: Array, has_signal: bool) -> Assessment:
        """It gives no errors, and tells only whether the probes have shown anything."""
        return Assessment.unknown(
            x, reason="with so many variables, or so few calls for each, no model is fitted"
        ).adding(no_signal=not (has_signal or self.needs_level))


class SweptLoss(Lowering, SweptGoal):
    """A Newton step along each probe's own direction, in widths that level the curvature."""

    saved, cached = ("settled",), (*Goal.cached, "heading")
    radii = (TUNING.first_radius, TUNING.largest_radius * TUNING.swept_pairs**0.5)

    def __init__(self, chart: Chart, outputs: Array) -> None:
        super().__init__(chart, outputs, size := chart.region.movable.size)
        self.model = sweeps.LineModel(size, getattr(self._directions, "period", size))
        self.least_pairs = 2 + min(TUNING.swept_pairs, max(2, TUNING.most_numbers // size))
        self.settled = 0.0  # grows while the slopes are lost in the noise, and lowers the gain
        self.heading = self._directions.take(0, 1)[0] / size**0.5  # of the last step; length 1

    def draw_offsets(self, state: State, count: int) -> Array:
        """Two pairs along the heading correct the last step, and show if probes are too wide."""
        along = state.frame.offsets(np.outer([1, 0.5] if count > 2 else [], self.heading))
        return np.concatenate([along, super().draw_offsets(state, count - len(along))])

    def advise(self, fit: sweeps.LineModel, state: State, probes: Array, fresh: int) -> Advice:
        """The gain falls once the slopes sink into the noise, and recovers when they rise."""
        deviation, share = fit.noise**0.5, fit.is_swept.sum() / state.frame.dimension
        # Rounds that are too small for the heading's pairs know only the noise at x.
        slope_noise = np.nan_to_num(fit.slope_noise, nan=fit.noise / 2)
        if fit.slope_power < TUNING.likely**2 * slope_noise:
            self.settled += 2 * share
        else:
            self.settled *= 1 - min(share, 1)
        # Steps along many probes add up in the steepest directions, as the last ones did.
        rises = np.fmax(
            abs(fit.heading_rise), abs(fit.rise) * np.where(fit.is_swept, 1, TUNING.flattest)
        )
        gain = 1 / (2 * (rises + deviation) + TINY) / (1 + self.settled) ** TUNING.gain_decay
        amounts = state.trust.shorten(np.nan_to_num(-gain * fit.slopes))
        target = self.region.nearest(state.x + state.frame.offsets(amounts @ fit.moves), state.x)
        if length := np.linalg.norm(step := state.frame.coordinates(target - state.x)):
            self.heading = step / length
        # The gain has so far been too low for the flattest variable, by its share of the rise.
        self.settled *= (diagonal := fit.diagonal.take()).min()
        if not fit.diagonal.pairs:  # only over a whole sweep are its regressors orthogonal
            state.drawn += -state.drawn % fit.diagonal.period
        return Advice(
            target=target,
            units=np.array([deviation]),
            report=self._report(fit, state),
            stretch=(diagonal**-0.5, None),  # so that all variables rise alike
        )

    def _report(self, fit: sweeps.LineModel, state: State) -> ProbeReport:
        """As wide as the misfit stays within the noise at x, or a small share of the slopes."""
        deviation, rise, slope = fit.noise**0.5, abs(fit.rise), fit.slope_power**0.5
        t_value = np.hypot(rise, max(fit.slope_power - fit.noise, 0) ** 0.5) / deviation * 2
        excess = fit.misfit**0.5 / np.hypot(TUNING.likely * deviation, TUNING.swept_misfit * slope)
        # The misfit of a cubic grows with the cube of the width.
        ideal = max(1 / np.cbrt(excess), TUNING.narrowest) if excess > 1 else TUNING.wider**2
        # Without noise, the probes are about as long as the step along each of them.
        signal = rise / max(deviation, slope / TUNING.sharpest)
        return ProbeReport(float(ideal), signal, t_value, self.saturation(state))


class SweptRoot(Zeroing, SweptGoal):
    """Robbins-Monro with a learnt gain for each variable. Equation i must belong to variable i."""

    saved, cached = ("reversals", "average"), (*Goal.cached, "last_step")
    least_pairs, radii = TUNING.early_pairs + 1, (TUNING.largest_radius,) * 2

    def __init__(self, chart: Chart, outputs: Array) -> None:
        super().__init__(chart, outputs, outputs.size)
        self.model = sweeps.DiagonalJacobian(outputs.size)
        self.average = TailAverage(self.start.shape)
        self.reversals, self.last_step = 0, np.zeros(outputs.size)

    def advise(
        self, fit: sweeps.DiagonalJacobian, state: State, probes: Array, fresh: int
    ) -> Advice:
        """The gain falls each time that the steps reverse, by Kesten's rule."""
        # The least-squares gain: noise and coupling between the outputs only make it smaller.
        gain = fit.response / (fit.variation + TINY) / state.frame.reach[self.outputs]
        step = np.nan_to_num(
            -(np.abs(gain) if self.settings.measure == "gradient" else gain) * fit.level
        )
        self.reversals, self.last_step = self.reversals + int(step @ self.last_step < 0), step
        ideal = np.sqrt(np.fmax(TUNING.root_signal / fit.signal, np.linalg.norm(step))) ** 0.5
        step = state.trust.shorten(step / (1 + self.reversals) ** TUNING.gain_decay)
        self.average.add(
            target := self.region.nearest(state.x + state.frame.offsets(step), state.x)
        )
        return Advice(
            target=target,
            units=np.sqrt(fit.noise + TUNING.variation_share * fit.variation) + TINY,
            report=ProbeReport(
                ideal=float(np.clip(ideal, 1 / TUNING.wider, TUNING.wider)),
                t_value=fit.signal * TUNING.clear,
            ),
            stretch=(1.0, None),  # the probes keep their shape
            probe_share=0.5,
        )

    def answer(self, state: State, rounds: int) -> Array:
        """Polyak and Ruppert's average, unless the run is under way, where it would lag."""
        has_settled = self.average.count and self.reversals >= rounds / 4
        return self.region.nearest(self.average.mean(), state.x) if has_settled else state.x
