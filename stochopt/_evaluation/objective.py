"""One call of the user's function, with what comes back checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._options.settings import Settings
from .randomness import random_parameter, require_main_thread, require_two_points, seed_globals
from .readings import Parser, Reading, values_of


class Skipped(float):
    """A NaN that remembers the exception it stands for."""

    error: str

    def __new__(cls, error: str) -> Skipped:
        skipped = super().__new__(cls, "nan")
        skipped.error = error
        return skipped

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.error,)


class Objective:
    """`part` picks the value (0) or the gradient (1) from a function that returns both.

    A `final` one gives the loss at the end of a search by its gradient.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any,
        settings: Settings,
        *,
        name: str = "fun",
        part: int | None = None,
        final: bool = False,
    ) -> None:
        self.fun, self.name = checks.function(name, fun), name
        self._count, self._pairwise = 1 if final else values_of(settings), settings.pairwise
        self.args = args if isinstance(args, tuple) else (args,)
        self._part, self._seeds_globals = part, settings.crn == "global"
        self._tolerated: tuple[type[Exception], ...] = (
            (Exception,) if settings.on_error == "skip" else ()
        )
        if settings.method == "least_squares":  # its long steps may well overflow a model
            self.tolerate(OverflowError)
        self._rows = settings.vectorized == "rows"
        self._shaped = np.ndarray.copy if settings.layout.flat else settings.layout.unpack
        self._parser = Parser(f"What {name} returns", settings, self._count, self._rows)
        self._skips = settings.on_error == "skip"
        if self._pairwise:
            require_two_points(fun, self.args)
        filled = (None,) * self._pairwise + self.args
        self.parameter = random_parameter(fun, filled, not final and settings.crn)
        self.takes_seed = self._seeds_globals or self.parameter is not None
        if self._seeds_globals:
            require_main_thread()

    def tolerate(self, error: type[Exception]) -> None:
        """From now on, take this exception for a failed call."""
        self._tolerated += (error,)

    def __call__(self, x: Array, seed: int) -> float | Reading:
        """`x` is one point, or a row for each. `fun` gets a copy, in its own form."""
        keywords = self._hand_over(seed) if self.takes_seed else {}
        args = self.args
        if self._pairwise:
            x, rival = np.split(x, 2, axis=-1)
            args = self._shaped(rival if self._rows else rival.T), *args
        try:
            value = self.fun(self._shaped(x if self._rows else x.T), *args, **keywords)
        except self._tolerated as error:
            return Skipped(repr(error))
        if isinstance(value, float) and self._count == x.ndim == 1 and self._part is None:
            return value
        if value is None and self._skips:
            return Skipped(f"none, but {self.name} returned None")
        return self._parser.parse(self._own_part(value), x.shape[:-1])

    def _hand_over(self, seed: int) -> dict[str, Any]:
        if self._seeds_globals:
            require_main_thread()
            seed_globals(seed)
        if self.parameter == "rng":
            return {"rng": np.random.default_rng(seed)}
        return {"seed": seed} if self.parameter else {}

    def _own_part(self, value: Any) -> Any:
        if self._part is None:
            return value
        if not isinstance(value, tuple | list) or len(value) != 2:
            subject = f"What {self.name} returns"
            raise TypeError(checks.complaint(subject, value, "(value, gradient), as jac=True"))
        return value[self._part]
