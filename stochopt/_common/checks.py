"""Checks of user input. Each error names the option, the value and what is allowed."""

from __future__ import annotations

import math
import numbers
import os
import reprlib
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, KeysView, ValuesView
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .arrays import Array

# Far above real use: a larger count is a slip, which would take all the memory or never end.
MOST_COUNT = 10**6
REAL = (numbers.Real, Decimal, np.bool_)


class UnusedArgumentWarning(OptimizeWarning, RuntimeWarning):
    """SciPy uses one base for an unused option and the other for an unused `jac` or `hess`."""


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    """Warn at the user's own line, however many layers of ours and SciPy's lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("stochopt.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unused(name: str, reason: str) -> None:
    warn(f"{name} is not used: {reason}.", UnusedArgumentWarning)


def complaint(name: str, value: Any, allowed: str) -> str:
    return f"{name} must be {allowed}, got {reprlib.repr(value)}."


def _real(name: str, value: Any, allowed: str) -> float:
    scalar = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(scalar, bool | np.bool_) or not isinstance(scalar, REAL):
        raise TypeError(complaint(name, value, allowed))
    if not math.isfinite(number := float(scalar)):
        raise ValueError(complaint(name, value, allowed))
    return number


def count(name: str, value: Any, least: int = 1, most: float = MOST_COUNT) -> int:
    """A whole number, which may be written as a float such as 1e3."""
    allowed = f"a whole number of at least {least}"
    if most < math.inf:
        allowed += f" and at most {most:,}"
    number = _real(name, value, allowed)
    if not least <= number <= most or not number.is_integer():
        raise ValueError(complaint(name, value, allowed))
    return int(value)


def limit(name: str, value: Any) -> int | None:
    """A count of any size, where infinity stands for none."""
    if isinstance(value, REAL) and value == math.inf:
        return None
    return count(name, value, most=math.inf)


def positive(name: str, value: Any, allowed: str = "a positive number") -> float:
    if (number := _real(name, value, allowed)) <= 0:
        raise ValueError(complaint(name, value, allowed))
    return number


def time_limit(name: str, value: Any) -> float | None:
    """Seconds, where infinity stands for no limit."""
    if isinstance(value, REAL) and value == math.inf:
        return None
    return positive(name, value, "a positive number of seconds")


def non_negative(name: str, value: Any) -> float:
    allowed = "a number of at least 0"
    if (number := _real(name, value, allowed)) < 0:
        raise ValueError(complaint(name, value, allowed))
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(complaint(name, value, "True or False"))
    return bool(value)


def choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    for candidate in choices:
        if np.isscalar(value) and value == candidate:
            return candidate
    raise ValueError(complaint(name, value, "one of " + ", ".join(map(repr, choices))))


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(complaint(name, value, "callable"))
    return value


def path(name: str, value: Any) -> Path:
    """An absolute path, which stays right if the objective changes the working directory."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(complaint(name, value, "the path of a file"))
    if (resolved := Path(value).expanduser().resolve()).is_dir():
        raise ValueError(complaint(name, value, "the path of a file, not of a directory"))
    return resolved


def workers(name: str, value: Any) -> int | Callable[..., Any]:
    """A count, or a function like `map`. A pool, an executor or a Dask client gives its own."""
    if callable(mapper := getattr(value, "map", value)):
        return mapper
    allowed = "a positive whole number, -1 for all cores, or a map-like callable"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(complaint(name, value, allowed))
    if int(value) < 1 and value != -1:
        raise ValueError(complaint(name, value, allowed))
    return int(value)


def listed(value: Any) -> Any:
    """What can be gone through only once, or not indexed, as a list."""
    return list(value) if isinstance(value, Iterator | KeysView | ValuesView) else value


def reals(name: str, value: Any, allowed: str) -> Array:
    """A float64 copy, with NaN for what is masked. Strings, None and complex are refused."""
    try:
        array = np.asarray(_unmasked(listed(value)))
    except ValueError:
        raise ValueError(complaint(name, value, allowed)) from None
    if array.dtype == object:
        items = [_unmasked(item) for item in array.flat]
        if all(isinstance(item, REAL) for item in items):
            return np.array(items, float).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(complaint(name, value, allowed))
    return np.array(array, dtype=float)


def _unmasked(value: Any) -> Any:
    """NumPy would drop a mask and keep the number that it hides."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(value.mask, np.nan, value.data)[()]
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _unmasked(item) for item in value]
    return np.nan if type(value).__name__ == "NAType" else value  # that of pandas


def per_variable(name: str, value: Any, size: int, allowed: str = "a finite number") -> Array:
    """A finite number (0-d) or one for each variable (1-d)."""
    allowed = f"{allowed}, or one for each of the {size} variables"
    array = reals(name, value, allowed)
    if array.shape not in ((), (size,)) or not np.isfinite(array).all():
        raise ValueError(complaint(name, value, allowed))
    return array


def positives(name: str, value: Any, size: int) -> float | Array:
    array = per_variable(name, value, size, "a positive number")
    if (array <= 0).any():
        raise ValueError(complaint(name, value, "positive"))
    return array if array.ndim else float(array)
