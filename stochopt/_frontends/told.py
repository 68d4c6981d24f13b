"""What `Optimizer.tell` is handed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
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


def parse_values(values: Any, ids: Array, settings: Settings) -> Array:
    """Shape (points, outputs)."""
    count, outputs = len(ids), settings.outputs
    each = "a number" if outputs == 1 else f"a row of {outputs} residuals"
    allowed = f"{each} for each of the batch's {count} points (NaN for a failure)"
    _warn_if_shuffled(values, ids)
    if settings.measure == "residual" and isinstance(
        values := checks.listed(values), list | tuple | np.ndarray
    ):
        values = [_residuals(row, settings) for row in values]
    array = checks.reals("values", values, allowed)
    if array.shape != (count, outputs) and not (
        array.shape == (count,) and (outputs == 1 or not count)
    ):
        raise ValueError(checks.complaint("values", values, f"{allowed}, not {array.shape}"))
    return array.reshape(count, outputs)


def _residuals(row: Any, settings: Settings) -> Any:
    failed = isinstance(row, float) and np.isnan(row) and settings.outputs > 1
    return np.full(settings.outputs, np.nan) if failed else settings.layout.pack("values", row)


def _warn_if_shuffled(values: Any, ids: Array) -> None:
    in_order = getattr(getattr(values, "index", None), "is_monotonic_increasing", True)
    if not in_order and (np.diff(ids) > 0).all():
        checks.warn(
            "The index of values is not in order, and tell goes by position. Sort it, or index it"
            " by Batch.ids and call tell(values, ids=values.index)."
        )
