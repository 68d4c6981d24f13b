"""The loop: measure, review the last step, fit, step, and resize the probes."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._common.arrays import Array, finite_mean
from ..._common.threads import quiet_algebra
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Assessment, Measured, Probes, Rule
from .control import SMALLEST_ROUND, Pace, ProbeReport, State, TrustRegion, width
from .goals import Goal, make_goal
from .tuning import TUNING


class AdaptiveRule(Rule):
    """One local search without gains. docs/adaptive.md derives it."""

    waits = False
    widths: Array  # how far a typical probe moves each of the user's variables
    saved: tuple[str, ...] = (*Rule.saved, "widths", "has_model")
    cached: tuple[str, ...] = ("opening",)
    inline: tuple[str, ...] = ("state", "goal")
    failing_by_chance = 0.0  # the share of a round's probes that may fail whatever their width
    _passed: Assessment | None = None  # the one that met `tol`, until x moves on
    _forecast: Array | None = None  # of the fitted outputs at x, if a fit has just chosen it

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.begin(self.x)

    def begin(self, x: Array, widths: Array | None = None, drawn: int = 0) -> None:
        """Search from `x`, knowing only the `widths`. Without those, an opening finds them."""
        self.goal, self.state = self.new_search(x, drawn)
        self.has_model = self.judges_accuracy = self.goal.is_fitted
        first = self.goal.chart.first_scale * width.first_length(self.state.frame.dimension)
        self._set_reach(first if widths is None else self._reach(x, widths))
        self.opening = self.goal.opening(self.goal, self.state)
        self.opening.is_over |= widths is not None

    def new_search(self, x: Array, drawn: int = 0) -> tuple[Goal, State]:
        """One that knows nothing yet."""
        goal = make_goal(self.settings, self.region)
        goal.start, frame = goal.chart.forward(x), goal.make_frame(goal.chart.first_scale)
        trust = TrustRegion(goal.start, goal.outputs.size, *goal.radii)
        pace = Pace(self.settings, frame.dimension, goal.model.size, goal.fewest_rounds)
        return goal, State(goal.start, frame, trust, pace, goal.make_archive(), drawn)

    def _reach(self, x: Array, widths: Array) -> Array:
        return widths / self.goal.chart.stretch(x) * self.state.frame.dimension**0.5

    def _set_reach(self, reach: Array) -> None:
        """Start with a new frame and a new trust region."""
        self.state.frame = self.goal.make_frame(np.where(reach > 0, reach, 1))
        self.state.trust = TrustRegion(self.state.x, self.goal.outputs.size, *self.goal.radii)
        width.resize(self.state.frame, 1.0, self.goal.settings, self.state.x)
        self._publish()

    def _publish(self) -> None:
        """Bring `x` and `widths`, which are in the user's variables, up to date."""
        self.x = self.goal.chart.back(self.state.x)
        self.widths = self.state.widths * self.goal.chart.stretch(self.x)

    def needs(self) -> int:
        """Only the first round must measure the noise, and a last one may be a single pair."""
        return 2 * (1 if self.state.drawn or self.nit else SMALLEST_ROUND)

    def ask(self, room: int) -> Probes:
        """Mirrored probes around x, and calls at x."""
        self.state.pace.note_room(room)
        with quiet_algebra():
            probes = None if self.opening.is_over else self.opening.next_round(self.state, room)
            points, paired = probes or self._next_round(room)
        return self.goal.chart.back(points), paired

    def _next_round(self, room: int) -> Probes:
        self._close_opening()
        state, goal = self.state, self.goal
        self.repeats = state.pace.repeats(room)
        pairs, centres = state.pace.wanted(goal.least_pairs, self.repeats, state.archive.errors > 0)
        pairs, centres = state.pace.afford(pairs, centres, room // self.repeats)
        # Only repeats could tell ripples from noise, so a survey has none.
        if not (pairs or goal.needs_level) or state.is_survey:
            pairs, centres = pairs + centres, 0
        singles = state.pace.single_calls(pairs, centres, room) * (self.repeats == 1)
        return goal.lay_out(state, pairs, 2 * centres + singles)

    def tell(self, measured: Measured) -> bool:
        """Learn from a round, or from any pairs that are complete."""
        self.nit, self._passed, self._forecast = self.nit + 1, None, None
        with quiet_algebra():
            (self._learn if self.opening.is_over else self._open)(self._store(measured))
        self._publish()
        self.mark_diverged(np.abs(self.x).max() > self.runaway)
        return True

    def _store(self, measured: Measured) -> Measured:
        """Give the round back in the chart's coordinates, with NaN for values that are ignored."""
        points, values, paired, calls, _, variances = measured
        if len(values) % 2:  # a lone call is stored with a partner that failed
            points, values = np.r_[points, points[-1:]], np.r_[values, np.nan * values[-1:]]
            variances = None if variances is None else np.r_[variances, variances[-1:]]
        archive, is_probe = self.state.archive, np.arange(0, len(values), 2) < paired
        stored = archive.add_pairs(
            points, values, calls, is_probe & self.settings.shares_seeds, variances
        )
        total, count = 2 * int(np.broadcast_to(calls, len(is_probe)).sum()), int(stored.sum())
        self.state.pace.count(total // self.settings.replications, count)
        if self.opening.is_over:
            self._usable, values = self.goal.usable_values(archive), values.copy()
            if 0 < count <= archive.rows:
                values[stored.repeat(2)] = self._usable[-count:].reshape(2 * count, -1)
        return measured._replace(points=self.goal.chart.forward(points), values=values)

    def _open(self, measured: Measured) -> None:
        self.opening.tell(measured, self.state)
        self.opening.is_awaited, self.latest = False, np.full((1, self.settings.outputs), np.nan)
        self.latest[0, self.goal.outputs] = self.opening.level
        if self.opening.is_finished or measured.last:
            self._close_opening()

    def _close_opening(self) -> None:
        if not self.opening.is_over:
            self.opening.is_over, self.state.pace.fresh = True, 0
            self.goal.start = self.state.x if self.opening.has_gained else self.goal.start
            self._set_reach(self.opening.reach)

    def _learn(self, measured: Measured) -> None:
        state, taken_back = self.state, self._review_step(measured)
        probes, report = measured.values[: measured.paired, self.goal.outputs], ProbeReport()
        failed = np.isnan(probes).any(1).sum() / max(len(probes), 1)
        failed = failed if failed > self.failing_by_chance else 0.0
        if state.pace.fresh and failed <= 2 * TUNING.failing:
            if (
                len(probes)
                and (np.fmax.reduce(measured.values) == np.fmin.reduce(measured.values)).all()
            ):
                report = ProbeReport(is_lost=True)
            elif taken_back or measured.last or state.pace.fit_is_due():
                report = self._fit_and_step(measured, taken_back)
        self._resize(report, 0 if taken_back else state.trust.length, len(probes) // 2, failed)

    def _review_step(self, measured: Measured) -> bool:
        """By the latest calls at x. True if the last step is taken back."""
        state, trust, goal = self.state, self.state.trust, self.goal
        if not len(latest := goal.values_at_centre(measured, state)):
            return False
        self.latest, level = (
            goal.as_measured(own := latest[:, goal.outputs], latest),
            finite_mean(own),
        )
        # Noise may grow with the values, so a spread that is slight beside their change is usual.
        usual = np.fmax(TUNING.clear * trust.units, np.abs(level - trust.level) / 2)
        if np.any(np.abs(own - level).min(0) > usual):
            # One of the calls is wild, so they can judge neither this step nor the next.
            trust.unchecked, trust.origin, trust.level = False, state.x, level * np.nan
            return False
        harm = goal.worsening(trust.level, level, state.x - trust.origin, trust.units)
        # Calls that came late, or were rounded, cannot test a prediction.
        trust.predicted *= np.allclose(measured.points[-1], state.x, rtol=1e-12, atol=0)
        if taken_back := trust.review(state.x, level, float(harm), state.pace.caution):
            state.x, self.latest = (
                trust.origin,
                goal.as_measured(trust.level[None], finite_mean(latest)),
            )
            # A fit discounts calls by their distance, but a wild one would spoil a running mean.
            state.pace.fresh *= self.has_model
        return taken_back

    def _fit_and_step(self, measured: Measured, taken_back: bool) -> ProbeReport:
        state, trust, goal = self.state, self.state.trust, self.goal
        probes = measured.points[: 0 if taken_back or measured.last else measured.paired]
        fresh, state.pace.fresh = state.pace.fresh, 0
        # No calls will check the last step. If it stakes the work of many rounds, it may be only as
        # long as the step before, or as a probe.
        stakes_work = measured.last and state.pace.rounds > TUNING.opening_rounds
        trust.radius = min(trust.radius, max(trust.length, 1) if stakes_work else np.inf)
        try:
            fit = goal.fit(state, self._usable, fresh)
            advice = goal.advise(fit, state, probes, fresh)
        except np.linalg.LinAlgError:
            goal.model.forget()
            return ProbeReport(ideal=TUNING.narrowest)
        trust.units, state.pace.probe_share = advice.units, advice.probe_share
        if taken_back or np.isnan(trust.level).any():
            trust.level = goal.level_to_beat(trust.level, fit.level)
        state.pace.note_step(trust.length < TUNING.settled_step and not trust.cut_short)
        # Even that is too rash where calls can fail, or on a fit's first try after a long opening.
        if not ((measured.last and trust.steps_fail) or (stakes_work and state.pace.fits == 1)):
            trust.origin, trust.move, trust.unchecked = state.x, advice.target - state.x, True
            state.x, self._forecast = (
                goal.region.project(advice.target, state.x, self.nit),
                advice.forecast,
            )
        is_due = self.within_tol or state.pace.measured >= state.pace.checked * TUNING.check_growth
        if self.settings.tol and self.has_model and is_due:
            self._passed, state.pace.checked = self.assess_fit(goal, fit), state.pace.measured
            self.judge_tol(self._passed.errors)
        state.frame.stretch(*advice.stretch)
        return advice.report

    def _resize(self, report: ProbeReport, step: float, pairs: int, failed: float) -> None:
        state, settings = self.state, self.goal.settings
        state.has_signal |= bool(report.t_value / state.pace.caution > TUNING.clear + TUNING.likely)
        headroom = width.headroom(
            settings, state.x, state.widths, report.is_blind(state.has_signal), state.pace.measured
        )
        factor = width.width_factor(report, step, pairs / state.frame.dimension, failed, headroom)
        self.goal.model.resize(factor := width.resize(state.frame, factor, settings, state.x))
        state.trust.resize(factor, report.signal)

    def move_to(self, x: Array) -> None:
        """What the model foresaw was for the whole step."""
        self.state.x = self.goal.chart.forward(x)
        self.state.trust.predicted, self._forecast = 0.0, None
        self._publish()

    def expect_strays(self, miss: Array) -> bool:
        """Only the fit can use them, and it must reach from where the calls land back to x."""
        self._close_opening()
        self.goal.model.resize(self.state.frame.confine(self._reach(self.x, miss), np.inf))
        return True

    def recover(self, steps: bool = False) -> None:
        """Learn from an archive that came all at once, as the rounds would have.

        Unless it takes `steps`, all that is `saved` stays as it is.
        """
        state, goal, kept = self.state, self.goal, (self.x, self.widths)
        state.x, self.opening.is_over = goal.chart.forward(self.x), True
        self._set_reach(self._reach(*kept))
        state.pace.measured = int(2 * state.archive["calls"].sum() / self.settings.replications)
        state.pace.rounds, stored = self.nit, {name: getattr(goal, name) for name in goal.saved}
        rows, values = state.archive.rows, goal.usable_values(state.archive)
        with quiet_algebra(), suppress(np.linalg.LinAlgError):
            for _ in range(TUNING.passes_at_once if self.has_model and rows > 1 else 0):
                fit = goal.fit(state, values, min(rows, 2 * TUNING.enough_pairs))
                advice = goal.advise(fit, state, probes=state.x[:0], fresh=rows // 2)
                state.trust.origin = state.x = goal.region.project(
                    advice.target if steps else state.x, state.x, max(self.nit, 1)
                )
                state.frame.stretch(*advice.stretch)
        self._publish()
        if not steps:
            self.x, self.widths = kept
            vars(goal).update(stored)

    def expect_errors(self, count: int) -> None:
        """Only a fit can weigh the calls."""
        (self.state.archive.expect_errors if self.has_model else super().expect_errors)(count)
        self.settings = replace(self.settings, row=self.settings.row._replace(errors=count))

    def level_at_x(self) -> Array:
        """As the model foresees it."""
        level = super().level_at_x()
        return level if self._forecast is None else self.goal.as_measured(self._forecast, level)

    def answer(self) -> Array:
        """The goal's."""
        return self.region.settle(self.goal.chart.back(self.goal.answer(self.state, self.nit)))

    def assess(self) -> Assessment:
        """By a last fit."""
        if self._passed and self.within_tol > 1:
            return self._passed
        with quiet_algebra(), suppress(np.linalg.LinAlgError):
            if self.state.archive.rows > 1:
                return self.assess_fit(*self._last_fit())
        return Assessment.unknown(self.x, reason="too few calls lie near x")

    def forecast_at(self, points: Array) -> Array | None:
        """Each as if it were the answer."""
        with quiet_algebra(), suppress(np.linalg.LinAlgError):
            (goal, fit), inner = self._last_fit(), self.goal.chart.forward(points)
            return np.array([np.asarray(goal.assess(fit, x, True).forecast)[0] for x in inner])
        return None

    def _last_fit(self) -> tuple[Goal, Any]:
        """By a copy of the goal and its model, so that it changes no state."""
        state, goal = self.state, copy.copy(self.goal)
        goal.model, values = copy.deepcopy(goal.model), goal.usable_values(state.archive)
        return goal, goal.fit(state, values, min(state.pace.fresh, len(values)))

    def assess_fit(self, goal: Goal, fit: Any) -> Assessment:
        """Of the iterate, in the user's variables. It serves `tol` and the result alike."""
        is_ignored = np.isnan(goal.usable_values(self.state.archive)) > np.isnan(
            self.state.archive["fun"]
        )
        # Whether the rate of such events depends on x would take far more calls to tell. Where they
        # count, a chance gap between so few can pass for a steep, narrow bowl.
        if is_ignored[len(is_ignored) // 2 :].any() or goal.event_variance:
            return Assessment.unknown(self.x, "rare_events")
        found = goal.assess(fit, self.state.x, self.state.has_signal)
        return replace(
            found, errors=found.errors * goal.chart.stretch(goal.chart.back(self.state.x))
        )
