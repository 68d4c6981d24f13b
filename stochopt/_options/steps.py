"""The steps that each variable moves in, and the longest move that it may make."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, TINY, Array
from .._regions.lattice import in_steps
from .layout import Layout


def parse_granularity(options: Mapping[str, Any], layout: Layout) -> Array | None:
    """Each variable's step, with 1 for `integrality` and 0 for none. None if all are 0."""
    whole = _parse_integrality(options.get("integrality"), layout)
    if (value := options.get("granularity")) is None:
        return None if whole is None else 1.0 * whole
    allowed = "a positive step, or 0 for a continuous variable"
    steps = _per_variable("granularity", value, layout, 0.0, allowed)
    is_sound = (steps == 0) | ((steps > TINY) & (steps < HUGE))
    _require("granularity", steps, is_sound, layout, allowed)
    if whole is not None:
        allowed = "a whole number, as integrality asks for those too"
        _require("granularity", steps, ~whole | (steps % 1 == 0), layout, allowed)
        steps = np.maximum(steps, whole)
    return steps if steps.any() else None


def parse_max_step(value: Any, granularity: Array | None, layout: Layout) -> Array | None:
    """Cut to whole steps on a grid, and infinite for a variable with no limit. None if none has."""
    if value is None:
        return None
    allowed = "a positive distance, or inf for no limit (equal bounds fix a variable)"
    most = _per_variable("max_step", value, layout, np.inf, allowed)
    _require("max_step", most, most > TINY, layout, allowed)
    if granularity is not None:
        unit = np.where(granularity > 0, granularity, 1)
        count = np.floor(in_steps(most, unit))
        allowed = "at least its granularity (1 for integrality), or the variable could never move"
        _require("max_step", most, (granularity == 0) | (count >= 1), layout, allowed)
        most = np.where(granularity > 0, count * unit, most)
    return most if np.isfinite(most).any() else None


def _parse_integrality(value: Any, layout: Layout) -> Array | None:
    if value is None:
        return None
    value = layout.spread("integrality", value, np.broadcast_to(0, layout.size))
    flags = checks.per_variable(
        "integrality", np.squeeze(checks.listed(value)), layout.size, "True or False"
    )
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(checks.complaint("integrality", value, "True or False for each variable"))
    return np.broadcast_to(flags > 0, layout.size) if flags.any() else None


def _per_variable(name: str, value: Any, layout: Layout, default: float, each: str) -> Array:
    allowed = f"{each}: one for all, or one for each of the {layout.size} variables"
    spread = layout.spread(name, value, np.broadcast_to(default, layout.size))
    if (array := checks.reals(name, spread, allowed)).shape not in ((), (1,), (layout.size,)):
        raise ValueError(checks.complaint(name, value, allowed))
    return np.broadcast_to(array, layout.size)


def _require(name: str, values: Array, is_sound: Array, layout: Layout, allowed: str) -> None:
    for index in np.flatnonzero(~is_sound)[:1]:
        subject = f"{name} of {layout.label(index)}"
        raise ValueError(checks.complaint(subject, float(values[index]), allowed))
