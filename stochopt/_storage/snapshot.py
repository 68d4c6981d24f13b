"""A run as the entries of a file, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.checks import warn, warn_unused
from .._common.state import Slot
from .._common.table import Table
from .._core.batch import CLOSED, HANDED_OUT, TOLD, WAITING, Calls, Ledger
from .._core.run import Run
from .._core.status import Status
from .._options.outputs import Outputs
from .._options.settings import Settings
from . import file, identity
from .problem import describe, first_difference
from .version1.migrate import migrate

CACHE_REVISION = 13  # raise it with any change to what a `cached` attribute holds or means
# What version 3 added. An older run is in its first leg, as a new one is.
ADDED = ("leg", "racer", "is_last_leg", "candidates", "trial", "waits", "is_survey")
ANY_FUN = {"fun": ""}  # that of an `Optimizer`


def save(run: Run, path: Path, fun: file.Entries = ANY_FUN) -> None:
    entries = {
        **fun,
        "cache.revision": CACHE_REVISION,
        "row": np.array(run.settings.row),
        **_open_calls(run),
    }
    if run.is_short_of_time and not run.searching:
        entries["plan"] = np.array([run.budget.search_calls, run.budget.final_calls], np.int64)
    entries |= {f"problem.{name}": value for name, value in describe(run.settings).items()}
    entries |= {_name(slot): getattr(slot.owner, slot.attribute) for slot in run.slots()}
    file.write(path, entries)


def _name(slot: Slot) -> str:
    return f"{'run' if slot.stable else 'cache'}.{slot.name}"


def _open_calls(run: Run) -> file.Entries:
    rows, ledgers = run.record.select(WAITING, HANDED_OUT, TOLD, CLOSED), run.record.ledgers()
    rounds = [(c.start, len(c.points), c.paired, c.times, c.purpose) for c, _ in ledgers]
    asked, has_strays = [c.asked for c, _ in ledgers], any(c.has_strayed for c, _ in ledgers)
    return {
        **({"open.asked": np.concatenate(asked)} if has_strays else {}),
        "open.rounds": np.array(rounds, np.int64).reshape(-1, 5),
        "open.stage": np.concatenate([np.empty(0, int), *(ledger.stage for _, ledger in ledgers)]),
        **{f"open.{name}": rows[name] for name in ("x", "fun", "seed")},
    }


@dataclass(frozen=True)
class Snapshot:
    path: Path
    entries: file.Entries

    @classmethod
    def read(cls, path: Path) -> Snapshot:
        snapshot = cls(path, file.read(path))
        if "search.seed" in snapshot.entries:
            raise file.refusal(path, "it is that of an SPSASearchCV", "Give another path.")
        for name in ("fun", "problem.method", "problem.rng", "problem.x0"):
            snapshot._entry(name)
        return snapshot

    @property
    def problem(self) -> file.Entries:
        named = ((name.partition("."), value) for name, value in self.entries.items())
        problem = {name: value for (group, _, name), value in named if group == "problem"}
        if "integrality" in problem:  # as earlier releases stored it
            problem["granularity"] = 1.0 * problem.pop("integrality")
        return problem

    @property
    def fun(self) -> file.Entries:
        return {name: value for name, value in self.entries.items() if name.split(".")[0] == "fun"}

    def resume(
        self, settings: Settings, fun: file.Entries = ANY_FUN, keeps_plan: bool = False
    ) -> Run:
        """The stored run, under the budget of `settings`.

        If it `keeps_plan`, a search that `maxtime` has ended gets no new time.
        """
        if settings.rng is None:
            settings = replace(settings, seed=self.problem["rng"])
        has_model = self.entries.get("run.rule.has_model", "state.rule.errors" in self.entries)
        # The file holds what a warm start taught.
        stored = replace(settings, warm_start=None, has_model=has_model)
        run = Run(stored)
        if difference := first_difference(self.problem, describe(run.settings)):
            raise self._of_another_problem(difference)
        if (row := self._row(stored)) != stored.row:
            run = Run(replace(run.settings, row=row))
        current = self._migrated(run.settings)
        current._restore(run)
        current._compare_objectives(run, fun)
        if settings.warm_start and settings.warm_start.digest() != run.warm_start:
            warn_unused("warm_start", f"the run in {self.path} began with other measurements")
        if keeps_plan and "plan" in self.entries:
            search_calls, final_calls = self.entries["plan"].tolist()
            run.budget = replace(run.budget, search_calls=search_calls, final_calls=final_calls)
        run.resume(str(self.path))
        return run

    def _row(self, settings: Settings) -> Outputs:
        if self.entries["version"] == 1:
            return Outputs(settings.row.values, known=True)
        row = np.asarray(self._entry("row"))
        width = np.shape(self._entry("open.fun"))[-1:]
        if row.shape != (4,) or row.dtype.kind != "i" or row.min() < 0 or (row[:3].sum(),) != width:
            raise file.refusal(self.path, "its row of outputs does not fit its calls")
        return Outputs(int(row[0]), int(row[1]), int(row[2]), bool(row[3]))

    def _migrated(self, settings: Settings) -> Snapshot:
        if self.entries["version"] > 1:
            return self
        try:
            return Snapshot(self.path, migrate(self.entries, settings))
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise file.refusal(self.path, f"it is damaged ({error!r})") from error

    def _entry(self, name: str) -> Any:
        if name not in self.entries:
            raise file.refusal(self.path, f"it is damaged, as it lacks {name}")
        return self.entries[name]

    def _of_another_problem(self, difference: str) -> ValueError:
        cause = f"it belongs to another problem or other options, as {difference}"
        return file.refusal(self.path, cause, "Repeat the first call, or give another path.")

    def _compare_objectives(self, run: Run, fun: file.Entries) -> None:
        """A finished run would pass its answer off as that of the new objective."""
        difference, is_another = identity.change(self.fun, fun)
        if is_another and run.done and run.status != Status.CALLS_FAILED:
            raise self._of_another_problem(difference)
        if difference:
            warn(
                f"The run in {self.path} is taken up, though {difference}. Delete it to start anew."
            )

    def _restore(self, run: Run) -> None:
        has_cache = self.entries.get("cache.revision") == CACHE_REVISION
        is_older = self.entries.get("version", 2) < 3
        for slot in list(run.slots()):
            is_added = is_older and slot.name.startswith(tuple(f"rule.{name}" for name in ADDED))
            if (slot.stable or has_cache) and not is_added:
                setattr(slot.owner, slot.attribute, self._fitting(slot))
        run.record.rounds = self._open_rounds(run.settings)
        if not has_cache:
            run.rule.recover()
        if not run.searching and "unassessed" in self.entries:
            run.outcome.fix(run.outcome.x, run.rule.assess())

    def _fitting(self, slot: Slot) -> Any:
        name, owner = _name(slot), slot.owner
        fresh, stored = np.asarray(getattr(owner, slot.attribute)), np.asarray(self._entry(name))
        is_table = isinstance(owner, Table)
        if (
            isinstance(owner, Table)
            and stored.ndim
            and len(stored) > (owner.capacity or len(stored))
        ):
            raise file.refusal(self.path, f"its {name} is far larger than the run can need")
        free_axes = 1 if is_table else 64 if slot.attribute in owner.growing else 0
        reshaped = stored.shape[free_axes:] != fresh.shape[free_axes:]
        if reshaped or (stored.dtype.kind in "biuf") != (fresh.dtype.kind in "biuf"):
            cause = f"its {name} ({stored.dtype}, shape {stored.shape}) does not fit the run"
            raise file.refusal(self.path, cause)
        return self.entries[name]

    def _open_rounds(self, settings: Settings) -> list[Calls]:
        rounds, x, *columns = (
            self._entry(f"open.{n}") for n in ("rounds", "x", "seed", "stage", "fun")
        )
        count = rounds[:, 1].sum() if rounds.shape[1:] == (5,) else -1
        shapes = [(count, settings.call_size), (count,), (count,), (count, settings.row.width)]
        asked = self.entries.get("open.asked", x)
        if [array.shape for array in (x, *columns)] != shapes or np.shape(asked) != x.shape:
            raise file.refusal(self.path, "its table of open calls does not fit the run")
        found, end = [], 0
        for start, length, paired, times, purpose in rounds.tolist():
            rows = slice(end, end := end + length)
            calls = Calls(
                x[rows], start, settings.seed, paired, times, settings.shares_seeds, purpose
            )
            calls.ledger = Ledger(*(np.array(column[rows]) for column in columns))
            if not np.array_equal(asked[rows], x[rows], equal_nan=True):
                calls.ledger.asked = asked[rows]
            found.append(calls)
        return found
