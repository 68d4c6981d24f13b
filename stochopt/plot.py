"""Figures of runs and studies. They need Matplotlib, which is the extra ``plot``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import checks
from ._common.arrays import TINY, Array, norm
from ._options.layout import Layout
from ._rules.adaptive.slices import Slice
from ._rules.adaptive.slices import slices as fit_slices
from ._studies.compare import Comparison
from ._studies.experiment import WORST
from ._studies.replicate import Replication
from ._studies.tune import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["comparison", "convergence", "gain_map", "slices"]

MOST_SLICES = 128


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "stochopt.plot needs Matplotlib. Install it with `pip install matplotlib`, or install"
            " stochopt with its extra `plot`."
        ) from error
    return plt


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def convergence(
    runs: Any, *, loss: Callable[[Array], float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the objective against the number of calls.

    Parameters
    ----------
    runs : OptimizeResult, Replication or Comparison
        A result with a ``history``; or a study with ``budgets``, which is drawn as a median
        with a band from the 10th to the 90th percentile.
    loss : callable, optional
        Draw ``loss(x)`` in place of the recorded values.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = _curves(runs, loss)
    ax = _axes(ax)
    for name, (calls, values) in curves.items():
        low, middle, high = np.percentile(values, [10, 50, 90], axis=0)
        (line,) = ax.plot(calls, middle, label=name)
        if len(values) > 1:
            ax.fill_between(calls, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    medians = np.concatenate([np.median(values, axis=0) for _, values in curves.values()])
    if medians.min() > 0 and medians.max() > 30 * medians.min():
        ax.set_yscale("log")
    if isinstance(runs, Comparison):
        _leave_out_failures(ax, runs, curves)
    if len(curves) > 1:
        ax.legend()
    ax.set(xlabel="calls", ylabel="loss")
    return ax


def _leave_out_failures(
    ax: Axes, study: Comparison, curves: dict[str, tuple[Array, Array]]
) -> None:
    """Fit the axis to the runs that did not diverge."""
    failed = {name: runs.failed for name, runs in study.replications.items()}
    kept = np.concatenate([curves[name][1][~own].ravel() for name, own in failed.items()])
    if kept.size and np.ptp(kept) and any(own.any() for own in failed.values()):
        ax.set_ylim(kept.min(), kept.max())


def _curves(runs: Any, loss: Callable[[Array], float] | None) -> dict[str, tuple[Array, Array]]:
    """For each name, the calls and values with shape (runs, calls)."""
    if isinstance(runs, Comparison):
        return {name: _curves(own, loss)[""] for name, own in runs.replications.items()}
    if isinstance(runs, Replication) and len(runs.budgets) > 1:
        calls, x, values = runs.budgets, runs.x_by_budget, runs.fun_by_budget
    elif isinstance(runs, Mapping) and "history" in runs:
        calls, x, values = (
            runs["history"]["nfev"],
            runs["history"]["x"][None],
            runs["history"]["fun"][None],
        )
        values = values if values.ndim == 2 else (values**2).sum(-1)
    else:
        raise ValueError(
            "There is no path to draw. Run with history=True, or a study with budgets."
        )
    if loss:
        unpack = Layout.of((runs.results[0] if isinstance(runs, Replication) else runs)["x"]).unpack
        values = np.apply_along_axis(lambda row: loss(unpack(row)), -1, x)
    return {"": (calls, values)}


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
    figure = figure or _pyplot().figure(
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


def comparison(study: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each setting's runs, and their mean with its t interval. Failed runs are counted.

    Parameters
    ----------
    study : Comparison
        What `stochopt.compare` returned.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(study, Comparison):
        raise TypeError(checks.complaint("study", type(study), "what stochopt.compare returns"))
    ax = _axes(ax)
    for row, runs in enumerate(study.replications.values()):
        scores = runs.fun[~runs.failed]
        ax.plot(scores, row + np.linspace(-0.2, 0.2, len(scores)), ".", alpha=0.5)
        if failed := runs.failed.sum():  # on no scale with the others, and with no useful mean
            place: dict[str, Any] = {
                "transform": ax.get_yaxis_transform(),
                "ha": "right",
                "color": "red",
            }
            ax.text(0.98, row - 0.25, f"{failed} of {len(runs.fun)} runs failed", **place)
        else:
            ax.errorbar(scores.mean(), row, xerr=np.ptp(runs.interval) / 2, fmt="ko", capsize=5)
    ax.set_yticks(range(len(study.replications)), [str(name) for name in study.replications])
    ax.set(
        xlabel=f"loss of each run; mean with {study.confidence:.0%} interval",
        ylim=(row + 0.5, -0.5),
    )
    return ax


def gain_map(search: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the loss over the gains ``a`` and ``c``, with a star on the best.

    Parameters
    ----------
    search : fitted scikit-learn search, or Tuning
        A grid is drawn as cells, and other searches as dots. Gains that diverged get a cross.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    a, c, loss = _tried_gains(search)
    ax = _axes(ax)
    from matplotlib.colors import PowerNorm

    lost = ~(loss < WORST / 1e6)
    # The scale ends at the upper quartile, so that a few bad gains do not hide the good ones.
    low, high = np.percentile(loss[~lost], [0, 75]) if not lost.all() else (0, 1)
    style: dict[str, Any] = {"cmap": "viridis_r", "norm": PowerNorm(0.5, low, high)}
    (xs, column), (ys, row) = (np.unique(np.log10(gain), return_inverse=True) for gain in (a, c))
    if xs.size * ys.size <= loss.size:
        cells = np.full((ys.size, xs.size), np.nan)
        np.fmin.at(cells, (row, column), np.where(lost, np.nan, loss))
        drawn: Any = ax.pcolormesh(_edges(xs), _edges(ys), cells, **style)
    else:
        drawn = ax.scatter(a[~lost], c[~lost], s=120, c=loss[~lost], **style)
    best = np.argmin(np.where(lost, np.inf, loss))
    ax.plot(a[lost], c[lost], "kx")
    ax.plot(a[best], c[best], "r*", markersize=14)
    ax.set(xscale="log", yscale="log", xlabel="a", ylabel="c")
    ax.figure.colorbar(drawn, ax=ax, label="loss", extend="max")
    return ax


def _tried_gains(search: Any) -> tuple[Array, Array, Array]:
    """`a`, `c` and the loss, of the trials that ran at the full budget."""
    if isinstance(search, Tuning) and "c" in search.trials:
        full = search.trials["stage"] == "search"
        loss = search.replication._sign * search.trials["score"]
        return search.trials["a"][full], search.trials["c"][full], loss[full]
    table = getattr(search, "cv_results_", {})
    if not {"param_a", "param_c"} <= set(table):
        allowed = "a fitted scikit-learn search over a and c, or the tuning of a loss"
        raise ValueError(checks.complaint("search", search, allowed))
    a, c = (np.array(table[name], float) for name in ("param_a", "param_c"))
    return a, c, -np.asarray(table["mean_test_score"])


def _edges(centres: Array) -> Array:
    """The borders of cells, from the decades of their centres."""
    gaps = np.diff(centres) if centres.size > 1 else np.ones(1)
    return (
        10 ** np.r_[centres[0] - gaps[0] / 2, centres + np.r_[gaps, gaps[-1]][: centres.size] / 2]
    )
