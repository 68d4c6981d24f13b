"""The picture of a run's fit along each variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import TINY, Array, norm
from .._options.layout import Layout
from .canvas import pyplot
from .profiles import Slice, chance_slices
from .profiles import slices as fit_slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SLICES, MOST_OUTCOMES = 128, 4
BULK = (10, 90)  # the percentiles of the calls that are always in view
FAR = 2.0  # times the range of those and the curve; calls further out would flatten the picture


def slices(result: Any, *, figure: Figure | None = None) -> Figure:
    """Draw, for each variable, the calls near the answer and the curve that is fitted to them.

    The other variables stay at the answer, and each call is moved by what the fit puts down to
    them. A flat curve shows a setting that does not matter, and dots that stray from it a fit
    that should not be believed. The band and the upright stripe are 95% intervals, of the curve
    and of the answer. Each title gives ``x ± x_stderr``, which is one standard error. Calls that
    are off the scale are triangles at its edge, and the fit leaves out those that dwarf the rest.

    For a root, each variable shows its own residual, and for least squares the mix of residuals
    that it moves. For duels the curve passes through ``fun``. With an `OutcomeConstraint`, each
    limited outcome is drawn below ``fun``, with its limits dashed; of more than four, those that
    break their limits most often. The curve of a yes or no is its chance.

    Parameters
    ----------
    result : OptimizeResult
        Of a run with ``history=True``, in at most 128 variables; or the ``result_`` of an
        `SPSASearchCV`.
    figure : matplotlib.figure.Figure, optional
        An empty one to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    calls = result.get("measurements") if isinstance(result, Mapping) else None
    if calls is None or not len(calls["x"]) or not np.ptp(calls["x"], axis=0).any():
        raise ValueError("There are no measurements to draw. Run with history=True.")
    layout = Layout.of(result["x"])
    if layout.size > MOST_SLICES:
        raise ValueError(f"slices draws at most {MOST_SLICES} variables, and x has {layout.size}.")
    x, errors = (np.ravel(layout.pack("x", result[field])) for field in ("x", "x_stderr"))
    limited, share = _limited_outcomes(result), np.size(calls["fun"][0]) == 1
    figure, panels = _panels(figure, x.size, 1 + len(limited), share)
    _draw_slices(panels[0], _fun_slices(result, x, panels[0]), x, errors, share)
    for axes, outcome in zip(panels[1:], limited, strict=True):
        fitted, limits = _outcome_slices(calls, outcome, x), result["outcome_limits"][:, outcome]
        _draw_slices(axes, fitted, x, errors, share=True, limits=limits[np.isfinite(limits)])
    for index, (top, bottom) in enumerate(zip(panels[0], panels[-1], strict=True)):
        error = f"{errors[index]:.2g}" if np.isfinite(errors[index]) else "?"
        top.set_title(f"{x[index]:.4g} ± {error}", fontsize="medium")
        bottom.set_xlabel(layout.label(index))
    _name_outputs(figure, panels, limited)
    return figure


def _fun_slices(result: Any, x: Array, axes: Array) -> list[Slice]:
    """One for each variable. Those of a search are fitted along its scales, and set the axes'."""
    calls, scales = result["measurements"], list(result.get("scales", {}).values())
    points, values = calls["x"], calls["fun"].reshape(len(calls["x"]), -1)
    if scales:
        x, points = (
            np.stack([scale.positions(own[..., k]) for k, scale in enumerate(scales)], -1)
            for own in (x, points)
        )
    mixes = _mixes(result, x.size, values.shape[1])
    fitted = list(fit_slices(points, values, calls["seed"], x, mixes))
    if points.ndim == 3:  # duels fix the curve only up to a constant
        level = np.nan_to_num(result["fun"])
        fitted = [
            own._replace(values=own.values + level, curve=own.curve + level) for own in fitted
        ]
    return list(map(_along, scales, fitted, axes)) if scales else fitted


def _outcome_slices(calls: Any, outcome: int, x: Array) -> list[Slice]:
    measured = calls["outcomes"][:, [outcome]]
    if np.isin(measured[~np.isnan(measured)], (0, 1)).all():
        return list(chance_slices(calls["x"], measured[:, 0], x))
    return list(fit_slices(calls["x"], measured, calls["seed"], x, np.ones((x.size, 1))))


def _name_outputs(figure: Figure, panels: Array, limited: list[int]) -> None:
    if not limited:
        figure.supylabel("fun")
        return
    for axes, name in zip(panels, ["fun", *(f"outcomes[{k}]" for k in limited)], strict=True):
        for ax in axes[:: _columns(len(axes))]:
            ax.set_ylabel(name)


def _columns(variables: int) -> int:
    return min(variables, int(np.ceil(1.2 * variables**0.5)))


