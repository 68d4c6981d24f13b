"""From what calls return to rows of numbers, whose length the first good call settles."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, Array, widened
from .._options.outputs import Measurement, Outputs
from .._options.settings import Settings

FORMS = ("(variables, points)", "(points, variables)")
ANY_NUMBER = 0  # of outputs


class Reading(NamedTuple):
    """The checked outputs of one call or of several, each with the outputs on its last axis."""

    values: Array
    outcomes: Array
    errors: Array


def values_of(settings: Settings) -> int:
    return ANY_NUMBER if settings.method == "least_squares" else settings.row.values


class Parser:
    """Checks what comes back. `count` is that of the values, and `rows` puts the points first."""

    def __init__(self, subject: str, settings: Settings, count: int, rows: bool) -> None:
        self._subject, self._count, self._rows = subject, count, rows
        self._layout, self._is_root = settings.layout, settings.seeks_root
        self._per_variable = settings.method == "robbins_monro" and count == settings.x0.size

    def parse(self, returned: Any, points: tuple[int, ...] = ()) -> Reading:
        given = returned if isinstance(returned, Measurement) else Measurement(returned)
        values = self._array(self._subject, self._packed(given.value), points, self._count)
        outcomes = errors = values[..., :0]
        if given.outcomes is not None:
            outcomes = self._array("outcomes", given.outcomes, points, ANY_NUMBER)
        if given.stderr is not None:
            errors = self._errors(self._packed(given.stderr), values)
            values = np.where(errors >= HUGE, np.nan, values)
            if np.isnan(errors).all():  # NaN, as from a single sample, says no more than None
                errors = values[..., :0]
        if not values.size and not points:
            raise ValueError(checks.complaint(self._subject, given.value, "at least one number"))
        return Reading(values, outcomes, errors)

    def _packed(self, value: Any) -> Any:
        return self._layout.pack(self._subject, value) if self._per_variable else value

    def _errors(self, stderr: Any, values: Array) -> Array:
        if (errors := checks.reals("stderr", stderr, "real numbers")).ndim:
            errors = self._array("stderr", errors, values.shape[:-1], values.shape[-1])
        if (errors < 0).any():
            raise ValueError(checks.complaint("stderr", stderr, "at least 0"))
        return np.broadcast_to(errors, values.shape)

    def _array(self, subject: str, value: Any, points: tuple[int, ...], count: int) -> Array:
        array = checks.reals(subject, value, self._allowed(points, count))
        if array.ndim == 0 and not points and np.isnan(array):  # one NaN stands for all outputs
            return np.full(count or 1, np.nan)
        length = count or array.size // np.prod(points, dtype=int)
        shape = (*points, length) if self._rows else (length, *points)
        if (count or points) and array.squeeze().shape != tuple(n for n in shape if n != 1):
            allowed = f"{self._allowed(points, count)}, not shape {array.shape}"
            hint = " For another number of residuals, use stochopt.least_squares." * self._is_root
            raise ValueError(checks.complaint(subject, value, allowed) + hint)
        return array.reshape(shape) if self._rows else array.reshape(shape).T

    def _allowed(self, points: tuple[int, ...], count: int) -> str:
        shape = points if count == 1 else (*points, count) if self._rows else (count, *points)
        allowed = f"real numbers with shape {shape}" if shape else "a real number"
        if count == ANY_NUMBER:
            allowed = f"as many real numbers for each of {points[0]} points" if points else "real"
        return allowed + f" (a vectorized x has shape {FORMS[self._rows]})" * bool(points)


class Reader:
    """Lays readings out as rows, and holds every call to the `row` of the first good one."""

    def __init__(self, settings: Settings) -> None:
        self.row, self._limits = settings.row, settings.outcome_limits
        self._counts_values = settings.method == "least_squares"
        self._omits = settings.nan_policy == "omit"

    def read(self, reading: Reading) -> Array:
        values, outcomes, errors = reading
        failed = ~np.all(np.abs(np.concatenate([values, outcomes], -1)) < HUGE, axis=-1)
        if self._omits:  # a call with gaps still shows how many residuals there are
            failed &= np.isnan(values).all(-1) | np.isinf(values).any(-1)
        if not self._counts_values:  # a loss fills the row of its gradient
            values = np.broadcast_to(values, (*failed.shape, self.row.values))
            errors = np.broadcast_to(errors, values.shape) if errors.size else errors
        found = Outputs(values.shape[-1], outcomes.shape[-1], errors.shape[-1], True)
        if not failed.all():
            self._settle(found)
        elif found[:2] != self.row[:2]:
            return np.full((*failed.shape, self.row.width), np.nan)
        parts = values, outcomes, errors[..., : self.row.errors]
        return widened(np.concatenate(parts, -1), self.row.width)

    def join(self, rows: list[Array]) -> Array:
        """Along their first axis. Those that were read before the row grew lack its end."""
        return np.concatenate([widened(own, self.row.width) for own in rows])

    def _settle(self, found: Outputs) -> None:
        if self._limits is not None and not found.outcomes:
            raise ValueError(
                "An OutcomeConstraint is given, but a call has no outcomes. Give each value as"
                " stochopt.Measurement(value, outcomes=[...])."
            )
        if self._limits is not None and self._limits.shape[1] not in (1, found.outcomes):
            raise ValueError(
                f"The OutcomeConstraint has {self._limits.shape[1]} limits, but a call has"
                f" {found.outcomes} outcomes. Give one limit for all, or one for each."
            )
        for name, old, new in zip(("residuals", "outcomes"), self.row, found, strict=False):
            if self.row.known and old != new:
                raise ValueError(
                    f"A call has {new} {name}, and the earlier ones had {old}. Give as many every"
                    " time, or NaN for a call that failed."
                )
        if not self.row.known or found.errors > self.row.errors:
            self.row = found._replace(errors=max(found.errors, self.row.errors))
