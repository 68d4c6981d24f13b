"""The loop: measure, review the last step, fit, step, and resize the probes."""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._common.arrays import Array, finite_mean
from ..._common.state import Stateful
from ..._common.threads import quiet_algebra
from ..._options.settings import Settings
from ..._regions.region import Region
from ..base import Assessment, Measured, Probes, Rule, accuracy
from .control import SMALLEST_ROUND, Pace, ProbeReport, width
from .goals import Goal, make_goal
from .model import Frame
from .state import State
from .tuning import TUNING


@dataclass
class Search(Stateful):
    """All that a local search has learnt, so that it can be put aside."""

    goal: Goal
    model: Any
    state: State

    cached = ("goal", "model", "state")


class AdaptiveRule(Rule):
    """One local search without gains. docs/adaptive.md derives it."""

    waits = False
    widths: Array  # how far a typical probe moves each of the user's variables
    saved: tuple[str, ...] = (*Rule.saved, "widths", "has_model")
    cached: tuple[str, ...] = ("model", "opening")
    inline: tuple[str, ...] = ("state", "goal")

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region)
        self._passed: Assessment | None = None  # the one that met `tol`, until x moves on
        self.begin(self.x)
        if settings.warm_start and len(settings.warm_start.x):
            self.x, self.widths = self.goal.take_in(settings.warm_start, self.state, self.widths)
            self.recover(steps=True)

    def begin(self, x: Array, widths: Array | None = None, drawn: int = 0) -> None:
        """Search from `x`, knowing only the `widths`. Without those, an opening finds them."""
        search = self._new_search(x, drawn)
        self.goal, self.model, self.state = search.goal, search.model, search.state
        self.has_model = self.judges_accuracy = self.goal.is_fitted
        first = self.goal.chart.first_scale * width.first_length(self.state.frame.dimension)
        self._set_reach(first if widths is None else self._reach(x, widths))
        self.opening = self.goal.make_opening(self.state)
        self.opening.is_over |= widths is not None

    def _new_search(self, x: Array, drawn: int = 0) -> Search:
        goal = make_goal(self.settings, self.region)
        goal.start, frame = goal.chart.forward(x), goal.make_frame(goal.chart.first_scale)
        model, trust = goal.make_model(frame), goal.make_trust(goal.start)
        pace = Pace(self.settings, frame.dimension, model.size, goal.fewest_rounds)
        return Search(
            goal, model, State(goal.start, frame, trust, pace, goal.make_archive(), drawn)
        )

    def _reach(self, x: Array, widths: Array) -> Array:
        in_chart = np.where(widths > 0, widths / self.goal.chart.stretch(x), 1)
        return in_chart * self.state.frame.dimension**0.5

    def _set_reach(self, reach: Array) -> None:
        """Start with a new frame and a new trust region."""
        state, goal = self.state, self.goal
        state.frame, state.trust = (
            goal.make_frame(np.where(reach > 0, reach, 1)),
            goal.make_trust(state.x),
        )
        width.resize(state.frame, 1.0, goal.settings, state.x)
        self._publish()

    def _publish(self) -> None:
        """Bring `x` and `widths`, which are in the user's variables, up to date."""
        self.x = self.goal.chart.back(self.state.x)
        self.widths = self.state.widths * self.goal.chart.stretch(self.x)

    def move_to(self, x: Array) -> None:
        """What the model foresaw was for the whole step."""
        self.state.x, self.state.trust.predicted = self.goal.chart.forward(x), 0.0
        self._forecast = finite_mean(self.latest)
        self._publish()

    def expect_strays(self, miss: Array) -> bool:
        """Only the fit can use them, and it must reach from where the calls land back to x."""
        if not self.opening.is_over:
            self._close_opening()
        state, miss = self.state, miss / self.goal.chart.stretch(self.x)
        assert isinstance(state.frame, Frame)
        self.model.resize(state.frame.cover(miss * state.frame.dimension**0.5))
        # Calls that miss by half a step can show harm where it led straight to the solution.
        if np.linalg.norm(state.frame.coordinates(miss)) > state.trust.length / 2:
            state.trust.level = state.trust.level * np.nan
        return True

    def needs(self) -> int:
        """Only the first round must measure the noise, and a last one may be a single pair."""
        return 2 * (1 if self.state.drawn or self.nit else SMALLEST_ROUND)

    def ask(self, room: int) -> Probes:
        """Mirrored probes around x, and calls at x."""
        state, pace = self.state, self.state.pace
        pace.note_room(room)
        with quiet_algebra():
            if not self.opening.is_over:
                if probes := self.opening.next_round(state, room):
                    return self.goal.chart.back(probes[0]), probes[1]
                self._close_opening()
            self.repeats = pace.repeats(room)
            points, paired = self.goal.lay_out(state, *self._round_size(room))
        return self.goal.chart.back(points), paired

    def _round_size(self, room: int) -> tuple[int, int]:
        """Pairs of probes, and single measurements at x."""
        state, pace = self.state, self.state.pace
        pairs, centres = pace.wanted(self.goal.least_pairs, self.repeats)
        if state.archive.errors and pace.probe_share == 1:  # the noise needs no repeats
            pairs, centres = pairs + centres - 1, 1
        pairs, centres = pace.afford(pairs, centres, room // self.repeats)
        # Only repeats could tell ripples from noise, so a survey has none.
        if not (pairs or self.goal.needs_level) or state.is_survey:
            pairs, centres = pairs + centres, 0
        return pairs, 2 * centres + pace.single_calls(pairs, centres, room) * (self.repeats == 1)

    def tell(self, measured: Measured) -> bool:
        """Learn from a round, or from any pairs that are complete."""
        self.nit, self._passed = self.nit + 1, None
        with quiet_algebra():
            (self._learn if self.opening.is_over else self._open)(self._store(measured))
        self._publish()
        self.mark_diverged(np.abs(self.x).max() > self.runaway)
        return True

    def _open(self, measured: Measured) -> None:
        opening = self.opening
        opening.tell(measured, self.state)
        opening.is_awaited, self.latest, self._forecast = False, opening.level[None], opening.level
        if opening.is_finished or measured.last:
            self._close_opening()

    def _close_opening(self) -> None:
        state, opening = self.state, self.opening
        opening.is_over, state.pace.fresh = True, 0
        state.archive = (
            self.goal.make_archive(state.archive.errors)
            if opening.spoils_archive
            else state.archive
        )
        self.goal.start = state.x if opening.has_gained else self.goal.start
        self._set_reach(opening.reach)

    def _learn(self, measured: Measured) -> None:
        state, report = self.state, ProbeReport()
        taken_back = self._review_step(measured)
        probes = measured.values[: measured.paired, self.goal.outputs]
        failed = np.isnan(probes).any(1).sum() / max(len(probes), 1)
        if state.pace.fresh and failed <= 2 * TUNING.failing:
            if len(probes) and _are_equal(measured.values):
                report = ProbeReport(is_lost=True)
            elif taken_back or measured.last or state.pace.fit_is_due():
                report = self._fit_and_step(measured, taken_back)
        self._resize(report, 0 if taken_back else state.trust.length, failed)

    def _store(self, measured: Measured) -> Measured:
        """Give the round back in the chart's coordinates, with NaN for values that are ignored."""
        points, values, paired, calls, _, variances = measured
        if len(values) % 2:  # a lone call is stored with a partner that failed
            points, values = np.r_[points, points[-1:]], np.r_[values, np.nan * values[-1:]]
            variances = None if variances is None else np.r_[variances, variances[-1:]]
        archive, is_probe = self.state.archive, np.arange(0, len(values), 2) < paired
        shared = is_probe & self.settings.shares_seeds
        stored = archive.add_pairs(points, values, calls, shared, variances)
        total = 2 * np.broadcast_to(calls, len(shared)).sum()
        self.state.pace.count(int(total) // self.settings.replications, stored)
        if self.opening.is_over:
            self._usable, values = self.goal.usable_values(archive), values.copy()
            is_stored = np.isfinite(values).any(1).reshape(-1, 2).any(1).repeat(2)
            if 0 < stored <= archive.rows:
                values[is_stored] = self._usable[-stored:].reshape(2 * stored, -1)
        return measured._replace(points=self.goal.chart.forward(points), values=values)

    def _review_step(self, measured: Measured) -> bool:
        """By the latest calls at x. True if the last step is taken back."""
        state, trust, goal = self.state, self.state.trust, self.goal
        latest = goal.values_at_centre(measured, state)
        self.latest = latest if len(latest) else self.latest
        self._forecast = finite_mean(self.latest)
        if not len(latest):
            return False
        level = self._forecast[goal.outputs]
        if np.any(np.abs(latest[:, goal.outputs] - level).min(0) > TUNING.clear * trust.units):
            # One of the calls is wild, so they can judge neither this step nor the next.
            trust.unchecked, trust.origin, trust.level = False, state.x, level * np.nan
            return False
        harm = goal.worsening(trust.level, level, state.x - trust.origin, trust.units)
        if not np.allclose(measured.points[-1], state.x, rtol=1e-12, atol=0):
            trust.predicted = 0.0  # the calls came late, or were rounded
        if taken_back := trust.review(state.x, level, float(harm), state.pace.rounds):
            state.x, self._forecast[goal.outputs] = trust.origin, trust.level
            self.latest = self._forecast[None].copy()
        return taken_back

    def _fit_and_step(self, measured: Measured, taken_back: bool) -> ProbeReport:
        state, trust, goal = self.state, self.state.trust, self.goal
        fresh = state.pace.start_fit()
        is_first_try = state.pace.rounds > TUNING.opening_rounds and not trust.length
        try:
            fit = goal.fit(self.model, state, self._usable, fresh)
            probes = measured.points[: 0 if taken_back or measured.last else measured.paired]
            advice = goal.advise(fit, state, probes, fresh)
        except np.linalg.LinAlgError:
            self.model.forget()
            return ProbeReport(ideal=TUNING.narrowest)
        trust.units, state.pace.probe_share = advice.units, advice.probe_share
        if taken_back or np.isnan(trust.level).any():
            trust.level = goal.level_to_beat(trust.level, fit)
        state.pace.note_step(trust.length)
        # The last step is never checked. That is too rash where calls can fail, or if it would
        # stake a long opening's work on a fit's first try.
        if not (measured.last and (trust.steps_fail or is_first_try)):
            self._step_to(advice.target)
            if advice.forecast is not None:
                self._forecast[goal.outputs] = advice.forecast
        if self.settings.tol and self.judges_accuracy:
            self._check_tol(fit)
        state.frame.stretch(*advice.stretch)
        return advice.report

    def _step_to(self, target: Array) -> None:
        state = self.state
        state.trust.origin, state.trust.unchecked = state.x, True
        state.x = self.goal.region.project(target, state.x, max(self.nit, 1))

    def _resize(self, report: ProbeReport, step: float, failed: float) -> None:
        state, settings = self.state, self.goal.settings
        state.has_signal |= bool(report.t_value > TUNING.clear + TUNING.likely)
        is_blind = not (state.has_signal or report.t_value > TUNING.clear or report.signal > 1)
        headroom = width.headroom(settings, state.x, state.widths, is_blind, state.pace.measured)
        factor = width.width_factor(report, step, failed, headroom)
        self.model.resize(width.resize(state.frame, factor, settings, state.x))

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
                fit = goal.fit(self.model, state, values, min(rows, 2 * TUNING.enough_pairs))
                advice = goal.advise(fit, state, probes=state.x[:0], fresh=rows // 2)
                self._step_to(advice.target if steps else state.x)
                state.frame.stretch(*advice.stretch)
        state.trust.origin, state.trust.unchecked = state.x, False
        self._publish()
        if not steps:
            self.x, self.widths = kept
            vars(goal).update(stored)

    def take_over(self, other: Any) -> None:
        """From a rule that was made for other outputs, and has seen only failures."""
        self.begin(other.x, other.widths if other.opening.is_over else None, other.state.drawn)
        self.nit = other.nit

    def expect_errors(self, count: int) -> None:
        """Only a fit can weigh the calls."""
        (self.state.archive.expect_errors if self.has_model else super().expect_errors)(count)
        self.settings = replace(self.settings, row=self.settings.row._replace(errors=count))

    def level_at_x(self) -> Array:
        """As the model foresees it."""
        return self._forecast

    def answer(self) -> Array:
        """The iterate, unless the goal knows better."""
        better = self.goal.better_answer(self.state, self.nit)
        return self.region.settle(self.x if better is None else self.goal.chart.back(better))

    def _check_tol(self, fit: Any) -> None:
        errors = self.goal.least_errors(fit, self.state.x) * self.goal.chart.stretch(self.x)
        if accuracy(errors, self.region.movable.size) <= (self.settings.tol or 0):
            self._passed = self._assess(fit)
            errors = self._passed.errors
        self.judge_tol(errors)

    def assess(self) -> Assessment:
        """By a last fit, on a copy of the model."""
        if self._passed and self.within_tol > 1:
            return self._passed
        if self.state.archive.rows > 1:
            with quiet_algebra(), suppress(np.linalg.LinAlgError):
                return self._assess(self._last_fit())
        return self.unjudged("too few calls lie near x")

    def _last_fit(self) -> Any:
        state, values = self.state, self.goal.usable_values(self.state.archive)
        fresh = min(state.pace.fresh, len(values))
        return self.goal.fit(copy.deepcopy(self.model), state, values, fresh)

    def forecast_at(self, points: Array) -> Array | None:
        """Each as if it were the answer."""
        with quiet_algebra(), suppress(np.linalg.LinAlgError):
            fit, inner = self._last_fit(), self.goal.chart.forward(points)
            return np.array([np.asarray(self.goal.assess(fit, x, True).forecast)[0] for x in inner])
        return None

    def _assess(self, fit: Any) -> Assessment:
        state, chart, archive = self.state, self.goal.chart, self.state.archive
        is_ignored = np.isnan(self.goal.usable_values(archive)) > np.isnan(archive["fun"])
        if is_ignored[archive.rows // 2 :].any():
            # Whether the rate of such events depends on x would take far more calls to tell.
            return Assessment(np.full(self.x.size, np.nan), frozenset(["rare_events"]))
        found = self.goal.assess(fit, state.x, state.has_signal)
        return replace(found, errors=found.errors * chart.stretch(chart.back(state.x)))


def _are_equal(values: Array) -> bool:
    return bool((np.fmax.reduce(values) == np.fmin.reduce(values)).all())
