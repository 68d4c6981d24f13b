"""The fit along each variable through the answer, for a picture."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import HUGE, Array, norm
from .._common.threads import quiet_algebra
from .._rules.adaptive.model.fit import Fit
from .._rules.adaptive.model.frame import Frame, reach_of
from .._rules.adaptive.model.pairs import Pairs
from .._rules.adaptive.model.polynomial import fit_at_once
from .._rules.adaptive.model.rare import rare_events
from .._rules.adaptive.model.terms import Terms
from .._rules.adaptive.tuning import TUNING

SHOWN = 2.0  # probe lengths; calls further away say little of the fit at x


class Slice(NamedTuple):
    positions: Array  # of the calls along this variable
    values: Array  # theirs, less what the fit puts down to the other variables
    grid: Array
    curve: Array
    stderr: Array


def slices(points: Array, values: Array, seeds: Array, x: Array, mixes: Array) -> Iterator[Slice]:
    """`values` has a column for each output. Each variable shows its own row of `mixes` of them."""
    is_root, are_duels = values.shape[1] > 1, points.ndim == 3
    values = np.where(np.all(np.abs(values) < HUGE, axis=1, keepdims=True), values, np.nan)
    if not (is_root or are_duels):
        values[rare_events(values[:, 0]) | rare_events(-values[:, 0])] = np.nan
    points, values, seeds = (rows[-2 * TUNING.capacity :] for rows in (points, values, seeds))
    fit = _fit(_of_duels(points, values) if are_duels else _paired(points, values, seeds), x)
    if are_duels:  # the first side shows the result, on top of what the fit gives the second
        points, values = points[:, 0], values + fit.predict(points[:, 1])
    shown = (norm(fit.view.locate(points))[:, 0] < SHOWN) & ~np.isnan(values).any(1)
    points, residuals = points[shown], values[shown] - fit.predict(points[shown])
    for index, (own, mix) in enumerate(zip(np.eye(x.size, dtype=bool), mixes, strict=True)):
        grid = np.linspace(points[:, index].min(), points[:, index].max(), 101)
        on_line, line = (np.where(own, at[:, None], x) for at in (points[:, index], grid))
        terms = fit.view.terms_at(fit.view.locate(line).T)
        terms[0] *= not are_duels
        moved, stderr = (fit.predict(on_line) + residuals) @ mix, norm(fit.stderr(terms).T * mix)
        yield Slice(points[:, index], moved, grid, fit.predict(line) @ mix, stderr[:, 0])


def _fit(pairs: Pairs, x: Array) -> Fit:
    points = pairs.points.swapaxes(0, 1).reshape(-1, x.size)
    probes = points[(points != x).any(1)]
    lengths = reach_of(probes[len(probes) // 2 :], x, np.ones(x.size))
    frame = Frame(np.eye(x.size)[:, np.ptp(points, axis=0) > 0], lengths)
    terms = Terms(x.size, frame.dimension, False, order=1 if pairs.parts.shape[-1] > 1 else 2)
    with quiet_algebra():
        return fit_at_once(pairs, x, frame, terms)


def _of_duels(points: Array, values: Array) -> Pairs:
    sides, each = values[:, None] * [[0.5], [-0.5]], np.ones(len(points))
    return Pairs.of(points, sides, each, each == 0).without_levels()


def _paired(points: Array, values: Array, seeds: Array) -> Pairs:
    """Neighbours in the log are the two calls of a pair, or as good as any two."""
    x, fun, seed = (
        rows[: len(rows) // 2 * 2].reshape(-1, 2, *rows.shape[1:])
        for rows in (points, values, seeds)
    )
    return Pairs.of(x, fun, np.ones(len(x)), (seed[:, 0] == seed[:, 1]) & (seed[:, 0] >= 0))
