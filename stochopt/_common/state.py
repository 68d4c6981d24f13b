"""Explicit state: each part names the attributes that a resumed run needs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple


class Slot(NamedTuple):
    name: str  # dotted, from the outermost part
    owner: Stateful
    attribute: str
    stable: bool


class Stateful:
    """A part whose state is numbers, strings, arrays, other parts, or None.

    All else on the part must follow from the options. The `saved` names are those of the checkpoint
    format, so changing one needs a new version. The `cached` ones need only a new cache revision.
    """

    saved: tuple[str, ...] = ()
    cached: tuple[str, ...] = ()
    inline: tuple[str, ...] = ()  # parts whose state is named as if it were this part's own
    growing: tuple[str, ...] = ()  # those of either kind whose shape may change

    def slots(self, prefix: str = "", stable: bool = True) -> Iterator[Slot]:
        for name in self.inline:
            yield from getattr(self, name).slots(prefix, stable)
        for name in (*self.saved, *self.cached):
            value: Any = getattr(self, name)
            if isinstance(value, Stateful):
                yield from value.slots(f"{prefix}{name}.", stable and name in self.saved)
            elif value is not None:
                yield Slot(prefix + name, self, name, stable and name in self.saved)


class Cached(Stateful):
    """A part that is cached whole: its state is each public attribute.

    Only those that `__init__` sets are restored. Those in `passing` are not even stored.
    """

    passing: tuple[str, ...] = ()

    def slots(self, prefix: str = "", stable: bool = True) -> Iterator[Slot]:
        others = ("cached", *self.passing)
        self.cached = tuple(name for name in vars(self) if name[0] != "_" and name not in others)
        return super().slots(prefix, stable)
