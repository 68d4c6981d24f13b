"""The entries of a version 1 file as those of version 2, with no cache."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._common.repeats import repeat_points
from ..._options.settings import Settings
from ..file import Entries
from .batch import Release
from .randomness import call_seed

UNNAMED = "solve_scalar.<locals>.on_array"  # what `minimize_scalar` made of a partial


def migrate(entries: Entries, settings: Settings) -> Entries:
    state, problem = (_group(entries, name) for name in ("state.", "problem."))
    release = Release(state, problem, settings)
    run = state | _outcome(release) | _measurements(release)
    run |= {
        "record.issued": state["nfev"],
        "warm_start": "",
        "last_beyond_tol": state["nfev"],
        "rule.stalls": np.zeros(2, int),
    }
    run["rule.latest"] = state["rule.centre" if "rule.centre" in state else "rule.measured"]
    for column in ("x", "fun", "nfev") if settings.history else ():
        run[f"history.{column}"] = state[f"history.{column}"][: state["history.rows"]]
    if "rule.pilot.width" in state:
        run["rule.pilot.widest"] = np.full(release.x.shape, np.inf)
    if "rule.frame.shape" in state:
        run["rule.widths"] = np.sqrt(np.mean(state["rule.frame.shape"] ** 2, axis=1))
    elif "rule.width" in state:
        run["rule.widths"] = state["rule.width"] * release.scale
        run["rule.reversals"] = run["rule.settled"] = state.get("rule.lingered")
    # With the checkpoint option, a batch could be asked for after the last write.
    calls = _open_calls(release, run, handed_out=entries["asked"] and not entries["fun"])
    fun = "" if entries["fun"] == UNNAMED else entries["fun"]
    run["rule.has_model"] = "rule.errors" in state
    # The errors of an averaged textbook run were never stored, but fitted on demand.
    calls |= {"unassessed": True} if "rule.witness.count" in state else {}
    return {"fun": fun, **calls, **{f"run.{name}": value for name, value in run.items()}}


def _group(entries: Entries, prefix: str) -> Entries:
    return {k.removeprefix(prefix): v for k, v in entries.items() if k.startswith(prefix)}


def _outcome(release: Release) -> Entries:
    state = release.state
    outcome = {
        "x": release.answer(),
        "x_stderr": state.get("rule.errors", np.full(release.x.shape, np.nan)),
        "forecast": np.full((3, len(state["final.count"])), np.nan),
        "words": "",
        "reason": "the release that made the run gave none",
        "taken": state["final_taken"],
        "suspect": False,
    }
    for name in ("count", "centre", "squares"):
        outcome[f"final.{name}"] = state[f"final.{name}"]
        outcome[f"control.{name}"] = np.zeros_like(state[f"final.{name}"])
    return {f"outcome.{name}": value for name, value in outcome.items()}


def _open_calls(release: Release, run: Entries, handed_out: bool) -> Entries:
    """It also notes in `run` what asking for them uses up."""
    settings, state = release.settings, release.state
    points, rounds, shared = np.empty((0, release.x.size)), [], 0
    run["rule.estimator.offsets"] = np.empty(0)
    if not state["done"] and len((batch := release.batch()).points):
        times = batch.repeats * settings.replications if state["searching"] else 1
        points, shared = (
            repeat_points(batch.points, batch.paired, times),
            batch.paired * times * bool(settings.crn),
        )
        rounds = [(state["nfev"], len(points), batch.paired, times, 0 if state["searching"] else 1)]
        run["rule.estimator.offsets"] = batch.offsets
        run["rule.drawn"] = state.get("rule.drawn", 0) + batch.directions
        run["record.issued"] += len(points)
    positions = [state["nfev"] + i - i % 2 * (i < shared) for i in range(len(points))]
    return {
        "open.rounds": np.array(rounds, np.int64).reshape(-1, 5),
        "open.x": points,
        "open.seed": np.array([call_seed(settings.seed, at) for at in positions], np.int64),
        "open.stage": np.full(len(points), int(handed_out)),
        "open.fun": np.full((len(points), settings.outputs), np.nan),
    }


def _measurements(release: Release) -> Entries:
    """The archive, and the same as a log of calls whose seeds are not known."""
    state, size, outputs = release.state, release.x.size, release.settings.outputs
    pairs: tuple[Any, ...] = (
        np.empty((0, 2, size)),
        np.empty((0, 2, outputs)),
        np.empty(0),
        np.empty(0, bool),
    )
    if "rule.archive.points" in state:
        pairs = _fitted_pairs(release)
    elif "rule.witness.count" in state:
        pairs = _textbook_pairs(release)
    x, fun = pairs[0].reshape(-1, size), pairs[1].reshape(-1, outputs)
    known = ~np.isnan(fun).any(1)
    log = {"x": x[known], "fun": fun[known], "seed": np.full(known.sum(), -1, np.int64)}
    archive = dict(zip(("x", "fun", "calls", "shared"), pairs, strict=True))
    archive["variance"] = np.empty((len(pairs[0]), 2, 0))
    return {f"rule.archive.{k}": v for k, v in archive.items()} | {
        f"record.log.{k}": v for k, v in log.items()
    }


def _fitted_pairs(release: Release) -> tuple[Array, ...]:
    archive, settings = _group(dict(release.state), "rule.archive."), release.settings
    (odd, even), (odd_calls, even_calls) = archive["parts"], archive["calls"]
    fun = np.zeros((len(odd), 2, settings.outputs))  # a fixed variable's residual was not kept
    fitted = [0] if settings.measure == "value" else release.region.movable
    fun[..., fitted] = np.stack([even + odd, even - odd], axis=1)
    fun[odd_calls == 0, 1] = np.nan
    calls = np.where(odd_calls > 0, odd_calls / 2, even_calls) * settings.replications
    return archive["points"].swapaxes(0, 1), fun, calls, archive["shared"][0]


def _textbook_pairs(release: Release) -> tuple[Array, ...]:
    ring, settings = _group(dict(release.state), "rule.witness."), release.settings
    probes = settings.measure == "value"
    held = min(ring["count"], 4096 if probes else 2048)
    rows = np.arange(ring["count"] - held, ring["count"]).repeat(1 if probes else 2) % 4096
    x, fun = (ring[name][rows].reshape(-1, 2, ring[name].shape[1]) for name in ("points", "values"))
    if not probes:
        fun[:, 1] = np.nan
    x, fun = (array[~np.isnan(fun).any(2).all(1)] for array in (x, fun))
    shared = (x[:, 0] != x[:, 1]).any(1) & bool(settings.crn)
    return x, fun, np.full(len(x), float(settings.replications)), shared
