"""The measurements of `warm_start`."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, Array
from .layout import Layout

COLUMNS = ("x", "fun", "seed")


class Earlier(NamedTuple):
    """A row for each call that did not fail, with the sign that the search lowers."""

    x: Array
    fun: Array
    seed: Array  # NaN where it is not known

    def digest(self) -> str:
        return hashlib.sha256(self.x.tobytes() + self.fun.tobytes()).hexdigest()[:16]


def parse_warm_start(given: Any, layout: Layout, outputs: int, sign: int) -> Earlier:
    if not (hasattr(given, "keys") and {"x", "fun"} <= set(given.keys())):
        allowed = "a mapping with x and fun, such as the measurements of a result with history=True"
        raise TypeError(checks.complaint("warm_start", given, allowed))
    for name in set(given.keys()) - set(COLUMNS):
        checks.warn_unused(f"warm_start[{name!r}]", f"it takes only {', '.join(COLUMNS)}")
    x = _column(given, "x", layout.size, layout)
    fun = _column(given, "fun", outputs, layout if outputs > 1 else None, len(x))
    seed = _column(given, "seed", 1, None, len(x))[:, 0] if "seed" in given else np.full(len(x), -1)
    if not (np.abs(x) < HUGE).all():
        raise ValueError(checks.complaint("warm_start['x']", given["x"], "finite"))
    good = (np.abs(fun) < HUGE).all(1)
    return Earlier(x[good], sign * fun[good], np.where(seed < 0, np.nan, seed)[good])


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
