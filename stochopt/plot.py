"""Figures of runs and studies. They need Matplotlib, which is the extra ``plot``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import checks
from ._common.arrays import Array
from ._figures.canvas import pyplot
from ._figures.slices import slices
from ._options.layout import Layout
from ._studies.compare import Comparison
from ._studies.experiment import WORST
from ._studies.replicate import Replication
from ._studies.tune import Tuning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "convergence", "gain_map", "slices"]


def _axes(ax: Axes | None) -> Axes:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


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
