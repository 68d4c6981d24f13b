"""Digests of what a search was given, to tell whether a checkpoint belongs to it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._storage.identity import digest_of, identify
from .scoring import Data
from .space import Space
from .splits import Splits

NO_EFFECT = ("n_jobs", "verbose", "memory")  # on a score, so they may differ between machines
DIGITS = 10  # of a quantile; the last few differ between machines


def fingerprints(search: Any, data: Data, spaces: list[Space], splits: Splits) -> dict[str, str]:
    metric = search.refit if isinstance(search.refit, str) else None
    parts = {
        "data": data,
        "estimator": search.estimator,
        "space": [_of_space(own) for own in spaces],
        "cv": splits.given,
        "scoring": (search.scoring, metric),
        "train": bool(search.return_train_score),
    }
    return {name: digest_of(repr(_plain(own))) for name, own in parts.items()}


def _of_space(space: Space) -> Any:
    """In order, as the file refers to a choice by its place."""
    scales = {
        name: own.values if own.is_listed else [f"{value:.{DIGITS}g}" for value in own.values]
        for name, own in space.scales.items()
    }
    return list(scales.items()), list(space.choices.items())


def _plain(value: Any) -> Any:
    """Built-in values whose `repr` is complete, and is the same in each process."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, Mapping):
        return sorted(repr(_plain(item)) for item in value.items())
    if isinstance(value, set | frozenset):
        return sorted(repr(_plain(item)) for item in value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, type):
        return value.__qualname__
    if inspect.isroutine(value) or isinstance(value, partial):
        return identify(value, ())
    return _of_object(value)


def _of_object(value: Any) -> Any:
    if hasattr(value, "get_params"):
        params = value.get_params(deep=False)
        return _plain([type(value), {n: own for n, own in params.items() if n not in NO_EFFECT}])
    if hasattr(value, "tocoo"):
        return value.shape, digest_of(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        content = digest_of(array) if array.dtype.kind in "biufc" else _plain(array.tolist())
        return [str(name) for name in getattr(value, "columns", ())], content
    # A scorer's repr has its options. The default one has only an address.
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)
