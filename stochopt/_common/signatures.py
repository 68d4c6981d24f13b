"""The parameters that a user's callable really takes."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

RANDOM_PARAMETERS = ("rng", "seed")


def signature_of(fun: Callable[..., Any]) -> inspect.Signature | None:
    """None for the built-ins that have none."""
    try:
        return _own_signature(_deciding(fun))
    except (TypeError, ValueError):
        return None


def _own_signature(fun: Callable[..., Any]) -> inspect.Signature:
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # which would evaluate the annotations, and may fail to
        from annotationlib import Format

        options["annotation_format"] = Format.FORWARDREF
    return inspect.signature(fun, follow_wrapped=False, **options)


def _deciding(fun: Any) -> Any:
    """`fun` without the wrappers that only pass their arguments on."""
    if isinstance(fun, partial):
        return partial(_deciding(fun.func), *fun.args, **fun.keywords)
    if isinstance(fun, MethodType):
        return MethodType(_deciding(fun.__func__), fun.__self__)
    if hasattr(fun, "__wrapped__"):
        return _deciding(fun.__wrapped__) if _passes_on(fun) else fun
    if isinstance(type(fun).__call__, FunctionType) and not hasattr(fun, "__signature__"):
        return _deciding(fun.__call__)
    return fun


def _passes_on(wrapper: Callable[..., Any]) -> bool:
    try:
        parameters = _own_signature(wrapper).parameters.values()
    except (TypeError, ValueError):  # compiled, as `functools.cache` is
        return True
    return takes_any_keyword(parameters) and not any(
        p.name in RANDOM_PARAMETERS for p in parameters
    )


def takes_any_keyword(parameters: Iterable[inspect.Parameter]) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
