"""The picture of a run's fit along each variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.arrays import TINY, Array, norm
from .._options.layout import Layout
from .canvas import pyplot
from .profiles import Slice
from .profiles import slices as fit_slices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SLICES = 128


def slices(result: Any, *, figure: Figure | None = None) -> Figure:
    """Draw, for each variable, the calls near the answer and the curve that is fitted to them.

    The other variables stay at the answer, and each call is moved by what the fit puts down to
    them. A flat curve shows a setting that does not matter, and dots that stray from it a fit
    that should not be believed. The band and the upright stripe are 95% intervals, of the curve
    and of the answer. For a root, each variable shows its own residual, and for least squares
    the mix of residuals that it moves. For duels the curve passes through ``fun``.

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
    points, values = calls["x"], calls["fun"].reshape(len(calls["x"]), -1)
    centre, scales = x, list(result.get("scales", {}).values())
    if scales:  # those of a search, along which it has fitted
        centre, points = (
            np.stack([scale.positions(own[..., k]) for k, scale in enumerate(scales)], -1)
            for own in (x, points)
        )
    fitted = fit_slices(
        points, values, calls["seed"], centre, _mixes(result, x.size, values.shape[1])
    )
    columns = min(layout.size, int(np.ceil(1.2 * layout.size**0.5)))
    rows = -(-layout.size // columns)
    figure = figure or pyplot().figure(
        figsize=(1 + 2.6 * columns, 0.6 + 2.1 * rows), layout="constrained"
    )
    axes = figure.subplots(rows, columns, sharey=values.shape[1] == 1, squeeze=False).ravel()
    for index, own in enumerate(fitted):
        if points.ndim == 3:  # duels fix the curve only up to a constant
            level = np.nan_to_num(result["fun"])
            own = own._replace(values=own.values + level, curve=own.curve + level)
        if scales:
            own = _along(scales[index], own, axes[index])
        _draw_slice(axes[index], own, x[index], errors[index])
        axes[index].set_xlabel(layout.label(index))
    for unused in axes[layout.size :]:
        unused.remove()
    figure.supylabel("fun")
    return figure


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


def _draw_slice(ax: Axes, own: Slice, x: float, error: float) -> None:
    shade = np.clip(100 / len(own.positions), 0.15, 0.8)
    ax.plot(own.positions, own.values, ".", color="0.3", alpha=shade, markersize=3)
    ax.plot(own.grid, own.curve, "C0")
    band = own.curve - 1.96 * own.stderr, own.curve + 1.96 * own.stderr
    ax.fill_between(own.grid, *band, color="C0", alpha=0.35, linewidth=0)
    ax.axvline(x, color="C3", linewidth=1, linestyle="-" if np.isfinite(error) else ":")
    if np.isfinite(error):
        ends = np.clip(x + 1.96 * error * np.array([-1, 1]), own.grid[0], own.grid[-1])
        ax.axvspan(*ends, color="C3", alpha=0.25, linewidth=0)
    ax.set_title(
        f"{x:.4g} ± {1.96 * error:.2g}" if np.isfinite(error) else f"{x:.4g} ± ?", fontsize="medium"
    )
