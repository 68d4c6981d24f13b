"""Carrying any exception from one process to another.

Pickle calls an exception's class with its `args`. That fails or garbles the text if the class
takes other arguments, it fails for an attribute such as an open file, and it drops the traceback.
"""

from __future__ import annotations

import pickle
import traceback
from contextlib import suppress
from typing import Any


class WorkerTraceback(Exception):
    """Shown as the cause of an exception that was raised in another process."""


class Parcel:
    """An exception as text and separate pickles, so that a part that fails spoils no other."""

    def __init__(self, error: BaseException) -> None:
        kind = type(error)
        self._name, self._module, self._text = kind.__name__, kind.__module__, _text_of(error)
        self._traceback = "".join(traceback.format_exception(error))
        self._whole = _dump(error)
        self._kinds = [_dump(base) for base in kind.__mro__ if issubclass(base, BaseException)]
        self._args = _dump(_builtin_base(kind).__reduce__(error)[1])  # with an OSError's file
        self._attributes = {name: _dump(value) for name, value in vars(error).items()}

    def unpack(self) -> BaseException:
        error = _load(self._whole)
        if not self._matches(error):
            error = self._from_parts()
        error.__cause__ = WorkerTraceback(f"\n{self._traceback.rstrip()}")
        return error

    def _matches(self, error: Any) -> bool:
        return type(error).__name__ == self._name and _text_of(error) == self._text

    def _from_parts(self) -> BaseException:
        """Of its own class if possible, and else of a subclass of the nearest that arrives."""
        for kind in filter(None, map(_load, self._kinds)):
            with suppress(Exception):
                error = self._build(kind)
                return error if self._matches(error) else self._build(self._stand_in(kind))
        return self._stand_in(Exception)(self._text)

    def _build(self, kind: type[BaseException]) -> BaseException:
        """Without the class's own constructor, whose arguments are unknown."""
        base, args = _builtin_base(kind), _load(self._args, (self._text,))
        error = base.__new__(kind, *args)
        base.__init__(error, *args)
        vars(error).update({name: _load(data) for name, data in self._attributes.items()})
        return error

    def _stand_in(self, base: type[BaseException]) -> type[BaseException]:
        text = self._text
        return type(self._name, (base,), {"__module__": self._module, "__str__": lambda _: text})


def survives_pickling(error: BaseException) -> bool:
    copy = _load(_dump(error))
    return type(copy) is type(error) and _text_of(copy) == _text_of(error)


def _builtin_base(kind: type[BaseException]) -> type[BaseException]:
    builtins = (base for base in kind.__mro__ if base.__module__ == "builtins")
    return next(base for base in builtins if issubclass(base, BaseException))


def _text_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:  # its __str__ may need an attribute that was lost
        return "<exception str() failed>"


def _dump(value: Any) -> bytes:
    """Empty if it cannot be pickled. Classes go by name where they can, to stay the same class."""
    from joblib.externals.loky.backend.reduction import dumps  # joblib is slow to import

    for dump in pickle.dumps, dumps:
        with suppress(Exception):
            return bytes(dump(value))
    return b""


def _load(data: bytes, default: Any = None) -> Any:
    try:
        return pickle.loads(data)
    except Exception:
        return default
