"""One call of the user's function, with what comes back checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._options.settings import Settings
from .randomness import random_parameter, require_main_thread, seed_globals

FORMS = ("(variables, points)", "(points, variables)")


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
    """`part` picks the value (0) or the gradient (1) from a function that returns both."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any,
        settings: Settings,
        *,
        outputs: int,
        name: str = "fun",
        part: int | None = None,
        paired: bool = True,
    ) -> None:
        self.fun, self.name, self.outputs = checks.function(name, fun), name, outputs
        self.args = args if isinstance(args, tuple) else (args,)
        self._part, self._seeds_globals = part, settings.crn == "global"
        self._tolerated: tuple[type[Exception], ...] = (
            (Exception,) if settings.on_error == "skip" else ()
        )
        self._layout, self._rows = settings.layout, settings.vectorized == "rows"
        self._shaped = np.ndarray.copy if settings.layout.flat else settings.layout.unpack
        self._per_variable = settings.measure != "value" and outputs == settings.x0.size
        self._skips = settings.on_error == "skip"
        self.parameter = random_parameter(fun, self.args, paired and settings.crn)
        self.takes_seed = self._seeds_globals or self.parameter is not None
        if self._seeds_globals:
            require_main_thread()

    def tolerate(self, error: type[Exception]) -> None:
        """From now on, take this exception for a failed call."""
        self._tolerated += (error,)

    def __call__(self, x: Array, seed: int) -> Any:
        """`x` is one point, or a row for each. `fun` gets a copy, in its own form."""
        keywords = self._hand_over(seed) if self.takes_seed else {}
        try:
            value = self.fun(self._shaped(x if self._rows else x.T), *self.args, **keywords)
        except self._tolerated as error:
            return Skipped(repr(error))
        if isinstance(value, float) and self.outputs == x.ndim == 1 and self._part is None:
            return value
        if value is None and self._skips:
            return Skipped(f"none, but {self.name} returned None")
        return self._check(value, x.shape[:-1])

    def _hand_over(self, seed: int) -> dict[str, Any]:
        if self._seeds_globals:
            require_main_thread()
            seed_globals(seed)
        if self.parameter == "rng":
            return {"rng": np.random.default_rng(seed)}
        return {"seed": seed} if self.parameter else {}

    def _check(self, value: Any, points: tuple[int, ...]) -> Any:
        subject = f"What {self.name} returns"
        if self._part is not None:
            if not isinstance(value, tuple | list) or len(value) != 2:
                raise TypeError(checks.complaint(subject, value, "(value, gradient), as jac=True"))
            value = value[self._part]
        if self._per_variable:
            value = self._layout.pack(subject, value)
        shape = (*points, self.outputs) if self._rows else (self.outputs, *points)
        shape = points if self.outputs == 1 else shape
        allowed = f"real numbers with shape {shape}" if shape else "a real number"
        if points:
            allowed += f" (a vectorized x has shape {FORMS[self._rows]})"
        array = checks.reals(subject, value, allowed)
        if array.ndim == 0 and not points and np.isnan(array):  # one NaN stands for all outputs
            return np.nan
        if array.squeeze().shape != tuple(length for length in shape if length != 1):
            raise ValueError(
                checks.complaint(subject, value, f"{allowed}, not shape {array.shape}")
            )
        array = array.reshape(shape)
        return (array if self._rows else array.T) if shape else array.item()
