"""What one call yields, and how that lies in a row of numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array


@dataclass(frozen=True)
class Measurement:
    """What `fun` may return, or `Optimizer.tell` take, in place of a plain value.

    Parameters
    ----------
    value : float or array_like
        What would be returned otherwise.
    stderr : float or array_like, optional
        The standard error of `value`, by which the adaptive rule weighs the call. It may be an
        estimate from the call's own sample, and it may be 0.
    outcomes : float or array_like, optional
        Further noisy outputs, as many in every call. An `OutcomeConstraint` limits their means,
        and the result has them as ``outcomes``.

    Examples
    --------
    >>> import stochopt
    >>> def cost(x, rng):
    ...     draws = (x[0] - 3) ** 2 + rng.normal(size=25)
    ...     return stochopt.Measurement(draws.mean(), stderr=draws.std(ddof=1) / 5)
    >>> stochopt.minimize_spsa(cost, 0, maxfev=500, rng=1).x.round(1)
    array([3.])
    """

    value: Any
    stderr: Any = None
    outcomes: Any = None


class Outputs(NamedTuple):
    """A call's row holds its values, its outcomes, and the values' errors if any call gave them.

    Until a call has succeeded the counts are not `known`, and only a guess.
    """

    values: int
    outcomes: int = 0
    errors: int = 0
    known: bool = False

    @property
    def measured(self) -> int:
        return self.values + self.outcomes

    @property
    def width(self) -> int:
        return self.measured + self.errors

    def split(self, rows: Array) -> dict[str, Array]:
        """The parts that there are, under their names in `result.measurements`."""
        parts = np.split(rows, [self.values, self.measured], axis=-1)
        named = zip(("fun", "outcomes", "stderr"), parts, strict=True)
        return {name: part for name, part in named if part.shape[-1]}
