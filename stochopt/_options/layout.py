"""Parameters as the user holds them, and as the flat vector that all layers below see."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import HUGE, Array

Shape = tuple[int, ...]
MOST_VARIABLES = 10**8
FORMS = "finite numbers: one, an array of them, or a dict of those by name"


@dataclass(frozen=True)
class Layout:
    """A dict has a name and a shape for each part. An array is one part with no name."""

    names: tuple[str, ...]
    shapes: tuple[Shape, ...]

    @classmethod
    def of(cls, x: Any) -> Layout:
        if isinstance(x, Mapping):
            return cls(tuple(x), tuple(np.shape(part) for part in x.values()))
        return cls((), (np.shape(x) or (1,),))

    @cached_property
    def flat(self) -> bool:
        return not self.names and len(self.shapes[0]) == 1

    @cached_property
    def _ends(self) -> list[int]:
        return np.cumsum([0, *map(math.prod, self.shapes)]).tolist()

    @property
    def size(self) -> int:
        return self._ends[-1]

    def unpack(self, x: Array) -> Any:
        """A copy of one point in the user's form."""
        if not self.names:
            return np.array(x).reshape(self.shapes[0])
        parts = zip(self.names, self.shapes, self._ends, self._ends[1:], strict=False)
        return {
            name: np.array(x[start:end]).reshape(shape) if shape else float(x[start])
            for name, shape, start, end in parts
        }

    def unpack_calls(self, rows: Array) -> Any:
        """A point for each row, or a pair of them where two lie side by side."""
        pair = (2,) * (rows.shape[1] > self.size)
        if not self.names:
            return np.array(rows).reshape(len(rows), *pair, *self.shapes[0])
        return [tuple(map(self.unpack, np.split(r, 2))) if pair else self.unpack(r) for r in rows]

    def pack(self, subject: str, value: Any) -> Any:
        """A value in the form of x as a flat one. Any other is left for its own check."""
        if isinstance(value, Mapping):
            return self.spread(subject, value)
        if not self.flat and not self.names:
            array = checks.reals(subject, value, f"real numbers with shape {self.shapes[0]}")
            return array.ravel() if array.shape == self.shapes[0] else array
        return value

    def spread(self, option: str, value: Any, defaults: Array | None = None) -> Any:
        """An option with a number for each variable, which may be broadcast or go by name."""
        if isinstance(value, Mapping):
            numbers = self.by_name(option, value, _broadcast)
            if defaults is None and (missing := [n for n in self.names if n not in value]):
                raise ValueError(f"{option} lacks {missing[0]!r}. Give every name of x0.")
            filled = np.full(self.size, np.nan) if defaults is None else np.array(defaults, float)
            for where, part in numbers:
                filled[where] = part
            return filled
        if self.flat or self.names or value is None or callable(value):
            return value
        array = checks.reals(option, value, "real numbers")
        keep = array.shape in ((), (self.size,))
        return array if keep else _broadcast(option, array, self.shapes[0])

    def by_name(
        self, option: str, given: Mapping[Any, Any], parse: Callable[[str, Any, Shape], Any]
    ) -> list[tuple[slice, Any]]:
        """For each name that is given: where its variables lie, and its parsed value."""
        found = []
        for name, value in given.items():
            if name not in self.names:
                known = f"Its names are {list(self.names)}." if self.names else "Make x0 a dict."
                raise ValueError(f"{option} has the name {name!r}, which x0 lacks. {known}")
            index = self.names.index(name)
            parsed = parse(f"{option}[{name!r}]", value, self.shapes[index])
            found.append((slice(*self._ends[index : index + 2]), parsed))
        return found

    def label(self, index: int) -> str:
        """What the user calls a variable."""
        part = int(np.searchsorted(self._ends, index, "right")) - 1
        position = np.unravel_index(index - self._ends[part], self.shapes[part])
        return _label(self.names[part] if self.names else "x", position)

    def labels(self) -> list[str]:
        """Those of all variables of a dict, in the order of the flat vector."""
        parts = zip(self.names, self.shapes, strict=True)
        return [_label(name, position) for name, shape in parts for position in np.ndindex(shape)]


def _label(name: str, position: tuple[Any, ...]) -> str:
    return f"{name}[{', '.join(map(str, position))}]" if position else name


def _broadcast(subject: str, value: Any, shape: Shape) -> Array:
    allowed = f"a number, or numbers that broadcast to shape {shape}"
    array = checks.reals(subject, value, allowed)
    try:
        return np.broadcast_to(array, shape).ravel()
    except ValueError:
        raise ValueError(checks.complaint(subject, value, allowed)) from None


def parse_start(x0: Any) -> tuple[Layout, Array]:
    if not isinstance(x0, Mapping):
        start = _parse_part("x0", x0)
        return Layout.of(start), start.ravel()
    if not x0 or not all(isinstance(name, str) for name in x0):
        raise ValueError(checks.complaint("x0", x0, "a dict with strings for keys, and not empty"))
    parts = {name: _parse_part(f"x0[{name!r}]", part) for name, part in x0.items()}
    return Layout.of(parts), np.concatenate([part.ravel() for part in parts.values()])


def _parse_part(subject: str, value: Any) -> Array:
    size = len(value) if isinstance(value, range) else getattr(value, "size", 0)
    if isinstance(size, int) and size > MOST_VARIABLES:  # before it is copied
        raise ValueError(f"{subject} has {size:,} variables, and the limit is {MOST_VARIABLES:,}.")
    array = checks.reals(subject, value, FORMS)
    if array.size == 0 or not (np.abs(array) < HUGE).all():
        raise ValueError(checks.complaint(subject, value, FORMS))
    return array