def _panels(figure: Figure | None, variables: int, depth: int, share: bool) -> tuple[Figure, Array]:
    """Axes with shape (depth, variables): for each variable, a stack of `depth` of them."""
    columns = _columns(variables)
    rows = -(-variables // columns)
    figure = figure or pyplot().figure(
        figsize=(1 + 2.6 * columns, 0.6 + 2.1 * rows * depth), layout="constrained"
    )
    grid = figure.subplots(rows * depth, columns, squeeze=False)
    panels = grid.reshape(rows, depth, columns).swapaxes(0, 1).reshape(depth, -1)
    for unused in panels[:, variables:].flat:
        unused.remove()
    for (level, index), ax in np.ndenumerate(panels[:, :variables]):
        if level:
            ax.sharex(panels[0, index])
        if share and index:
            ax.sharey(panels[level, 0])
            ax.tick_params(labelleft=index % columns == 0)
    return figure, panels[:, :variables]


def _limited_outcomes(result: Any) -> list[int]:
    """Those that have a limit. Of too many, those whose calls lie most often beyond it."""
    if "outcome_limits" not in result:
        return []
    (low, high), measured = result["outcome_limits"], result["measurements"]["outcomes"]
    order = np.argsort(-((measured < low) | (measured > high)).sum(0), kind="stable")
    return sorted([int(k) for k in order if np.isfinite([low[k], high[k]]).any()][:MOST_OUTCOMES])


def _along(scale: Any, own: Slice, ax: Axes) -> Slice:
    """From the positions on a search's scale to the parameter's values."""
    own = own._replace(positions=scale.between(own.positions), grid=scale.between(own.grid))
    if scale.is_logarithmic and own.grid[-1] > 20 * own.grid[0]:
        ax.set_xscale("log")
        ax.tick_params(which="minor", labelbottom=False)
    elif scale.is_logarithmic:  # too few decades to label
        ax.set_xscale("log", base=2, subs=[])
        ax.xaxis.set_major_formatter("{x:.2g}")
    return own


def _mixes(result: Any, variables: int, outputs: int) -> Array:
    """For each variable, the mix of the outputs that it shows."""
    if "jac" in result:
        return np.nan_to_num(result["jac"].T / (norm(result["jac"].T) + TINY))
    return np.eye(variables) if outputs > 1 else np.ones((variables, 1))


def _draw_slices(
    axes: Array, fitted: list[Slice], x: Array, errors: Array, share: bool, limits: Any = ()
) -> None:
    """One output along each variable. If they `share` a scale, it suits them all."""
    views = np.array([_view(own, limits) for own in fitted])
    if share:
        views[:] = views[:, 0].min(), views[:, 1].max()
    for ax, own, view, answer, error in zip(axes, fitted, views, x, errors, strict=True):
        _draw_slice(ax, own, view, answer, error)
        for limit in limits:
            ax.axhline(limit, color="C1", linestyle="--", label="limit")
        if margin := 0.05 * np.ptp(view):
            ax.set_ylim(view[0] - margin, view[1] + margin)


def _view(own: Slice, limits: Any) -> tuple[float, float]:
    """The range of the curve, the limits and all calls but those far beyond the bulk."""
    usual = own.values[~own.is_huge]
    bulk = np.r_[own.curve, limits, np.percentile(usual, BULK) if usual.size else []]
    near = usual[np.abs(usual - np.clip(usual, bulk.min(), bulk.max())) <= FAR * np.ptp(bulk)]
    shown = np.r_[bulk, usual if np.isin(usual, (0, 1)).all() else near]
    return shown.min(), shown.max()


def _draw_slice(ax: Axes, own: Slice, view: Array, x: float, error: float) -> None:
    shade = np.clip(100 / len(own.positions), 0.15, 0.8)
    below, above = own.values < view[0], own.values > view[1]
    inside = ~(below | above)
    ax.plot(own.positions[inside], own.values[inside], ".", color="0.3", alpha=shade, markersize=3)
    ax.plot(own.grid, own.curve, "C0")
    band = own.curve - 1.96 * own.stderr, own.curve + 1.96 * own.stderr
    ax.fill_between(own.grid, *band, color="C0", alpha=0.35, linewidth=0)
    ax.axvline(x, color="C3", linewidth=1, linestyle="-" if np.isfinite(error) else ":")
    if np.isfinite(error):
        ends = np.clip(x + 1.96 * error * np.array([-1, 1]), own.grid[0], own.grid[-1])
        ax.axvspan(*ends, color="C3", alpha=0.25, linewidth=0)
    for beyond, edge, marker in zip((below, above), view, "v^", strict=True):
        if beyond.any():
            at = own.positions[beyond]
            ax.plot(at, np.full(at.size, edge), f"k{marker}", markersize=4, label="off the scale")
