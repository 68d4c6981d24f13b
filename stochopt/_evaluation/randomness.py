"""How the objective gets its random numbers."""

from __future__ import annotations

import inspect
import random
import threading
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from .._common import checks
from .._common.signatures import RANDOM_PARAMETERS, signature_of, takes_any_keyword

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
NO_WAY_IN = """\
crn=True needs a way to hand random numbers to fun, and it has no free parameter named rng or seed.
Either take them as a parameter:  def fun(x, rng): ...   (or seed, for an int)
or, if it draws from np.random or random, pass crn="global"."""


def random_parameter(fun: Callable[..., Any], args: tuple[Any, ...], crn: bool | str) -> str | None:
    """The parameter, "rng" or "seed", through which `fun` is to get each call's numbers."""
    parameters, filled = _bind(fun, args)
    if filled & {*RANDOM_PARAMETERS} and (unfilled := _first_unfilled(parameters, filled)):
        name = min(filled & {*RANDOM_PARAMETERS})
        raise TypeError(
            f"args fill fun's parameter {name} and leave {unfilled} empty. Put {name} last."
        )
    named = (parameters[name] for name in RANDOM_PARAMETERS if name in parameters.keys() - filled)
    free = [p for p in named if p.kind is not p.POSITIONAL_ONLY]
    for parameter in free:
        if crn is True or parameter.default is None or parameter.default is parameter.empty:
            return parameter.name
    if crn is True and takes_any_keyword(parameters.values()) and "seed" not in filled:
        return "seed"
    if crn is True:
        raise TypeError(NO_WAY_IN)
    for parameter in free[:1]:
        _warn_of_default(fun, parameter)
    return None


def require_two_points(fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
    parameters, filled = _bind(fun, (None, *args))
    if signature_of(fun) and (
        not parameters or {*list(parameters)[:2]} & filled & {*RANDOM_PARAMETERS}
    ):
        raise TypeError(
            f"With pairwise=True, fun must take (x_a, x_b, *args), not {signature_of(fun)}."
        )


def _bind(fun: Any, args: tuple[Any, ...]) -> tuple[dict[str, inspect.Parameter], set[str]]:
    """The parameters, and the names of those that x and `args` fill."""
    if signature := signature_of(fun):
        with suppress(TypeError):  # a mismatch, which the first call will report
            return dict(signature.parameters), set(signature.bind_partial(None, *args).arguments)
    return {}, set()


def _warn_of_default(fun: Any, parameter: inspect.Parameter) -> None:
    name, default = parameter.name, parameter.default
    if name in getattr(fun, "keywords", ()) and isinstance(default, GENERATORS):
        return  # the caller bound a generator on purpose, and it moves on from call to call
    checks.warn(
        f"fun keeps its own {name}={default!r}, so stochopt hands it no random numbers. If every"
        " call then meets the same noise, the answer and its error are those of one sample path."
        f" Make the default {name}=None, or pass crn=True; to keep it, pass it through args."
    )


def _first_unfilled(parameters: dict[str, inspect.Parameter], filled: Container[str]) -> str:
    plain = (p for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD)
    left = (p.name for p in plain if p.default is p.empty and p.name not in filled)
    return next((name for name in left if name not in RANDOM_PARAMETERS), "")


def require_main_thread() -> None:
    if threading.current_thread() is not threading.main_thread():
        raise ValueError(
            'crn="global" cannot be used in threads, which share the global generators.'
            " Give fun an rng parameter and pass crn=True, or use processes."
        )


def seed_globals(seed: int) -> None:
    np.random.seed(seed)
    random.seed(seed)


@contextmanager
def globals_restored() -> Iterator[None]:
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
