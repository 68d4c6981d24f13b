"""Named columns to which rows are added."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .arrays import Array, widened
from .state import Slot, Stateful

LOOSE_ROWS = 256  # or an eighth of the table: joining no sooner keeps the cost of a row level


class Table(Stateful):
    """It starts from empty columns. With a `capacity`, only the latest rows stay."""

    def __init__(self, capacity: int | None = None, **columns: Array) -> None:
        self.saved = self.growing = tuple(columns)
        vars(self).update(columns)
        self.capacity, self._loose_rows = capacity, 0
        self._loose: list[dict[str, Any]] = []

    def add(self, **rows: Any) -> None:
        """The rows must not be changed afterwards."""
        self._loose.append(rows)
        self._loose_rows += len(rows[self.saved[0]])
        if self._loose_rows > (self.capacity or LOOSE_ROWS + len(getattr(self, self.saved[0])) / 8):
            self._join()

    def __getitem__(self, name: str) -> Array:
        self._join()
        return getattr(self, name)

    @property
    def rows(self) -> int:
        return len(self[self.saved[0]])

    def columns(self) -> dict[str, Array]:
        return {name: self[name] for name in self.saved}

    def widen(self, name: str, width: int) -> None:
        setattr(self, name, widened(self[name], width))

    def slots(self, prefix: str = "", stable: bool = True) -> Iterator[Slot]:
        self._join()
        return super().slots(prefix, stable)

    def _join(self) -> None:
        for name in self.saved if self._loose else ():
            column = np.concatenate([getattr(self, name), *(rows[name] for rows in self._loose)])
            setattr(self, name, column[-self.capacity :] if self.capacity else column)
        self._loose, self._loose_rows = [], 0
