"""The settings as entries of a file: to tell one problem from another, and to set it up again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from .._common.arrays import Array
from .._options.layout import Layout
from .._options.settings import DEFAULTS, FOR_SQUARES, Settings
from .._probes.perturbations import Perturbation
from .._regions.outcomes import OutcomeConstraint
from .._regions.schedules import Truncation
from .file import Entries

CALLABLE = "<callable>"
NOT_STORED = ("rng", "workers", "disp", "checkpoint", "timeout", "warm_start")
BUDGET = ("maxiter", "maxfev", "final_calls")
CHANGEABLE = (*BUDGET, "maxtime", "on_error", "callback")  # a resumed run may differ in these


def describe(settings: Settings) -> Entries:
    """Options at their defaults are left out, so that a release can add more."""
    entries = {
        "method": settings.method,
        "measure": settings.measure,
        "rng": settings.seed,
        "x0": settings.x0,
        "bounds": np.stack([settings.box.low, settings.box.high]),
    }
    if not settings.layout.flat:
        entries["layout"] = json.dumps([settings.layout.names, settings.layout.shapes])
    if settings.constraints:
        entries |= {f"constraints.{k}": v for k, v in vars(settings.constraints.linear).items()}
    if settings.outcome_limits is not None:
        entries["outcome_limits"] = settings.outcome_limits
    for index, curved in enumerate(settings.constraints.curved):
        limits = np.stack([curved.low, curved.high, curved.keep])
        entries |= {f"constraints.{index}.fun": CALLABLE, f"constraints.{index}.limits": limits}
    for name, default in (DEFAULTS | FOR_SQUARES | {"tol": None, "callback": None}).items():
        value = getattr(settings, name)
        if name not in NOT_STORED and not (type(value) is type(default) and value == default):
            entries |= _flatten(name, value)
    return entries


def _flatten(name: str, value: Any) -> Entries:
    if isinstance(value, Perturbation):
        return {name: value.name or CALLABLE}
    if isinstance(value, Truncation):
        parts = {f"{name}.{part}": own for part, own in vars(value).items() if own is not None}
        return {key: CALLABLE if callable(own) else own for key, own in parts.items()}
    return {name: CALLABLE if callable(value) else value}


def first_difference(stored: Mapping[str, Any], given: Mapping[str, Any]) -> str | None:
    for name in dict.fromkeys([*stored, *given]):
        old, new = stored.get(name), given.get(name)
        if name not in CHANGEABLE and not np.array_equal(old, new):  # type: ignore[arg-type]
            if name == "rng":  # only the seed that came of it is known
                return "its rng was another"
            return f"its {name} is {_shown(old)}, not {_shown(new)}"
    return None


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, threshold=12, floatmode="unique").replace("\n", "")
    return "the default" if value is None else repr(value)


def callables_of(stored: Mapping[str, Any]) -> set[str]:
    """The options that a file cannot hold."""
    names = (name for name, value in stored.items() if isinstance(value, str) and value == CALLABLE)
    return {name.partition(".")[0] for name in names}


def start_of(stored: Mapping[str, Any]) -> Any:
    """`x0` in the user's form."""
    if "layout" not in stored:
        return stored["x0"]
    names, shapes = json.loads(stored["layout"])
    return Layout(tuple(names), tuple(map(tuple, shapes))).unpack(stored["x0"])


def options_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The options that it does hold, but for `rng`, as a user would give them."""
    options: dict[str, Any] = {}
    for key, value in stored.items():
        name, _, part = key.partition(".")
        if name not in {"method", "measure", "rng", "x0", "layout", *callables_of(stored)}:
            options[name] = options.get(name, {}) | {part: value} if part else value
    options["bounds"] = Bounds(*options["bounds"])
    if isinstance(options.get("bound_schedule"), dict):
        options["bound_schedule"] = Truncation(**options["bound_schedule"])
    rows, limits = options.get("constraints"), options.pop("outcome_limits", np.empty((3, 0)))
    options["constraints"] = [_of_confidence(limits, own) for own in set(limits[2])]
    if rows:
        linear = LinearConstraint(*map(rows.get, ("matrix", "low", "high", "keep")))
        options["constraints"].append(linear)
    return options


def _of_confidence(limits: Array, confidence: float) -> OutcomeConstraint:
    low, high = np.where(limits[2] == confidence, limits[:2], [[-np.inf], [np.inf]])
    return OutcomeConstraint(low, high, confidence)
