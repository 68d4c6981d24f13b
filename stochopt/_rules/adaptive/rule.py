"""The loop: measure, review the last step, fit, step, and resize the probes."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._common.arrays import Array, finite_mean
from ..._common.threads import quiet_algebra
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Assessment, Measured, Probes, Rule, accuracy
from .control import width
from .control.pace import SMALLEST_ROUND, Pace
from .control.trust import TrustRegion
from .control.width import ProbeReport
from .goals.choose import make_goal
from .state import State
from .tuning import TUNING


class AdaptiveRule(Rule):
    """The rule without gains. docs/adaptive.md derives it."""

    waits = False
    widths: Array  # how far a typical probe moves each of the user's variables
    saved = (*Rule.saved, "widths", "has_model")
    cached = ("model",)
    inline = ("state", "goal")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self.goal = goal = make_goal(settings, region)
        self._chart, self.has_model = goal.chart, goal.is_fitted
        self.judges_accuracy = goal.is_fitted
        x, frame = goal.region.start, goal.make_frame(goal.chart.first_scale)
        # Each variable moves by a share of its scale, and with few of them the probe is one long.
        length = min(frame.dimension**0.5 / 2, max(1, TUNING.first_width * frame.dimension**0.5))
        width.resize(frame, length, goal.settings, x)
        self.model, unknown = goal.make_model(frame), np.full(goal.outputs.size, np.nan)
        trust = TrustRegion(x, unknown, unknown, *goal.radii)
        pace = Pace(settings, frame.dimension, self.model.size)
        self.state = State(x, frame, trust, pace, goal.make_archive())
        self._passed: Assessment | None = None  # the one that met `tol`, until x moves on
        self._publish()
        if settings.warm_start and len(settings.warm_start.x):
            self.x, self.widths = goal.take_in(settings.warm_start, self.state.archive, self.widths)
            self.recover(steps=True)

    def needs(self) -> int:
        """Only the first round must measure the noise, and a last one may be a single pair."""
        return 2 * (1 if self.state.drawn else SMALLEST_ROUND)

    def ask(self, room: int) -> Probes:
        """Mirrored probes around x, and calls at x."""
        pace = self.state.pace
        self.repeats = pace.repeats(room)
        pairs, centres = pace.wanted(self.goal.least_pairs, self.repeats)
        if self.state.archive.errors and pace.probe_share == 1:  # the noise needs no repeats
            pairs, centres = pairs + centres - 1, 1
        pairs, centres = pace.afford(pairs, centres, room // self.repeats, self.nit)
        with quiet_algebra():
            points, paired = self.goal.lay_out(self.state, pairs, centres)
        return self._chart.back(points), paired

    def tell(self, measured: Measured) -> bool:
        """Learn from a round, or from any pairs that are complete."""
        self.nit, self._passed = self.nit + 1, None
        state, goal = self.state, self.goal
        with quiet_algebra():
            measured = self._store(measured)
            taken_back = self._review_step(measured)
            probes = measured.values[: measured.paired, goal.outputs]
            failed = np.isnan(probes).any(1).sum() / max(len(probes), 1)
            if not state.pace.fresh or failed > 2 * TUNING.failing:
                report = ProbeReport()
            elif len(probes) and _are_equal(measured.values):
                report = ProbeReport(is_lost=True)
            elif taken_back or measured.last or state.pace.fit_is_due():
                report = self._fit_and_step(measured, taken_back)
            else:
                report = ProbeReport()
            self._resize(report, 0 if taken_back else state.trust.length, failed)
        self._publish()
        self.mark_diverged(np.abs(self.x).max() > self.runaway)
        return True

    def _store(self, measured: Measured) -> Measured:
        """Give the round back in the chart's coordinates, with NaN for values that are ignored."""
        points, values, paired, calls, _, variances = measured
        archive, shared = self.state.archive, np.arange(0, len(values), 2) < paired
        stored = archive.add_pairs(
            points, values, calls, shared & self.settings.shares_seeds, variances
        )
        total = 2 * np.broadcast_to(calls, len(shared)).sum()
        self.state.pace.count(int(total) // self.settings.replications, stored)
        self._usable = self.goal.usable_values(archive)
        if 0 < stored <= archive.rows:
            values = values.copy()
            is_stored = np.isfinite(values).all(1).reshape(-1, 2).any(1).repeat(2)
            values[is_stored] = self._usable[-stored:].reshape(2 * stored, -1)
        return measured._replace(points=self._chart.forward(points), values=values)

    def _review_step(self, measured: Measured) -> bool:
        """By the latest calls at x. True if the last step is taken back."""
        state, trust, goal = self.state, self.state.trust, self.goal
        if len(latest := goal.values_at_centre(measured, state)):
            self.latest = latest
        self._forecast = finite_mean(self.latest)
        if not len(latest):
            return False
        level = self._forecast[goal.outputs]
        harm = goal.worsening(trust.level, level, state.x - trust.origin, trust.units)
        if not np.allclose(measured.points[-1], state.x, rtol=1e-12, atol=0):
            trust.predicted = 0.0  # the calls came late, or were rounded
        if taken_back := trust.review(state.x, level, float(harm), self.nit):
            state.x, self._forecast[goal.outputs] = trust.origin, trust.level
        return taken_back

    def _fit_and_step(self, measured: Measured, taken_back: bool) -> ProbeReport:
        state, trust, goal = self.state, self.state.trust, self.goal
        fresh = state.pace.start_fit()
        try:
            fit = goal.fit(self.model, state, self._usable, fresh)
            probes = measured.points[: 0 if taken_back or measured.last else measured.paired]
            advice = goal.advise(fit, state, probes, fresh)
        except np.linalg.LinAlgError:
            self.model.forget()
            return ProbeReport(ideal=TUNING.narrowest)
        trust.units = advice.units
        if taken_back or np.isnan(trust.level).any():
            trust.level = goal.level_to_beat(trust.level, fit)
        state.pace.note_step(trust.length)
        state.pace.probe_share = advice.probe_share
        # Where calls can fail, the run must not end on a long step that was never checked.
        if not (measured.last and trust.steps_fail):
            self._move_to(advice.target)
            if advice.forecast is not None:
                self._forecast[goal.outputs] = advice.forecast
        if self.settings.tol and self.judges_accuracy:
            self._check_tol(fit)
        state.frame.stretch(*advice.stretch)
        return advice.report

    def _move_to(self, target: Array) -> None:
        state = self.state
        state.trust.origin, state.trust.unchecked = state.x, True
        state.x = self.goal.region.project(target, state.x, max(self.nit, 1))

    def _resize(self, report: ProbeReport, step: float, failed: float) -> None:
        state, settings = self.state, self.goal.settings
        state.has_signal |= bool(report.t_value > 1.5 * TUNING.clear)
        is_blind = not (state.has_signal or report.t_value > TUNING.clear or report.signal > 1)
        headroom = width.headroom(settings, state.x, state.widths, is_blind, state.pace.measured)
        factor = width.width_factor(report, step, failed, headroom)
        self.model.resize(width.resize(state.frame, factor, settings, state.x))

    def _publish(self) -> None:
        """Bring `x` and `widths`, which are in the user's variables, up to date."""
        self.x = self._chart.back(self.state.x)
        self.widths = self.state.widths * self._chart.stretch(self.x)

    def recover(self, steps: bool = False) -> None:
        """Learn from an archive that came all at once, as the rounds would have."""
        state, goal = self.state, self.goal
        state.x = state.trust.origin = self._chart.forward(self.x)
        widths = np.where(self.widths > 0, self.widths / self._chart.stretch(self.x), 1)
        state.frame = goal.make_frame(widths * state.frame.dimension**0.5)
        state.pace.measured = int(2 * state.archive["calls"].sum() / self.settings.replications)
        if self.has_model and state.archive.rows > 1:
            fresh = min(state.archive.rows, 2 * TUNING.settled_pairs)
            stored = {name: getattr(goal, name) for name in goal.saved if not steps}
            with quiet_algebra(), suppress(np.linalg.LinAlgError):
                for _ in range(TUNING.passes_at_once):
                    fit = goal.fit(self.model, state, goal.usable_values(state.archive), fresh)
                    advice = goal.advise(fit, state, state.x[:0], state.archive.rows // 2)
                    if steps:
                        self._move_to(advice.target)
                    state.frame.stretch(*advice.stretch)
            vars(goal).update(stored)
            state.trust.origin, state.trust.unchecked = state.x, False
        if steps:
            self._publish()

    def take_over(self, other: Rule) -> None:
        """From a rule that was made for other outputs, and has seen only failures."""
        assert isinstance(other, AdaptiveRule)
        self.state.drawn = other.state.drawn
        if other.nit:
            self.x, self.nit, self.widths = other.x, other.nit, other.widths
            self.recover()

    def expect_errors(self, count: int) -> None:
        """Only a fit can weigh the calls."""
        (self.state.archive.expect_errors if self.has_model else super().expect_errors)(count)

    def level_at_x(self) -> Array:
        """As the model foresees it."""
        return self._forecast

    def answer(self) -> Array:
        """The iterate, unless the goal knows better."""
        better = self.goal.better_answer(self.state, self.nit)
        return self.region.settle(self.x if better is None else self._chart.back(better))

    def _check_tol(self, fit: object) -> None:
        stretch = self._chart.stretch(self._chart.back(self.state.x))
        errors = self.goal.least_errors(fit, self.state.x) * stretch
        if accuracy(errors, self.region.movable.size) <= (self.settings.tol or 0):
            self._passed = self._assess(fit)
            errors = self._passed.errors
        self.judge_tol(errors)

    def assess(self) -> Assessment:
        """By a last fit, on a copy of the model."""
        if self._passed and self.within_tol > 1:
            return self._passed
        state, goal = self.state, self.goal
        if state.archive.rows > 1:
            fresh = min(state.pace.fresh, state.archive.rows)
            with quiet_algebra(), suppress(np.linalg.LinAlgError):
                usable = goal.usable_values(state.archive)
                return self._assess(goal.fit(copy.deepcopy(self.model), state, usable, fresh))
        return self.unjudged("too few calls lie near x")

    def _assess(self, fit: object) -> Assessment:
        state = self.state
        if (
            np.isnan(self.goal.usable_values(state.archive)).sum()
            > np.isnan(state.archive["fun"]).sum()
        ):
            # Whether the rate of the ignored events depends on x would take far more calls.
            return Assessment(np.full(self.x.size, np.nan), frozenset(["rare_events"]))
        found = self.goal.assess(fit, state.x, state.has_signal)
        return replace(found, errors=found.errors * self._chart.stretch(self._chart.back(state.x)))


def _are_equal(values: Array) -> bool:
    return bool((np.fmax.reduce(values) == np.fmin.reduce(values)).all())
