"""What `Optimizer.tell` is handed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, Array
from .._evaluation.readings import Parser, Reader, values_of
from .._options.layout import Layout
from .._options.outputs import Measurement, Outputs
from .._options.settings import Settings


def parse_ids(ids: Any, awaited: Array) -> Array:
    given = checks.reals("ids", ids, "numbers from Batch.ids").ravel()
    for unknown in given[~np.isin(given, awaited)][:1]:
        raise ValueError(
            f"No point with the id {unknown:.15g} awaits a value: it was never handed out, or is"
            " told already. ask() with no count gives those that do."
        )
    unique, counts = np.unique(given, return_counts=True)
    for repeated in unique[counts > 1][:1]:
        raise ValueError(f"ids has {repeated:.15g} more than once. Give each point one value.")
    return given.astype(np.int64)


def parse_values(values: Any, ids: Array, settings: Settings) -> tuple[Array, Outputs]:
    """A row for each point, and how the outputs lie in it."""
    subject = f"Each value of the batch's {len(ids)} points"
    parser, reader = Parser(subject, settings, values_of(settings), rows=True), Reader(settings)
    _warn_if_shuffled(values, ids)
    items = _each(values, len(ids), settings)
    if len(items) and settings.measure == "value" and all(isinstance(own, float) for own in items):
        return reader.read(parser.parse(items, (len(items),))), reader.row  # far faster
    rows = [reader.read(parser.parse(own))[None] for own in items]
    return reader.join([np.empty((0, 0)), *rows]), reader.row


def parse_points(x: Any, count: int, settings: Settings) -> Array:
    """A flat row for each of the `count` calls."""
    if settings.rule == "textbook":
        raise ValueError(
            "tell takes x only under the adaptive rule, as the textbook recursions go by the points"
            " that they ask for. Tell the values without x, or start a run with no gains."
        )
    layout, items = settings.layout, checks.listed(x)
    shape = (
        count,
        *[2] * settings.pairwise,
        *([layout.size] if layout.names else layout.shapes[0]),
    )
    form = f"dicts with the names {list(layout.names)}" if layout.names else f"shape {shape}"
    allowed = f"a point for each of the {count} values, like Batch.points ({form})"
    points = checks.reals("x", _packed(items, layout, allowed) if layout.names else items, allowed)
    if points.shape != shape and not (layout.size == 1 and points.shape == shape[:-1]):
        raise ValueError(checks.complaint("x", x, allowed))
    if not (np.abs(points) < HUGE).all():
        allowed = "finite (for a call that never took place, give the point that was asked for)"
        raise ValueError(checks.complaint("x", x, allowed))
    return points.reshape(count, settings.call_size)


def _packed(points: Any, layout: Layout, allowed: str) -> Any:
    """Dicts, or lists of them to any depth, as flat rows."""
    if isinstance(points, Mapping):
        return layout.pack("x", points)
    if not isinstance(points, list | tuple):
        raise TypeError(checks.complaint("x", points, allowed))
    return [_packed(point, layout, allowed) for point in points]


def _each(values: Any, count: int, settings: Settings) -> Sequence[Any]:
    """What was measured at each point."""
    if isinstance(values, Measurement):  # of the whole batch
        parts = (
            [part] * count if part is None or np.isscalar(part) else _each(part, count, settings)
            for part in (values.stderr, values.outcomes)
        )
        return list(map(Measurement, _each(values.value, count, settings), *parts))
    each = "a number" if settings.measure == "value" else "a row of residuals"
    allowed = f"{each} for each of the batch's {count} points (NaN for a failure)"
    items = checks.listed(values)
    if not isinstance(items, list | tuple) and getattr(items, "dtype", None) != np.dtype(object):
        items = checks.reals("values", items, allowed)
    if getattr(items, "ndim", 1) == 0 or len(items) != count:
        raise ValueError(checks.complaint("values", values, allowed))
    return list(items)


def _warn_if_shuffled(values: Any, ids: Array) -> None:
    in_order = getattr(getattr(values, "index", None), "is_monotonic_increasing", True)
    if not in_order and (np.diff(ids) > 0).all():
        checks.warn(
            "The index of values is not in order, and tell goes by position. Sort it, or index it"
            " by Batch.ids and call tell(values, ids=values.index)."
        )
