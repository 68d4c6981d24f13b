"""Where the searches of a run ended."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._common.arrays import Array, finite_mean
from .._common.table import Table


class Candidates(Table):
    """A row for each start: where it has got to, and in how many `legs`.

    `widths` are those of its last probes. `fun` is the loss or the cost there, by fresh calls.
    """

    def __init__(self, size: int) -> None:
        points, numbers = np.empty((0, size)), np.empty(0)
        super().__init__(x=points, widths=points, fun=numbers, stderr=numbers, legs=numbers)

    def note(self, row: int, x: Array, widths: Array, fun: float, stderr: float) -> None:
        """The end of a leg that went on from `row`, or from a new start if that is -1."""
        end = {"x": x, "widths": widths, "fun": fun, "stderr": stderr}
        if row < 0:
            self.add(**{name: [value] for name, value in end.items()}, legs=[1])
            return
        for name, value in (end | {"legs": self["legs"][row] + 1}).items():
            self[name][row] = value

    def best(self, legs: int | None = None) -> int:
        """The row of the lowest, among all or among those that have had so many legs."""
        rows = np.flatnonzero((self["legs"] == legs) | (legs is None))
        return int(rows[np.argmin(self["fun"][rows])])

    @property
    def best_x(self) -> Array:
        """Of the lowest."""
        return self["x"][self.best()].copy()

    @property
    def best_widths(self) -> Array:
        """Of the lowest."""
        return self["widths"][self.best()].copy()

    def is_beaten(self, fun: float, stderr: float, lead: float) -> bool:
        """Whether this loss is lower than all, by `lead` standard errors."""
        return bool(np.all(fun < self["fun"] - lead * np.hypot(stderr, self["stderr"])))

    def besides(self, x: Array, widths: Array) -> Array:
        """The rows, from the lowest, that lie beyond the probes of `x` and of each lower one."""
        rows, ends = [], [(x, widths)]
        for row in np.argsort(self["fun"])[: np.isfinite(self["fun"]).sum()]:
            own, own_widths = self["x"][row], self["widths"][row]
            if all(np.any(np.abs(own - end) > 2 * np.maximum(own_widths, w)) for end, w in ends):
                rows.append(row)
                ends.append((own, own_widths))
        return np.array(rows, int)


def summarize(values: Array, is_loss: bool, by_rank: bool) -> tuple[float, float]:
    """From calls at a point, (calls, outputs): the loss or the cost, and its standard error.

    `by_rank` takes medians, so that no stray value decides between two ends.
    """
    values = values[np.isfinite(values).any(1)]
    if np.isnan(mean := finite_mean(values)).any():
        return np.inf, np.nan
    values = np.where(np.isnan(values), mean, values)
    mean = np.median(values, axis=0) if by_rank else mean
    fun, changes = (mean[0], values[:, 0]) if is_loss else (mean @ mean / 2, values @ mean)
    if len(values) < 2:
        return fun, np.nan
    robust = np.median(np.abs(changes - np.median(changes))) / ndtri(0.75)
    return fun, (robust if by_rank else changes.std(ddof=1)) / len(values) ** 0.5
