"""Checking the `warm_start` option, and turning it into `Earlier` measurements."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, Array
from .earlier import Earlier
from .layout import Layout
from .outputs import Outputs
from .settings import Settings

COLUMNS = ("x", "fun", "seed", "stderr", "outcomes", "names")


def parse_warm_start(given: Any, settings: Settings) -> tuple[Earlier, Outputs]:
    """Also what it shows of the outputs."""
    required = ["x", "fun", *["outcomes"] * (settings.outcome_limits is not None)]
    if not (hasattr(given, "keys") and {*required} <= set(given.keys())):
        allowed = (
            f"a mapping with {' and '.join(required)}, such as the measurements of a result with"
            " history=True"
        )
        raise TypeError(checks.complaint("warm_start", given, allowed))
    for name in set(given.keys()) - set(COLUMNS):
        checks.warn_unused(f"warm_start[{name!r}]", f"it takes only {', '.join(COLUMNS)}")
    order = _order(given, settings.layout)
    x, count = _points(given, settings), settings.row.values
    if not len(x):
        return Earlier(x, *np.empty((3, 0, 0))), settings.row
    count = _width(given["fun"]) if settings.method == "least_squares" else count
    is_named = settings.method == "robbins_monro" and count > 1
    fun = settings.sign * _column(
        given, "fun", count, settings.layout if is_named else None, len(x)
    )
    if settings.outcome_limits is not None:
        width = max(_width(given["outcomes"]), settings.outcome_limits.shape[1])
        fun = np.c_[fun, _column(given, "outcomes", width, None, len(x))]
    seed = _column(given, "seed", 1, None, len(x))[:, 0] if "seed" in given else np.full(len(x), -1)
    stderr = _column(given, "stderr", count, None, len(x)) if "stderr" in given else fun[:, :0]
    x = _reordered(x, given["x"], order)
    if is_named:  # a root's residuals go by the names of its variables
        fun = _reordered(fun, given["fun"], order)
        stderr = _reordered(stderr, given["stderr"], order) if "stderr" in given else stderr
    if (stderr < 0).any():
        raise ValueError(checks.complaint("warm_start['stderr']", given["stderr"], "at least 0"))
    good = ((np.abs(fun) < HUGE) | (np.isnan(fun) & bool(settings.nan_policy))).all(1)
    good &= ~np.isnan(fun).all(1)
    earlier = Earlier(x[good], fun[good], np.where(seed < 0, np.nan, seed)[good], stderr[good])
    is_known = settings.method == "least_squares" or "outcomes" in required
    return earlier, Outputs(count, fun.shape[1] - count, stderr.shape[1], is_known)


def _order(given: Mapping[str, Any], layout: Layout) -> list[int] | None:
    """For each variable, its column. None if they go by position, for want of names on one side."""
    if "names" not in given or not layout.names:
        return None
    names, own = np.ravel(checks.listed(given["names"])).astype(str).tolist(), layout.labels()
    if names == own:
        return None
    if sorted(names) != sorted(own):
        odd = Counter(names) - Counter(own) or Counter(own) - Counter(names)
        raise ValueError(
            f"warm_start['names'] and x0 differ in {next(iter(odd))!r}: the names are"
            f" {reprlib.repr(names)}, and x0 has {reprlib.repr(own)}. Give measurements of the same"
            " variables, or correct the names."
        )
    columns = {name: column for column, name in enumerate(names)}
    return [columns[name] for name in own]


def _reordered(rows: Array, given: Any, order: list[int] | None) -> Array:
    """Rows that were `given` as dicts have been matched by their own names."""
    is_matched = isinstance(given, list | tuple | np.ndarray) and isinstance(given[0], Mapping)
    return rows if order is None or is_matched else np.ascontiguousarray(rows[..., order])


def _width(rows: Any) -> int:
    shape = checks.reals("warm_start", rows, "a row of numbers for each call").shape
    return shape[1] if len(shape) > 1 else 1


def _points(given: Mapping[str, Any], settings: Settings) -> Array:
    if settings.pairwise:
        allowed = f"two flat points for each duel, with shape (duels, 2, {settings.x0.size})"
        x = checks.reals("warm_start['x']", given["x"], allowed)
        if x.shape[1:] != (2, settings.x0.size):
            raise ValueError(checks.complaint("warm_start['x']", given["x"], allowed))
    else:
        x = _column(given, "x", settings.x0.size, settings.layout)
    if not (np.abs(x) < HUGE).all():
        raise ValueError(checks.complaint("warm_start['x']", given["x"], "finite"))
    return x


def _column(
    given: Mapping[str, Any], name: str, width: int, layout: Layout | None, rows: int | None = None
) -> Array:
    subject, value = f"warm_start[{name!r}]", checks.listed(given[name])
    each = "a number" if width == 1 else f"a row of {width} numbers"
    allowed = f"{each} for each {'call' if rows is None else f'of the {rows} rows of x'}"
    if layout and not layout.flat and isinstance(value, list | tuple | np.ndarray):
        value = [layout.pack(subject, row) for row in value]
    array = checks.reals(subject, value, allowed)
    if array.ndim == 1 and (width == 1 or not array.size):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or rows not in (None, len(array)):
        raise ValueError(checks.complaint(subject, value, f"{allowed}, not shape {array.shape}"))
    return array
