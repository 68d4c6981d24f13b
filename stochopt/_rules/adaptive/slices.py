"""The fit along each variable through the answer, for a picture."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.arrays import HUGE, Array, norm
from ..._common.threads import one_thread
from ..archive import CAPACITY
from ..rare import ignorable
from .frame import Frame
from .pairs import Pairs
from .refit import probe_lengths, refit

SHOWN = 2.0  # probe lengths; calls further away say little of the fit at x


class Slice(NamedTuple):
    positions: Array  # of the calls along this variable
    values: Array  # theirs, less what the fit puts down to the other variables
    grid: Array
    curve: Array
    stderr: Array


def slices(points: Array, values: Array, seeds: Array, x: Array) -> Iterator[Slice]:
    """`values` has a column for each output. Of several, each variable shows its own."""
    is_root = values.shape[1] > 1
    values = np.where(np.all(np.abs(values) < HUGE, axis=1, keepdims=True), values, np.nan)
    if not is_root:
        values[ignorable(points, values[:, 0]) | ignorable(points, -values[:, 0])] = np.nan
    points, values, seeds = (rows[-2 * CAPACITY :] for rows in (points, values, seeds))
    probes = points[(points != x).any(1)]
    lengths = probe_lengths(probes[len(probes) // 2 :], x, np.ones(x.size))
    frame = Frame(np.eye(x.size)[:, np.ptp(points, axis=0) > 0], lengths)
    with one_thread(), np.errstate(all="ignore"):
        fit = refit(_paired(points, values, seeds), x, frame, False, is_root)
    shown = (norm(fit.view.locate(points))[:, 0] < SHOWN) & ~np.isnan(values).any(1)
    points, residuals = points[shown], values[shown] - fit.predict(points[shown])
    for index, own in enumerate(np.eye(x.size, dtype=bool)):
        grid, output = (
            np.linspace(points[:, index].min(), points[:, index].max(), 101),
            index * is_root,
        )
        on_line, line = (np.where(own, at[:, None], x) for at in (points[:, index], grid))
        stderr = fit.spread(fit.view.terms_at(fit.view.locate(line).T))[output]
        moved = (fit.predict(on_line) + residuals)[:, output]
        yield Slice(points[:, index], moved, grid, fit.predict(line)[:, output], stderr)


def _paired(points: Array, values: Array, seeds: Array) -> Pairs:
    """Neighbours in the log are the two calls of a pair, or as good as any two."""
    x, fun, seed = (
        rows[: len(rows) // 2 * 2].reshape(-1, 2, *rows.shape[1:])
        for rows in (points, values, seeds)
    )
    return Pairs.of(x, fun, np.ones(len(x)), (seed[:, 0] == seed[:, 1]) & (seed[:, 0] >= 0))
