"""Whether a run succeeded, what it noticed, and what to tell its user."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._common.arrays import Array, norm
from .._common.moments import Moments
from .._rules.base import accuracy
from .chances import fewest_calls, is_yes_or_no
from .diagnosis import BESIDE_ERRORS, MEANINGS, UNSUPPORTED, WITHHOLDING
from .outcome import ROUNDING, differs, has_exploded, height, is_clearly_worse
from .run import Run
from .status import COMPLETED, FAILURES, Status

UNSOLVED = 0.01  # of the first residual; without noise, any residual at all is clear
NOTABLE = 0.1  # a share of failed calls that is worth a word
FAR_AWAY = 1e6  # scales; a run that is still falling so far from the start will not stop
CALLS_PER_WITNESS = 2  # about half of a run's calls lie too far from its answer to vouch for it
MORE_CALLS = 4  # times as many halve the error of an outcome's mean

Index = tuple[int, ...]  # of a run in lockstep


class Verdict:
    def __init__(self, run: Run) -> None:
        self._run, self.outcome, self._improving = run, run.answer(), run.trend.improving()
        self._is_judged = not run.searching and run.status != Status.CALLBACK and run.rule.nit > 0
        self._contradicted = run.done and self.outcome.contradicts_model()

    @cached_property
    def _statuses(self) -> Array:
        run, status = self._run, np.full(self._run.runs, self._run.status)
        if self._is_judged:
            status[self._looks_worse() & ~self._has_drifted() | run.rule.overshoots()] = (
                Status.DIVERGED
            )
            status[run.rule.diverged] = Status.DIVERGED
            if self._missing_solution():
                status[...] = Status.NO_SOLUTION
        if not run.searching and run.status != Status.CALLBACK:
            status[run.failures.overwhelming(run.nfev) & ~run.rule.diverged] = Status.CALLS_FAILED
        return status

    def status(self, index: Index) -> int:
        return int(self._statuses[index])

    def success(self, index: Index) -> bool:
        is_complete = self._run.done and self.status(index) in COMPLETED
        return is_complete and not self._is_unsupported(index)

    def _is_unsupported(self, index: Index) -> bool:
        """Whether the calls give no ground to trust x. The textbook rule only does as told."""
        is_adaptive = self._run.settings.rule == "adaptive"
        return is_adaptive and not UNSUPPORTED.isdisjoint(self.diagnosis(index))

    @cached_property
    def _calls_to_confirm(self) -> float:
        """The fewest with which a run can show that its yes-or-no outcomes keep to their limits."""
        settings, final = self._run.settings, self.outcome.outcomes
        if settings.outcome_limits is None or final is None:
            return 0.0
        latest = self._run.rule.latest[:, settings.row.values :]
        is_chance = is_yes_or_no(final, latest, settings.replications)
        fewest = np.where(is_chance, fewest_calls(settings.outcome_limits), 0).max()
        return float(fewest * (1 if self._run.region.pinned else CALLS_PER_WITNESS))

    def _has_too_few_calls(self) -> bool:
        run, earlier = self._run, self._run.settings.warm_start
        good = run.nfev - run.failures.count.max() + (len(earlier.x) if earlier else 0)
        return bool(good < self._calls_to_confirm)

    def _how_to_confirm(self) -> str:
        if np.isinf(self._calls_to_confirm):
            return "No number of calls can show that an event never happens, so allow a small rate."
        if self._has_too_few_calls():
            return (
                f"A yes or no with so tight a limit takes about {_round_up(self._calls_to_confirm)}"
                " calls at the least. Give more calls, or loosen the limit or its confidence."
            )
        return (
            f"Give about {_round_up(MORE_CALLS * self._run.nfev)} calls, which would halve the"
            " outcomes' errors, or loosen the limit or its confidence."
        )

    def _looks_worse(self) -> Array:
        """Than the first round, which lay at or around the start."""
        run = self._run
        if run.settings.measure == "gradient":  # which may well grow on the way down
            return has_exploded(run.first, Moments.of(run.rule.latest), False)
        if run.settings.pairwise:  # the final calls are duels with the start
            final = self.outcome.final
            return (differs(final, 0.0, is_bold=False) & (final.mean > 0))[..., 0]
        # An infeasible start may well cost less, and so may one under other weights.
        if not run.settings.start_is_mark:
            return np.zeros(run.runs, bool)
        last = self.outcome.final if self.outcome.taken > 1 else Moments.of(run.rule.latest)
        return is_clearly_worse(run.first, last, run.settings.is_loss)

    def _has_drifted(self) -> Array:
        """Whether the start, measured again, is nearer to the answer's level than its old one."""
        if not self.outcome.control.count.any():
            return np.zeros(self._run.runs, bool)
        moments = self._run.first, self.outcome.control, self.outcome.final
        old, new, end = (height(own, self._run.settings.is_loss) for own in moments)
        return (new > (old + end) / 2) & ~is_clearly_worse(*moments[1:], self._run.settings.is_loss)

    def _residual_stays(self, index: Index) -> bool:
        run, outcome = self._run, self.outcome
        if not run.settings.seeks_root:
            return False
        # Without a model of the noise, final calls that agree may hide a rare one that would not.
        agree = ~(outcome.final.variance[index] > ROUNDING**2) & np.isnan(outcome.forecast[2])
        is_hidden = agree & run.trend.has_steps(index)
        is_large = np.abs(outcome.final.mean[index]) > UNSOLVED * norm(run.first.mean[index])
        is_large &= ~is_hidden
        return bool((outcome.differs_from(0.0)[index] & is_large & run.region.box.free).any())

    def _missing_solution(self) -> str:
        """Only the adaptive rule settles by itself. The textbook's gains may be at fault."""
        run = self._run
        if run.settings.rule != "adaptive":
            return ""
        if (limits := run.settings.outcome_limits) is not None and (
            "infeasible" in self.outcome.words or self.outcome.breaks(limits)
        ):
            return "infeasible"
        if run.settings.measure == "residual":
            is_settled = run.rule.any_diverged or run.trend.has_levelled_off()
            return "no_root" if is_settled and self._residual_stays(()) else ""
        is_far = (np.abs(self.outcome.x - run.region.start) > FAR_AWAY * run.settings.scale).any()
        is_falling = self._improving or run.rule.any_diverged
        has_fallen = not run.settings.is_loss or is_clearly_worse(
            self.outcome.final, run.first, True
        )
        return (
            "unbounded" if is_far and is_falling and has_fallen and not self._looks_worse() else ""
        )

    def x_stderr(self, index: Index) -> Array:
        # A valley may bend, so travel along a flat direction can yet move any variable.
        is_adrift = self._improving[index] and "flat" in self.outcome.words
        is_withheld = self.status(index) in FAILURES or self._contradicted or is_adrift
        return self.outcome.x_stderr[index] + (np.nan if is_withheld else 0)

    def diagnosis(self, index: Index) -> tuple[str, ...]:
        words, status = set(self.outcome.words.split()), self.status(index)
        if status == Status.NO_SOLUTION:
            return (self._missing_solution(),)
        if self._has_too_few_calls():
            words.add("unconfirmed")
        if status in FAILURES:
            words.discard("unconfirmed")
        if self._improving[index] and status == Status.BUDGET_SPENT:
            words.add("improving")
        if self._has_drifted()[index]:
            words.add("drift")
        if self._contradicted and "drift" not in words:
            words.add("not_smooth")
        if np.isnan(self.x_stderr(index)).any() and self._reason(index, words):
            words.add("not_judged")
        return tuple(word for word in MEANINGS if word in words)

    def _reason(self, index: Index, words: set[str]) -> str:
        """For a NaN in `x_stderr` that no other word explains."""
        if self.status(index) in FAILURES:
            return "the run failed"
        if words & WITHHOLDING or self._contradicted:
            return ""
        return self.outcome.reason or ("" if words - BESIDE_ERRORS else "the run could not tell")

    def message(self, index: Index) -> str:
        run, words = self._run, self.diagnosis(index)
        details = {"reason": self._reason(index, {*words}), "remedy": self._how_to_confirm()}
        parts = [self._ending(index), *(MEANINGS[word].format(**details) for word in words)]
        if self.status(index) == Status.BUDGET_SPENT and run.done and self._residual_stays(index):
            parts.insert(1, "The residual is clearly not zero.")
        if run.done and self.status(index) in COMPLETED and self._is_unsupported(index):
            parts.insert(1, "The run claims no success.")
        if (
            self.status(index) in COMPLETED
            and run.failures.count[index] > NOTABLE * run.nfev
            and (hint := _hint_at_gaps(run))
        ):
            parts.append(f"{run.failures.count[index]} of {run.nfev} calls failed.{hint}")
        if run.resumed_from:
            parts.append(f"The run was resumed from {run.resumed_from}.")
        return " ".join(parts)

    def _ending(self, index: Index) -> str:
        run, status = self._run, self.status(index)
        if not run.done:
            return "The run is not finished."
        if status == Status.CALLBACK:
            return "`callback` raised `StopIteration`."
        if status == Status.DIVERGED:
            return _divergence(run, index)
        if status == Status.CALLS_FAILED:
            return _failed_calls(run, index)
        if status == Status.NO_SOLUTION:
            return "No solution was found."
        if status == Status.TOL_MET:
            return f"All of x is known to within tol={run.settings.tol:g}, at 95%."
        if run.region.pinned:
            return "There was no search, as the limits leave no variable free to move."
        spent = f"time of maxtime={run.settings.maxtime:g} s" if run.is_short_of_time else "budget"
        return f"The {spent} is spent{self._short_of_tol(index)}."

    def _short_of_tol(self, index: Index) -> str:
        if not (tol := self._run.settings.tol):
            return ""
        known = accuracy(self.x_stderr(index), self._run.region.movable.size)
        reached = "cannot be judged yet" if np.isnan(known) else f"reached is {known:.2g}"
        return f" before tol={tol:g} was confirmed: the accuracy {reached}"


