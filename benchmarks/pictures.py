"""Draw the pictures of the README and the guide."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV

import stochopt
from stochopt import plot

FOLDER = Path(__file__).parents[1] / "docs" / "images"
KLEINMAN = stochopt.problems.kleinman()


def gap(x: np.ndarray) -> float:
    return KLEINMAN.loss(x) - KLEINMAN.loss_opt


SHARED = {"fun": KLEINMAN.fun, "x0": KLEINMAN.x0, "bounds": KLEINMAN.bounds, "loss": gap}
SHARED |= {"vectorized": True, "rng": 0}


def convergence() -> Figure:
    figure, options = Figure(figsize=(6.4, 3.6), layout="constrained"), SHARED | {"maxfev": 2000}
    settings = {
        "textbook, gains from the pilot": {"rule": "textbook"},
        "textbook, tuned gains": stochopt.tune_gains(**options).gains,
        "default": {},
        "default, crn=True": {"crn": True},
    }
    budgets = np.geomspace(20, 1900, 25).round()
    study = stochopt.compare(settings=settings, n_runs=30, budgets=budgets, workers=-1, **options)
    ax = plot.convergence(study, ax=figure.subplots())
    ax.set(
        ylabel="loss above the optimum", title="Kleinman's problem: 30 runs, median and 80% band"
    )
    return figure


def studies() -> Figure:
    figure, options = Figure(figsize=(9, 3.2), layout="constrained"), SHARED | {"maxfev": 400}
    left, right = figure.subplots(1, 2)
    gains = stochopt.tune_gains(**options).gains
    settings = {"pilot": {}, "tuned": gains, "tuned, crn": gains | {"crn": True}}
    plot.comparison(
        stochopt.compare(settings=settings, n_runs=30, rule="textbook", **options), ax=left
    )
    queue = stochopt.problems.queue()
    estimator = stochopt.GainEstimator(queue.fun, queue.x0, bounds=queue.bounds, maxfev=100)
    grid = {"a": [1e-4, 1e-3, 1e-2, 0.1, 1], "c": [0.01, 0.03, 0.1, 0.3]}
    plot.gain_map(GridSearchCV(estimator, grid, cv=3).fit(np.arange(150).reshape(-1, 1)), ax=right)
    return figure


def run() -> Figure:
    valley = stochopt.problems.rosenbrock(noise=0.3)
    result = stochopt.minimize_spsa(valley.fun, valley.x0, maxfev=600, history=True, rng=0)
    path, calls, points = result.history["x"], result.history["nfev"], result.measurements["x"]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    grid = np.stack(np.meshgrid(np.linspace(-2, 2, 150), np.linspace(-1, 3, 150)))
    heights = np.apply_along_axis(valley.loss, 0, grid)
    left.contour(*grid, heights, np.geomspace(1, 1000, 4), colors="0.8", linewidths=0.8)
    left.plot(*points.T, ".", color="C1", alpha=0.4, markersize=3, label="calls")
    left.plot(*np.r_[[valley.x0], path].T, "C0.-", markersize=4, label="iterates")
    left.set(xlabel="x[0]", ylabel="x[1]", title="Rosenbrock's valley, with noise of 0.3")
    left.legend()
    rounds = np.split(points, calls[:-1])[: len(calls)]
    widths = [np.linalg.norm(own[0] - own[1]) / 2 for own in rounds]
    right.semilogy(calls, [valley.loss(x) for x in path], label="loss at the iterate")
    right.semilogy(calls, np.where(np.array(widths) > 0, widths, np.nan), label="length of a probe")
    right.axhline(0.3, color="0.6", linestyle=":", label="noise")
    right.set(xlabel="calls")
    right.legend()
    return figure


if __name__ == "__main__":
    for draw in (convergence, studies, run):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=110)
