"""What the goals with a polynomial model share."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...._common.arrays import TINY, Array
from ...base import Assessment
from ..control import Chart, ProbeReport, QuadraticModel, State, TrustRegion, whitening, width
from ..inference import errors, symptoms
from ..model import Fit, Frame, PolynomialModel, Terms
from ..tuning import TUNING
from .base import Advice, Goal


@dataclass(frozen=True)
class Merit(QuadraticModel):
    """The quadratic of a goal's merit, with how it looks to the probes. Arrays go by its axes."""

    secant_curvature: Array  # over a probe length; the probes narrow where it is high
    signal_to_noise: Array  # of one probe
    t_value: float  # the mean signal over its standard error, by all the data


class FittedGoal(Goal):
    """`order` is the degree of the Taylor polynomial of the outputs that the goal needs."""

    order: int
    cached: tuple[str, ...] = (*Goal.cached, "length_contrast")
    length_contrast = 0.0  # from 0 for sweeps of one length to 1
    settled_probes = 1.0  # the share of the calls that go to probes once the steps have settled

    def __init__(self, chart: Chart, outputs: Array) -> None:
        super().__init__(
            chart, outputs, dimension := chart.region.tangent(chart.first_scale).shape[1]
        )
        self.model = PolynomialModel(
            Terms(self.start.size, dimension, self.settings.method == "fdsa", self.order),
            outputs.size,
            shows_diagonal=self.settings.rule == "adaptive" and not self.settings.shares_seeds,
        )
        self.least_pairs = max(
            2, min(dimension, TUNING.early_pairs), int(TUNING.pairs_per_variable * dimension)
        )

    @abstractmethod
    def merit(self, fit: Fit) -> Merit:
        """Its minimum is the solution."""

    @abstractmethod
    def equations(self, fit: Fit) -> errors.Equations:
        """Those that the solution meets."""

    @abstractmethod
    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """On the width of the probes. It may also set `length_contrast`."""

    def units(self, fit: Fit) -> Array:
        """The deviation by which to judge a change of each output."""
        return np.concatenate(
            [min(b.noise, b.sample.most_noise) ** 0.5 * b.sample.units for b in fit.blocks]
        )

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """To the minimum of the merit. At a saddle or a peak, which has no slope, to a probe."""
        target = trust.minimize(merit, fit.view.x, fit.view.frame, self.region)
        if trust.length < TUNING.settled_step and len(probes := probes[: 2 * TUNING.trial_pairs]):
            change = self.worsening(
                fit.level, fit.predict(probes), probes - fit.view.x, self.units(fit)
            )
            if change.min() < -TUNING.clear and self.region.allows(best := probes[change.argmin()]):
                target, trust.length = best, 1.0
        return target

    def make_frame(self, reach: Array) -> Frame:
        """Within any linear equalities."""
        return Frame(self.region.tangent(reach), reach)

    def advise(self, fit: Fit, state: State, probes: Array, fresh: int) -> Advice:
        """Newton's step, and probes that are reshaped towards the contours of the merit."""
        target = self.step(fit, merit := self.merit(fit), state.trust, probes)
        curvature, axes = merit.secant_curvature, merit.axes
        if self.settings.method == "fdsa":  # each probe must move one variable
            curvature, axes = axes**2 @ curvature, np.eye(len(axes))
        report = self.report(fit, merit, state)
        # Curvatures that are all noise would send the shape on a random walk.
        sweeps = 0 if report.is_blind(state.has_signal) else (fresh - 1) / len(axes)
        return Advice(
            target=target,
            units=self.units(fit),
            report=report,
            stretch=(whitening(curvature, sweeps), axes),
            # A step may end beyond the probes, where higher terms mean nothing.
            forecast=fit.predict(target[None], self.order)[0],
            probe_share=self.settled_probes if state.pace.settled > 1 else 1.0,
        )

    def draw_offsets(self, state: State, count: int) -> Array:
        """Sweeps of unequal length tell a slope from a cubic. The first ones are equal."""
        progress = state.pace.measured / TUNING.contrast_from
        if self.settings.shares_seeds:  # short ones may be no noisier, which only trying can show
            shortest = TUNING.shortest_shared_sweep ** min(1, 2 * progress) ** 2
            lengths = [1, shortest, shortest**0.5, shortest]
        else:
            # With no calls at x, as in a survey, nothing else tells the level from the rise.
            shortest = TUNING.shortest_sweep ** (
                state.is_survey or self.length_contrast * min(1, progress) ** 2
            )
            lengths = [1, shortest**0.5, self._longest_sweep(state), shortest]
        return np.take(
            lengths, np.c_[state.drawn : state.drawn + count] // state.frame.dimension, mode="wrap"
        ) * super().draw_offsets(state, count)

    def _longest_sweep(self, state: State) -> float:
        """Only probes beyond the usual ones can show that a settled quadratic holds further out."""
        return (
            min(2, width.headroom(self.settings, state.x, state.widths, is_blind=False, calls=0))
            ** (1 - self.length_contrast)
            if self.order > 1 and state.pace.settled and np.isinf(self.settings.most_width).all()
            else 1.0
        )

    def held(self) -> Array:
        """For each further output, the limit on it that holds x, or NaN."""
        return np.empty(0)

    def errors(self, fit: Fit, x: Array) -> Assessment:
        """Of x, once the calls have shown a signal."""
        return errors.standard_errors(fit, self.equations(fit), self.region, x, self.held())

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """With a forecast of the final calls, which puts the fit to the test."""
        is_blind = not has_signal and symptoms.sees_nothing(fit, self.merit(fit).t_value)
        found = Assessment.unknown(x, "no_signal") if is_blind else self.errors(fit, x)
        if not (is_blind or found.reason) and self._is_cramped(fit, found):
            reason = "max_step keeps the probes too narrow for the noise; raise it or the budget"
            found = Assessment.unknown(x, reason=reason)
        rows = fit.predict(x[None])[0], fit.stderr(fit.point_terms(x[None]))[:, 0], fit.noise**0.5
        return replace(found, forecast=self.as_measured(np.array(rows))).adding(
            drift="not_smooth" not in found.words and symptoms.level_drifts(fit)
        )

    def _is_cramped(self, fit: Fit, found: Assessment) -> bool:
        """Probes that may not widen show a faint curvature only when noise has added to it."""
        frame, own = fit.view.frame, self.equations(fit)
        is_held = (frame.reach > self.settings.most_width / 2) & (found.errors != 0)
        is_faint = (own.strength < TUNING.clear * own.strength_error) | (
            self.order > 1 and self.merit(fit).t_value < 2 * TUNING.clear
        )
        return bool((np.abs(frame.axes[is_held] @ own.axes[:, is_faint]) > TUNING.flat_share).any())


def lifted(curvature: Array, share: float) -> Array:
    """With none below this share of the mean."""
    return np.maximum(curvature, share * curvature.mean()) + TINY
