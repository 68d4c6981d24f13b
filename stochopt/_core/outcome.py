"""The answer of a search, and the fresh calls that put it to the test."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from .._common.arrays import Array, norm
from .._common.moments import Moments
from .._common.state import Stateful
from .._rules.base import Assessment

FALSE_ALARM = 2e-4  # the chance of calling an unchanged value clearly different
EXPLOSION = 1e4  # times the first measurements: worse whatever the noise was there
ROUNDING = 1e-9  # relative differences that a noiseless function may show by chance


class Outcome(Stateful):
    saved = ("x", "x_stderr", "words", "reason", "forecast", "final", "control", "taken", "suspect")

    def __init__(self, x_shape: tuple[int, ...], fun_shape: tuple[int, ...]) -> None:
        self.x, self.x_stderr = np.broadcast_to(np.nan, (2, *x_shape))
        self.words = self.reason = ""
        self.forecast = np.full((3, fun_shape[-1]), np.nan)
        self.final, self.control = Moments(fun_shape), Moments(fun_shape)  # at x, and at the start
        self.taken = 0  # calls of both kinds
        self.suspect = False  # whether the search ended on higher values than it began with

    def fix(self, x: Array, found: Assessment) -> None:
        self.x, self.x_stderr = x, found.errors
        self.words, self.reason = " ".join(sorted(found.words)), found.reason
        if found.forecast is not None and found.forecast.shape == self.forecast.shape:
            self.forecast = found.forecast

    def differs_from(self, value: Array | float, error: Array | float = 0.0) -> Array:
        """For each output, whether the final mean clearly does. Equal calls do not prove it."""
        final, known = self.final, np.nan_to_num(self.forecast[2])
        variance = np.fmax(final.variance, known**2) / np.maximum(final.count, 1) + np.square(error)
        freedom = np.maximum(final.count - 1, 1) + 30 * (known > 0)
        margin = stdtrit(freedom, 1 - FALSE_ALARM) * np.sqrt(variance) + ROUNDING * np.abs(value)
        return (np.abs(final.mean - value) > margin) & ((final.count > 1) | (known > 0))

    def contradicts_model(self) -> bool:
        return bool(self.differs_from(self.forecast[0], 2 * self.forecast[1]).any())


def height(moments: Moments, is_loss: bool) -> Array:
    """What the search lowers: the mean loss, or the mean residual's length."""
    return (moments.mean if is_loss else norm(moments.mean))[..., 0]


def has_exploded(first: Moments, last: Moments, is_loss: bool) -> Array:
    """One huge value among the last is no explosion."""
    size = (norm(first.mean) + norm(np.sqrt(first.squares)))[..., 0]
    rise, error = height(last, is_loss) - height(first, is_loss), norm(last.stderr)[..., 0]
    return (rise > EXPLOSION * size) & (size > 0) & ~((rise < 2 * error) & (last.count[..., 0] > 3))


def is_clearly_worse(first: Moments, last: Moments, is_loss: bool) -> Array:
    freedom = np.maximum(first.count + last.count - 2, 1)
    weight = 1 / np.maximum(first.count, 1) + 1 / np.maximum(last.count, 1)
    stderr = norm(np.sqrt((first.squares + last.squares) / freedom * weight))
    margin = stdtrit(freedom[..., :1], 1 - FALSE_ALARM) * stderr + ROUNDING * norm(first.mean)
    rise = height(last, is_loss) - height(first, is_loss)
    return has_exploded(first, last, is_loss) | (rise > margin[..., 0]) & (last.count[..., 0] > 1)