def _round_up(calls: float) -> str:
    """To two digits, as it is only a guide."""
    unit = 10 ** max(len(str(int(calls))) - 2, 0)
    return f"{int(-(-calls // unit) * unit):,}"


def _divergence(run: Run, index: tuple[int, ...]) -> str:
    cause = "it ended clearly worse than it started"
    if run.rule.diverged[index] or run.rule.overshoots()[index]:
        cause = "x ran away" if run.rule.diverged[index] else "its steps land where the calls fail"
    if run.settings.rule == "textbook":
        remedy = "Lower `a`, limit x with `bounds` or `bound_schedule`, or give no gains."
        if run.settings.measure == "residual":
            remedy += " If fun decreases through its root, negate it."
    else:
        remedy = "Check that a solution exists, and give `bounds` or `x_scale`."
    return f"The run diverged: {cause}. {remedy}"


def _hint_at_gaps(run: Run) -> str:
    is_offered = run.settings.method == "least_squares" and not run.settings.nan_policy
    return ' If a call lacks only some residuals, pass nan_policy="omit".' * is_offered


def _failed_calls(run: Run, index: tuple[int, ...]) -> str:
    text = (
        f"Too many calls failed: {run.failures.count[index]} of {run.nfev} gave NaN or infinity,"
        " or were skipped. Check fun at x0, and use `bounds` to keep x where it is defined."
    )
    text += _hint_at_gaps(run)
    error = run.failures.last_error
    return f"{text} The last exception was {error}" if error else text
