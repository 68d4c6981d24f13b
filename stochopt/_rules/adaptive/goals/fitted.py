"""What the goals with a polynomial model share."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...._common.arrays import TINY, Array
from ...base import Assessment
from ..control import Chart, ProbeReport, QuadraticModel, TrustRegion, whitening
from ..inference import errors, symptoms
from ..inference.equations import Equations
from ..model import Fit, Frame, PolynomialModel, Terms
from ..state import State
from ..tuning import TUNING
from .base import Advice, Goal


@dataclass(frozen=True)
class Merit(QuadraticModel):
    """The quadratic of a goal's merit, with how it looks to the probes. Arrays go by its axes."""

    secant_curvature: Array  # over a probe length; the probes narrow where it is high
    signal_to_noise: Array  # of one probe
    t_value: float  # the mean signal over its standard error, by all the data

    @property
    def signal(self) -> float:
        """The mean `signal_to_noise` over the axes."""
        return float(self.signal_to_noise.mean())


class FittedGoal(Goal):
    """`order` is the degree of the Taylor polynomial of the outputs that the goal needs."""

    order: int
    cached: tuple[str, ...] = (*Goal.cached, "length_contrast")

    def __init__(self, chart: Chart, outputs: Array) -> None:
        dimension = chart.region.tangent(chart.first_scale).shape[1]
        super().__init__(chart, outputs, dimension)
        fewest = min(max(dimension, 2), TUNING.early_pairs)
        self.least_pairs = max(fewest, int(TUNING.pairs_per_variable * dimension))
        self.length_contrast = 0.0  # from 0 for sweeps of one length to 1

    @abstractmethod
    def merit(self, fit: Fit) -> Merit:
        """Its minimum is the solution."""

    @abstractmethod
    def equations(self, fit: Fit) -> Equations:
        """Those that the solution meets."""

    @abstractmethod
    def report(self, fit: Fit, merit: Merit, state: State) -> ProbeReport:
        """On the width of the probes. It may also set `length_contrast`."""

    def units(self, fit: Fit) -> Array:
        """The deviation by which to judge a change of each output."""
        return np.sqrt(fit.noise)

    def probe_share(self, fit: Fit, merit: Merit, has_settled: bool) -> float:
        """Of the next calls."""
        return 1.0

    def step(self, fit: Fit, merit: Merit, trust: TrustRegion, probes: Array) -> Array:
        """To the minimum of the merit. At a saddle or a peak, which has no slope, to a probe."""
        target = trust.minimize(merit, fit.view.x, fit.view.frame, self.region)
        if trust.length < TUNING.settled_step and len(probes := probes[: 2 * TUNING.trial_pairs]):
            moves = probes - fit.view.x
            change = self.worsening(fit.level, fit.predict(probes), moves, self.units(fit))
            if change.min() < -TUNING.clear and self.region.allows(probes[change.argmin()]):
                return probes[change.argmin()]
        return target

    def forecast(self, fit: Fit, x: Array) -> Array | None:
        """Of the outputs. A step may end beyond the probes, where higher terms mean nothing."""
        return fit.predict(x[None], self.order)[0]

    def make_frame(self, reach: Array) -> Frame:
        """Within any linear equalities."""
        return Frame(self.region.tangent(reach), reach)

    def make_model(self, frame: Frame) -> PolynomialModel:
        """Of this goal's `order`."""
        is_coordinatewise = self.settings.method == "fdsa"
        terms = Terms(self.settings.x0.size, frame.dimension, is_coordinatewise, self.order)
        return PolynomialModel(terms, self.outputs.size)

    def fit(self, model: PolynomialModel, state: State, values: Array, fresh: int) -> Fit:
        """To the pairs near x."""
        assert isinstance(state.frame, Frame)
        return model.fit(self.pairs(state.archive, values), state.x, state.frame, fresh)

    def advise(self, fit: Fit, state: State, probes: Array, fresh: int) -> Advice:
        """Newton's step, and probes that are reshaped towards the contours of the merit."""
        merit = self.merit(fit)
        target = self.step(fit, merit, state.trust, probes)
        curvature, axes = merit.secant_curvature, merit.axes
        if self.settings.method == "fdsa":  # each probe must move one variable
            curvature, axes = axes**2 @ curvature, np.eye(len(axes))
        return Advice(
            target=target,
            units=self.units(fit),
            report=self.report(fit, merit, state),
            stretch=(whitening(curvature, (fresh - 1) / len(axes)), axes),
            forecast=self.forecast(fit, target),
            probe_share=self.probe_share(fit, merit, state.pace.settled > 1),
        )

    def draw_offsets(self, state: State, count: int) -> Array:
        """Sweeps of unequal length tell a slope from a cubic. The first ones are equal.

        With common random numbers short ones may be no noisier, which only trying can show.
        """
        progress = state.pace.measured / TUNING.contrast_from
        shortest = TUNING.shortest_sweep ** (self.length_contrast * min(1, progress) ** 2)
        if state.is_survey:  # with no calls at x, nothing else tells the level from the rise
            shortest = TUNING.shortest_sweep
        if self.settings.shares_seeds:
            shortest = TUNING.shortest_shared_sweep ** min(1, 2 * progress) ** 2
        sweeps = (state.drawn + np.arange(count)) // state.frame.dimension
        powers = np.take(
            [0, 1, 0.5, 1] if self.settings.shares_seeds else [0, 0.5, 0, 1], sweeps, mode="wrap"
        )
        return super().draw_offsets(state, count) * shortest ** powers[:, None]

    def least_errors(self, fit: Fit, x: Array) -> Array:
        """By the noise model alone, and 0 on a limit."""
        normals = self.region.active_normals(x)
        return errors.least_errors(fit, self.equations(fit)) * (normals is None or not len(normals))

    def errors(self, fit: Fit, x: Array) -> Assessment:
        """Of x, once the calls have shown a signal."""
        return errors.standard_errors(fit, self.equations(fit), self.region, x)

    def assess(self, fit: Fit, x: Array, has_signal: bool) -> Assessment:
        """With a forecast of the final calls, which puts the fit to the test."""
        if has_signal or not symptoms.sees_nothing(fit, self.merit(fit).t_value):
            found = self._unless_cramped(self.errors(fit, x), fit)
        else:
            found = Assessment(np.full(x.size, np.nan), frozenset(["no_signal"]))
        drifts = "not_smooth" not in found.words and symptoms.level_drifts(fit)
        rows = fit.predict(x[None])[0], fit.stderr(fit.point_terms(x[None]))[:, 0], fit.noise**0.5
        forecast = np.full((len(rows), self.settings.outputs), np.nan)
        forecast[:, self.outputs] = rows
        return replace(
            found, words=found.words | {"drift"} if drifts else found.words, forecast=forecast
        )

    def _unless_cramped(self, found: Assessment, fit: Fit) -> Assessment:
        """Probes that may not widen show a faint curvature only when noise has added to it."""
        frame = fit.view.frame
        is_held = (frame.reach > self.settings.most_width / 2) & (found.errors != 0)
        if found.reason or not is_held.any():
            return found
        own = self.equations(fit)
        is_faint = own.strength < TUNING.clear * own.strength_error
        is_faint |= self.order > 1 and self.merit(fit).t_value < 2 * TUNING.clear
        if not (np.abs(frame.axes[is_held] @ own.axes[:, is_faint]) > TUNING.flat_share).any():
            return found
        reason = "max_step keeps the probes too narrow for the noise; raise it or the budget"
        return Assessment(found.errors * np.nan, reason=reason)


def lifted(curvature: Array, share: float) -> Array:
    """With none below this share of the mean."""
    return np.maximum(curvature, share * curvature.mean()) + TINY
