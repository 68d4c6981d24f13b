"""The fit along each variable through the answer, for a picture."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._common.arrays import HUGE, Array, norm, reach_of
from .._common.threads import quiet_algebra
from .._rules.adaptive.model import Fit, Frame, Pairs, PolynomialModel, Terms
from .._rules.adaptive.model.rare import rare_events
from .._rules.adaptive.tuning import TUNING

SHOWN = 2.0  # probe lengths; calls further away say little of the fit at x
NEAR = 0.5  # probe lengths; a yes or no from so far away has half the weight of one at x
RIDGE = 0.01  # it keeps a logistic fit finite where the yeses and noes lie apart
NEWTON_STEPS = 25


class Slice(NamedTuple):
    positions: Array  # of the calls along this variable
    values: Array  # theirs, less what the fit puts down to the other variables
    grid: Array
    curve: Array
    stderr: Array
    is_huge: Array  # for each call, whether it dwarfs the others and was left out of the fit


def slices(points: Array, values: Array, seeds: Array, x: Array, mixes: Array) -> Iterator[Slice]:
    """`values` has a column for each output. Each variable shows its own row of `mixes` of them."""
    are_duels = points.ndim == 3
    values = np.where(np.all(np.abs(values) < HUGE, axis=1, keepdims=True), values, np.nan)
    points, values, seeds = (rows[-2 * TUNING.capacity :] for rows in (points, values, seeds))
    is_huge = _are_huge(points, values)
    usual = np.where(is_huge[:, None], np.nan, values)
    fit = _fit(_of_duels(points, usual) if are_duels else _paired(points, usual, seeds), x)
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
        curve = fit.predict(line) @ mix
        yield Slice(points[:, index], moved, grid, curve, stderr[:, 0], is_huge[shown])


def chance_slices(points: Array, yeses: Array, x: Array) -> Iterator[Slice]:
    """Of an outcome that is 0 or 1, by a logistic regression that favours the calls near x.

    A polynomial would miss a small chance at x by far. The calls are shown as they were measured.
    """
    points, yeses = (rows[~np.isnan(yeses)][-2 * TUNING.capacity :] for rows in (points, yeses))
    lengths = _probe_lengths(points, x)
    distances = norm((points - x) / lengths)[:, 0]
    shown = distances < max(SHOWN, 2 * distances.min())
    points, yeses, weights = points[shown], yeses[shown], 1 / (1 + (distances[shown] / NEAR) ** 2)

    def terms_at(rows: Array) -> Array:
        z = (rows - x) / lengths
        return np.c_[np.ones(len(z)), z, z**2]

    terms = terms_at(points)
    coefficients, ridge = np.zeros(terms.shape[1]), RIDGE * np.eye(terms.shape[1])
    for _ in range(NEWTON_STEPS):
        chances = expit(terms @ coefficients)
        information = (terms.T * weights * chances * (1 - chances)) @ terms + ridge
        score = (weights * (yeses - chances)) @ terms - RIDGE * coefficients
        step = np.linalg.solve(information, score)
        coefficients += step / max(1, np.abs(terms @ step).max() / 4)  # a long one may overshoot
    covariance = np.linalg.inv(information)
    for index, own in enumerate(np.eye(x.size, dtype=bool)):
        grid = np.linspace(points[:, index].min(), points[:, index].max(), 101)
        line = terms_at(np.where(own, grid[:, None], x))
        curve, spread = expit(line @ coefficients), np.sqrt((line @ covariance * line).sum(1))
        stderr = curve * (1 - curve) * spread
        yield Slice(points[:, index], yeses, grid, curve, stderr, np.zeros(len(yeses), bool))


def _are_huge(points: Array, values: Array) -> Array:
    """Which calls dwarf their neighbours in the log, in any output and on either side.

    Beside many repeats without noise any probe would, so a call that repeats the last counts once.
    """
    calls = np.c_[points.reshape(len(points), -1), values]
    is_new = np.r_[True, (calls[1:] != calls[:-1]).any(1)]
    events = [rare_events(sign * output) for output in values[is_new].T for sign in (1, -1)]
    return np.any(events, axis=0)[np.cumsum(is_new) - 1]


def _probe_lengths(points: Array, x: Array) -> Array:
    probes = points[(points != x).any(1)]
    return reach_of(probes[len(probes) // 2 :], x, np.ones(x.size))


def _fit(pairs: Pairs, x: Array) -> Fit:
    points = pairs.points.swapaxes(0, 1).reshape(-1, x.size)
    frame = Frame(np.eye(x.size)[:, np.ptp(points, axis=0) > 0], _probe_lengths(points, x))
    terms = Terms(x.size, frame.dimension, False, order=1 if pairs.parts.shape[-1] > 1 else 2)
    with quiet_algebra():
        return PolynomialModel(terms, pairs.parts.shape[-1]).fit_at_once(pairs, x, frame)


def _of_duels(points: Array, values: Array) -> Pairs:
    sides, each = values[:, None] * [[0.5], [-0.5]], np.ones(len(points))
    return Pairs.of(points, sides, each, each == 0, sides[..., :0]).without_levels()


def _paired(points: Array, values: Array, seeds: Array) -> Pairs:
    """Neighbours in the log are the two calls of a pair, or as good as any two."""
    x, fun, seed = (
        rows[: len(rows) // 2 * 2].reshape(-1, 2, *rows.shape[1:])
        for rows in (points, values, seeds)
    )
    shared = (seed[:, 0] == seed[:, 1]) & (seed[:, 0] >= 0)
    return Pairs.of(x, fun, np.ones(len(x)), shared, fun[..., :0])
