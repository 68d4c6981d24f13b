"""The forms in which people write bounds."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._regions.box import Box
from .._regions.lattice import Lattice
from .layout import Layout, Shape

OUTSIDE = "Initial guess is not within the specified bounds"  # SciPy's words
AS_PAIRS = (
    "bounds are read as a (low, high) pair for each variable. If you meant (lb, ub), write"
    " scipy.optimize.Bounds(lb, ub)."
)


def parse_bounds(bounds: Any, layout: Layout, start: Array, as_ends: bool = False) -> Box:
    """It warns if `start` lies outside. `as_ends` reads two items as (lb, ub)."""
    bounds = checks.listed(bounds)
    if as_ends and isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2:
        bounds = _of_ends(bounds, layout, start)
    if isinstance(bounds, Mapping):
        low, high = np.full((2, layout.size), [[-np.inf], [np.inf]])
        for where, ends in layout.by_name("bounds", bounds, _of_part):
            low[where], high[where] = ends
    else:
        low, high = _of_all(bounds, layout)
    _require_numbers(box := Box(low, high), layout)
    outside = bool((box.clip(start) != start).any())
    if _seems_transposed(bounds, box, start, outside):
        reading = f"{layout.label(0)} in ({low[0]:g}, {high[0]:g})"
        checks.warn(f"{OUTSIDE + '. ' if outside else ''}With {reading}, the {AS_PAIRS}")
    elif outside:
        checks.warn(OUTSIDE)
    return box


def tighten(box: Box, steps: Array, layout: Layout) -> Box:
    """Move the bounds inwards to the grid."""
    lattice = Lattice(steps, box)
    for index in np.flatnonzero(lattice.is_empty)[:1]:
        step = steps[index]
        kind = "whole number" if step == 1 else f"multiple of its granularity {step}"
        raise _empty(box, layout, index, kind)
    return lattice.box


def _require_numbers(box: Box, layout: Layout) -> None:
    empty = ~(box.low <= box.high) | (box.low == np.inf) | (box.high == -np.inf)
    for index in np.flatnonzero(empty)[:1]:
        raise _empty(box, layout, index, "number")


def _empty(box: Box, layout: Layout, index: int, kind: str) -> ValueError:
    name = f"variable {index}" if layout.flat else layout.label(index)
    return ValueError(
        f"bounds of {name} are ({box.low[index]}, {box.high[index]}), which hold no {kind}."
        " Give (low, high) with room between them, and None for a missing end."
    )


def _seems_transposed(bounds: Any, box: Box, start: Array, outside: bool) -> bool:
    """With two variables, (lb, ub) passes for two pairs."""
    if start.size != 2 or not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        return False
    low, high = np.transpose([box.low, box.high])
    fits = ((low <= start) & (start <= high) & (low < high)).all()
    return bool(fits and (outside or not (box.free.any() or isinstance(bounds[0], tuple))))


def _of_ends(bounds: Any, layout: Layout, start: Array) -> Any:
    ends = [
        layout.spread("bounds", end, np.full(layout.size, missing))
        for end, missing in zip(bounds, (-np.inf, np.inf), strict=True)
    ]
    read = _read(ends, (layout.size,), as_pairs=False)
    if read is None or _seems_transposed(bounds, Box(*read), start, _is_cramped(*read, start)):
        allowed = f"(lb, ub) for least_squares, each a number or {layout.size} of them"
        raise ValueError(
            f"{checks.complaint('bounds', bounds, allowed)} Or pass scipy.optimize.Bounds(lb, ub)."
        )
    return SimpleNamespace(lb=read[0], ub=read[1])


def _is_cramped(low: Array, high: Array, start: Array) -> bool:
    return bool(((start < low) | (start > high) | (low >= high)).any())


def _of_all(bounds: Any, layout: Layout) -> tuple[Array, Array]:
    if bounds is None:
        return np.broadcast_to(-np.inf, layout.size), np.broadcast_to(np.inf, layout.size)
    for shape in (layout.size,), *(() if layout.names else layout.shapes):
        if ends := _read(bounds, shape, as_pairs=True, lone_pair=not layout.flat):
            return ends
    allowed = f"a Bounds object or a (low, high) pair for each of the {layout.size} variables"
    hint = f" The {AS_PAIRS}" if isinstance(bounds, tuple | list) and len(bounds) == 2 else ""
    raise ValueError(checks.complaint("bounds", bounds, allowed) + hint)


def _of_part(subject: str, bounds: Any, shape: Shape) -> tuple[Array, Array]:
    """(low, high), each of which is broadcast. Tuples within are pairs, one for each variable."""
    bounds = (None, None) if bounds is None else checks.listed(bounds)
    tuples = isinstance(bounds, tuple | list) and all(isinstance(b, tuple) for b in bounds)
    for as_pairs in tuples, not tuples:
        if ends := _read(bounds, shape, as_pairs):
            return ends
    allowed = f"(low, high), each None, a number, or numbers that broadcast to shape {shape}"
    raise ValueError(checks.complaint(subject, bounds, allowed))


def _read(
    bounds: Any, shape: Shape, as_pairs: bool, lone_pair: bool = False
) -> tuple[Array, Array] | None:
    """The flat lower and upper ends, if `bounds` can be read in this way."""
    try:
        if hasattr(bounds, "lb"):
            low, high = bounds.lb, bounds.ub
        elif as_pairs:
            low, high = _columns(bounds, lone_pair)
        else:
            low, high = bounds
        return _end(low, -np.inf, shape), _end(high, np.inf, shape)
    except (TypeError, ValueError):
        return None


def _columns(pairs: Any, lone_pair: bool) -> Array:
    table = np.asanyarray(pairs, dtype=object)
    if table.shape[-2:] == (2, 1):  # every end is an array of one element
        table = table[..., 0]
    if table.ndim < 2 - lone_pair:
        raise ValueError("not pairs")
    return np.moveaxis(table, -1, 0)


def _end(end: Any, missing: float, shape: Shape) -> Array:
    array = np.asanyarray(end)
    if array.dtype == object:
        items = [missing if item is None else np.squeeze(item)[()] for item in array.flat]
        array = np.reshape(items, array.shape)
    numbers = checks.reals("", array, "")
    return np.broadcast_to(numbers.item() if numbers.size == 1 else numbers, shape).ravel()
