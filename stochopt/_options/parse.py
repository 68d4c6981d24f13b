"""From what the user wrote to `Settings`."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array, Gain
from .._common.streams import parse_seed
from .._probes.perturbations import parse_perturbation
from .._regions.box import Box
from .._regions.constraints import parse_constraints, sort_constraints
from .._regions.schedules import Truncation, parse_schedule
from .bounds import parse_bounds, tighten
from .layout import Layout, parse_start
from .outputs import Outputs
from .settings import DEFAULTS, FOR_SQUARES, METHODS, Measure, Settings
from .steps import parse_granularity, parse_max_step
from .support import check_support
from .warm_start import parse_warm_start

Parser = Callable[[str, Any, int], Any]  # (name, value, number of variables)

TEXTBOOK_ONLY = ("a", "A", "alpha", "c", "gamma", "average", "scaled")
NOT_FOR_METHOD = {
    "spsa": ("scaled",),
    "fdsa": ("scaled", "perturbation"),
    "robbins_monro": ("c", "gamma", "perturbation"),
    "least_squares": (),
}
# Other packages' names, which spelling alone would not lead to ours.
SYNONYMS = {
    "seed": "rng",
    "random_state": "rng",
    "max_nfev": "maxfev",
    "niter": "maxiter",
    **dict.fromkeys(("time_limit", "max_seconds"), "maxtime"),
    "paired": "crn",
    "learning_rate": "a",
    "resamplings": "batch_size",
    "n_jobs": "workers",
    "return_all": "history",
    "keep_feasible": "constraints",
    **dict.fromkeys(("eps", "rhobeg", "initial_simplex"), "x_scale"),
}


def _plain(check: Callable[..., Any], *extra: Any) -> Parser:
    return lambda name, value, size: check(name, value, *extra)


def _gain(name: str, value: Any, size: int) -> Gain:
    if not callable(value):
        return checks.positives(name, value, size)
    check = checks.positives if name == "c" else checks.per_variable
    check(f"{name}(1)", value(1), size)
    return value


def _scaled(name: str, value: Any, size: int) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return checks.positive(name, value, "True, False or a positive epsilon")


def _vectorized(name: str, value: Any, size: int) -> bool | str:
    if isinstance(value, str):
        return checks.choice(name, value, (False, True, "rows"))
    return checks.flag(name, value)


def _tolerance(name: str, value: Any, size: int) -> float | None:
    """As in SciPy, 0 never ends a run."""
    return checks.non_negative(name, value) or None


PARSERS: dict[str, Parser] = {
    "rule": _plain(checks.choice, ("auto", "textbook", "adaptive")),
    "maximize": _plain(checks.flag),
    "pairwise": _plain(checks.flag),
    "maxiter": _plain(checks.limit),
    "maxfev": _plain(checks.limit),
    "maxtime": _plain(checks.time_limit),
    "final_calls": _plain(checks.count, 0, np.inf),
    "tol": _tolerance,
    "rng": _plain(parse_seed),
    "crn": _plain(checks.choice, (False, True, "global")),
    "replications": _plain(checks.count),
    "restarts": _plain(checks.count, 0),
    "weighting": _plain(checks.choice, ("none", "optimal")),
    "nan_policy": _plain(checks.choice, (None, "omit")),
    "x_scale": checks.positives,
    "perturbation": parse_perturbation,
    "bound_schedule": parse_schedule,
    "a": _gain,
    "A": _plain(checks.non_negative),
    "alpha": _plain(checks.non_negative),
    "c": _gain,
    "gamma": _plain(checks.non_negative),
    "average": _plain(checks.flag),
    "scaled": _scaled,
    "vectorized": _vectorized,
    "on_error": _plain(checks.choice, ("raise", "skip")),
    "timeout": _plain(checks.positive, "a positive number of seconds"),
    "batch_size": _plain(checks.count),
    "callback": _plain(checks.function),
    "history": _plain(checks.flag),
    "workers": _plain(checks.workers),
    "disp": _plain(checks.flag),
    "checkpoint": _plain(checks.path),
}
KNOWN = (*PARSERS, "bounds", "constraints", "integrality", "granularity", "max_step", "warm_start")


def parse_settings(
    method: str, x0: Any, options: Mapping[str, Any], measure: Measure | None = None
) -> Settings:
    """Check everything, and warn of each option that will have no effect."""
    layout, start = parse_start(x0)
    method = checks.choice("method", getattr(method, "__name__", method), METHODS)
    measure = measure or ("value" if method in ("spsa", "fdsa") else "residual")
    box = parse_bounds(options.get("bounds"), layout, start, as_ends=method == "least_squares")
    if (steps := parse_granularity(options, layout)) is not None:
        box = tighten(box, steps, layout)
    start = box.clip(start)
    given = _parse_options(_flattened(options, layout, box, start), start.size)
    _resolve(given, method, measure)
    constraints, limits = sort_constraints(options.get("constraints"))
    _require_flat(layout, constraints, given)
    values = start.size if method == "robbins_monro" else 1
    settings = Settings(
        method=method,
        measure=measure,
        x0=start,
        layout=layout,
        box=box,
        granularity=steps,
        max_step=parse_max_step(options.get("max_step"), steps, layout),
        constraints=parse_constraints(constraints, start),
        outcome_limits=limits,
        row=Outputs(values, 0 if limits is None else limits.shape[1]),
        seed=given["rng"] if "rng" in given else parse_seed("rng", None),
        **given,
    )
    check_support(settings)
    return _with_warm_start(settings, options.get("warm_start"))


def _with_warm_start(settings: Settings, given: Any) -> Settings:
    if given is None:
        return settings
    earlier, row = parse_warm_start(given, settings)
    if settings.rule == "textbook":
        checks.warn_unused("warm_start", "the textbook rule keeps no measurements")
        return settings
    return replace(settings, warm_start=earlier, row=row)


def _flattened(
    options: Mapping[str, Any], layout: Layout, box: Box, start: Array
) -> dict[str, Any]:
    """With the options that have a number for each variable as flat arrays."""
    flat = dict(options) | {name: layout.spread(name, options.get(name)) for name in ("a", "c")}
    if (scale := options.get("x_scale")) is not None:
        flat["x_scale"] = layout.spread("x_scale", scale, box.guess_scale(start))
    if isinstance(ball := options.get("bound_schedule"), Truncation):
        points = (layout.spread("Truncation", p, start) for p in (ball.center, ball.reset))
        flat["bound_schedule"] = Truncation(ball.radius, *points)
    return flat


def _parse_options(options: Mapping[str, Any], size: int) -> dict[str, Any]:
    """The options that differ from their defaults."""
    given = {}
    for name, value in options.items():
        if name not in KNOWN:
            checks.warn(f"Unknown solver options: {name}.{_hint(str(name))}")
        elif name in PARSERS and value is not None:
            parsed, default = PARSERS[name](name, value, size), (DEFAULTS | FOR_SQUARES).get(name)
            if type(parsed) is not type(default) or parsed != default:
                given[name] = parsed
    return given


def _hint(name: str) -> str:
    meanings = {known.lower(): known for known in KNOWN if known != "A"} | SYNONYMS
    near = difflib.get_close_matches(name.lower(), meanings, 1, cutoff=0.75)
    return f" The nearest known one is {meanings[near[0]]!r}." if near else ""


def _resolve(given: dict[str, Any], method: str, measure: Measure) -> None:
    """Choose the rule, and drop what will have no effect."""
    drop_unused(given, NOT_FOR_METHOD[method], f"it does not apply to {method}")
    if method != "least_squares":
        drop_unused(given, FOR_SQUARES, "it belongs to least_squares")
    if method == "least_squares" and given.get("maximize"):
        raise ValueError("least_squares can only minimize. Leave maximize out.")
    if measure == "residual":
        drop_unused(given, ["maximize"], "a root is neither a minimum nor a maximum")
    if given.get("vectorized"):
        drop_unused(given, ["workers"], "a vectorized fun takes the whole batch in one call")
    if "timeout" in given and callable(given.get("workers")):
        raise ValueError(
            "timeout cannot end a call in a pool or cluster of yours. Give workers as a number,"
            " or limit the time inside fun and return NaN."
        )
    given.setdefault("rule", "textbook" if given.keys() & TEXTBOOK_ONLY else "adaptive")
    if given["rule"] == "adaptive":
        drop_unused(given, TEXTBOOK_ONLY, "it belongs to the textbook rule")
    else:
        _drop_unused_by_textbook(method, given)


def _require_flat(layout: Layout, constraints: list[Any], given: Mapping[str, Any]) -> None:
    if not layout.flat and (constraints or given.get("vectorized")):
        raise ValueError(
            f"With {'constraints' if constraints else 'vectorized'}, x0 must be flat, and it is a"
            " dict or has several axes. Pass a one-dimensional x0, and reshape or name it inside"
            " fun."
        )


def drop_unused(given: dict[str, Any], names: Iterable[str], reason: str) -> None:
    for name in names:
        if given.pop(name, None) is not None:
            checks.warn_unused(name, reason)


def _drop_unused_by_textbook(method: str, given: dict[str, Any]) -> None:
    for gain, formula in (("a", ["A", "alpha"]), ("c", ["gamma"])):
        if callable(given.get(gain)):
            drop_unused(given, formula, f"the callable {gain} replaces the formula")
    if "a" in given and ("c" in given or method == "robbins_monro"):
        drop_unused(given, ["x_scale"], "the gains are given, so there is no pilot to guide")
    if method == "robbins_monro":
        drop_unused(given, ["crn"], "textbook Robbins-Monro takes no differences")
