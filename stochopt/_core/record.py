"""The record of calls: which are open, which are told, and on request all that ever were."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, widened
from .._common.repeats import measurement_of_each
from .._common.state import Stateful
from .._common.table import Table
from .._options.settings import Settings
from .batch import CLOSED, HANDED_OUT, SEARCH, SPARE, TOLD, WAITING, Calls, Ledger

# A round, its values, and which of its calls they are ready for; None stands for all.
Delivery = tuple[Calls, Array, Array | None]


class Record(Stateful):
    """A call's id is its position in the order of asking."""

    saved = ("issued", "log")

    def __init__(self, settings: Settings, runs: tuple[int, ...]) -> None:
        self.rounds: list[Calls] = []  # the open ones, oldest first
        self.issued = 0
        self._size, self.width, self._runs = settings.call_size, settings.row.width, runs
        self.log = self._empty_log() if settings.history else None

    def _empty_log(self) -> Table:
        x, fun = (np.empty((0, *self._runs, width)) for width in (self._size, self.width))
        return Table(x=x, fun=fun, seed=np.empty(0, np.int64))

    def widen(self, width: int) -> None:
        """Make room for outputs that the calls so far did not have."""
        for _, ledger in self.ledgers():
            ledger.values = widened(ledger.values, width)
        if self.log:
            self.log.widen("fun", width)
        self.width = width

    def open(self, calls: Calls) -> None:
        self.rounds.append(calls)
        self.issued += len(calls.points)

    def ledgers(self) -> list[tuple[Calls, Ledger]]:
        return [(calls, calls.itemized(self.width)) for calls in self.rounds]

    def count(self, *stages: int) -> int:
        return sum(int(np.isin(ledger.stage, stages).sum()) for _, ledger in self.ledgers())

    @property
    def unused(self) -> int:
        """The calls that are spoken for, but not yet counted."""
        return self.count(WAITING, HANDED_OUT, TOLD) if self.rounds else 0

    def select(self, *stages: int) -> dict[str, Array]:
        """The id, x, fun and seed of the open calls at these stages."""
        table = Table(None, id=np.empty(0, np.int64), **self._empty_log().columns())
        for calls, ledger in self.ledgers():
            rows = np.flatnonzero(np.isin(ledger.stage, stages))
            x, fun, seed = calls.points[rows], ledger.values[rows], ledger.seeds[rows]
            table.add(id=calls.start + rows, x=x, fun=fun, seed=seed)
        return table.columns()

    def mark(
        self, ids: Array, stage: int, values: Array | None = None, points: Array | None = None
    ) -> None:
        for calls, ledger in self.ledgers():
            own = (calls.start <= ids) & (ids < calls.start + len(calls.points))
            ledger.stage[ids[own] - calls.start] = stage
            if values is not None:
                ledger.values[ids[own] - calls.start] = values[own]
            if points is not None:
                calls.relocate(ids[own] - calls.start, points[own])

    def retire(self) -> None:
        """Drop the calls that nobody has seen, and only count the others when they come."""
        for calls, ledger in self.ledgers():
            calls.purpose, ledger.stage[ledger.stage == WAITING] = SPARE, CLOSED
        self._forget_closed()

    def take_ready(self, whole_rounds: bool) -> list[Delivery]:
        """Close the calls that can be used now. Pairs wait until they are a round's worth."""
        ready = [(c, own, _complete(c, own, whole_rounds)) for c, own in self.ledgers()]
        searches = [(calls, rows) for calls, _, rows in ready if calls.purpose == SEARCH]
        too_few = searches and sum(rows.sum() for _, rows in searches) < len(searches[-1][1])
        if too_few and self.count(WAITING, HANDED_OUT):
            ready = [each for each in ready if each[0].purpose != SEARCH]
        for _, ledger, rows in ready:
            ledger.stage[rows] = CLOSED
        self._forget_closed()
        return [(calls, ledger.values, rows) for calls, ledger, rows in ready if rows.any()]

    def _forget_closed(self) -> None:
        self.rounds = [calls for calls, ledger in self.ledgers() if (ledger.stage < CLOSED).any()]

    def keep(self, calls: Calls, values: Array, rows: Array | None) -> None:
        if self.log:
            which = slice(None) if rows is None else rows
            self.log.add(x=calls.points[which], fun=values[which], seed=calls.seeds()[which])


def _complete(calls: Calls, ledger: Ledger, whole_rounds: bool) -> Array:
    """Which calls are told, along with all that they are averaged or compared with."""
    told = ledger.stage == TOLD
    if calls.purpose == SPARE:
        return told
    if whole_rounds or calls.purpose != SEARCH:
        return told & (ledger.stage >= TOLD).all()
    pair = measurement_of_each(len(told), calls.paired, calls.times) // 2
    return told & (np.bincount(pair, ~told) == 0)[pair]
