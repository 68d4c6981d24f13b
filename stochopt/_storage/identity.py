"""What can be seen of an objective, to tell whether a file belongs to it."""

from __future__ import annotations

import hashlib
import numbers
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from .file import Entries

LAMBDA = "<lambda>"
DEPTH = 6  # of the containers that are looked into, which also ends a cycle
PYTHON = sys.implementation.cache_tag or ""  # code compares only within one version


def identify(fun: Any, args: tuple[Any, ...]) -> Entries:
    """The name, and digests of the code, of the numbers in the arguments and of the rest."""
    bound: list[Any] = [args]
    while isinstance(fun, partial) or _is_nameless_wrapper(fun):
        if isinstance(fun, partial):
            bound += [fun.args, fun.keywords]
        fun = fun.func if isinstance(fun, partial) else fun.__wrapped__
    name = getattr(fun, "__qualname__", type(fun).__qualname__)
    code = getattr(fun, "__code__", None) or getattr(fun.__call__, "__code__", None)
    if code and name.endswith(LAMBDA):  # it has no name, but is told by what it refers to
        bound.append(_captured(fun))
    leaves = list(_leaves(bound, DEPTH))
    return {
        "fun": name,
        "fun.python": PYTHON,
        "fun.code": _digest(_instructions(code) if code else ()),
        "fun.numbers": _digest(leaf for leaf in leaves if isinstance(leaf, bytes)),
        "fun.others": _digest(leaf for leaf in leaves if isinstance(leaf, str)),
    }


def _is_nameless_wrapper(fun: Any) -> bool:
    return hasattr(fun, "__wrapped__") and not hasattr(fun, "__qualname__")


def change(stored: Mapping[str, Any], given: Mapping[str, Any]) -> tuple[str, bool]:
    """What differs, if anything, and whether that makes it another objective."""

    def differs(key: str) -> bool:
        return key in stored and given[key] not in (stored[key], stored.get(f"{key}.at_end"))

    if not stored["fun"] or not given["fun"]:
        return "", False
    if differs("fun"):
        return f"its fun is {stored['fun']}, not {given['fun']}", True
    if differs("fun.numbers"):
        return "its fun had other numbers in args, or bound to it", True
    if differs("fun.code") and not differs("fun.python"):
        is_lambda = given["fun"].endswith(LAMBDA)
        return "its fun was another lambda" if is_lambda else "its fun had other code", is_lambda
    return "its fun had other args" if differs("fun.others") else "", False


def _captured(fun: Any) -> list[Any]:
    """Its defaults, and the numbers and arrays that it names. A list may well be a log of calls."""
    named = [fun.__globals__.get(name) for name in fun.__code__.co_names]
    for cell in fun.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            named.append(cell.cell_contents)
    fixed = [
        value for value in named if isinstance(value, numbers.Number | np.ndarray | tuple | str)
    ]
    return [fun.__defaults__, fun.__kwdefaults__, fixed]


def _leaves(value: Any, depth: int) -> Iterator[bytes | str]:
    """Bytes for numbers and arrays, text for the rest."""
    if isinstance(value, str | bytes | os.PathLike):
        yield str(value)
    elif isinstance(value, list | tuple | range) and depth:
        for item in value:
            yield from _leaves(item, depth - 1)
    elif isinstance(value, Mapping) and depth:
        yield from _leaves(sorted(value.items(), key=lambda item: str(item[0])), depth)
    elif (
        (is_dataclass(value) or isinstance(value, SimpleNamespace))
        and hasattr(value, "__dict__")
        and depth
    ):
        yield from _leaves(vars(value), depth - 1)
    elif hasattr(value, "tocoo"):
        yield from _leaves([(sparse := value.tocoo()).row, sparse.col, sparse.data], 1)
    elif isinstance(value, numbers.Number) or hasattr(value, "__array__"):
        yield from _array_leaves(value, depth)
    else:
        yield type(value).__qualname__


def _array_leaves(value: Any, depth: int) -> Iterator[bytes | str]:
    try:
        array = np.asarray(value)
    except Exception:  # a tensor on another device, say
        array = np.asarray(type(value).__qualname__)
    if array.dtype.kind in "biufc":  # 1 and 1.0 are the same number
        same = np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float)
        yield repr(array.shape).encode() + hashlib.sha256(same.data).digest()
    elif array.ndim and depth:
        yield from _leaves(array.ravel().tolist(), depth - 1)
    else:
        yield str(array).encode() if isinstance(value, numbers.Number) else str(array)


def _instructions(code: CodeType) -> Iterator[Any]:
    """Without the file and the lines, which move."""
    yield code.co_code, code.co_names, code.co_freevars
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _digest(items: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for item in items:
        digest.update(repr(item).encode(errors="replace"))
    return digest.hexdigest()[:16]


def digest_of(value: Any) -> str:
    """Of the numbers and the text that it holds."""
    return _digest(_leaves(value, DEPTH))
