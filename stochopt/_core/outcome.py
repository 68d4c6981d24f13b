"""The answer of a search, and the fresh calls that put it to the test."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from .._common.arrays import Array, norm
from .._common.moments import Moments
from .._common.state import Stateful
from .._options.layout import Shape
from .._options.settings import Settings
from .._rules.base import Assessment

FALSE_ALARM = 2e-4  # the chance of calling an unchanged value clearly different
EXPLOSION = 1e4  # times the first measurements: worse whatever the noise was there
ROUNDING = 1e-9  # relative differences that a noiseless function may show by chance


class Outcome(Stateful):
    saved = (
        *("x", "x_stderr", "words", "reason", "forecast", "jacobian"),
        *("final", "control", "outcomes", "taken", "suspect"),
    )

    def __init__(self, x_shape: Shape, fun_shape: Shape, settings: Settings) -> None:
        self.x, self.x_stderr = np.broadcast_to(np.nan, (2, *x_shape))
        self.words = self.reason = ""
        self.taken = 0  # final calls, at x and at the start
        self.suspect = False  # whether the search ended on higher values than it began with
        self.reshape(fun_shape, settings)

    def reshape(self, fun_shape: Shape, settings: Settings) -> None:
        """Set up all that has an entry for each output."""
        *runs, values = fun_shape
        self.forecast = np.full((3, values), np.nan)
        self._is_foreseen = not settings.pairwise  # the final duels are with the start
        self.final, self.control = Moments(fun_shape), Moments(fun_shape)
        self.outcomes = Moments((*runs, count)) if (count := settings.row.outcomes) else None
        is_fitted = settings.method == "least_squares"
        self.jacobian = np.full((values, settings.x0.size), np.nan) if is_fitted else None

    def fix(self, x: Array, found: Assessment) -> None:
        self.x, self.x_stderr = x, found.errors
        self.words, self.reason = " ".join(sorted(found.words)), found.reason
        forecast = found.forecast if self._is_foreseen else None
        if forecast is not None and forecast.shape == self.forecast.shape:
            self.forecast = forecast
        if self.jacobian is not None and found.jacobian is not None:
            self.jacobian = found.jacobian

    def add(self, calls: dict[str, Array], at_start: bool) -> None:
        (self.control if at_start else self.final).add(calls["fun"][..., : self.forecast.shape[1]])
        if self.outcomes and not at_start:
            self.outcomes.add(calls["outcomes"])
        self.taken += len(calls["fun"])

    def differs_from(self, value: Array | float, error: Array | float = 0.0) -> Array:
        return differs(self.final, value, error, np.nan_to_num(self.forecast[2]))

    def breaks(self, limits: Array) -> bool:
        """Whether the outcomes clearly do."""
        if not (own := self.outcomes):
            return False
        return bool(differs(own, np.clip(own.mean, *limits[:2]), is_bold=False).any())

    def contradicts_model(self) -> bool:
        return bool(self.differs_from(self.forecast[0], 2 * self.forecast[1]).any())


def differs(
    calls: Moments,
    value: Array | float,
    error: Array | float = 0.0,
    deviation: Array | float = 0.0,
    is_bold: bool = True,
) -> Array:
    """For each output, whether the mean clearly does. `deviation` is the least that a call has.

    Unless it `is_bold`, calls that agree must be too many to be a run of luck.
    """
    variance = np.fmax(calls.variance, deviation**2) / np.maximum(calls.count, 1) + np.square(error)
    freedom = np.maximum(calls.count - 1, 1) + 30 * (deviation > 0)
    quantile = stdtrit(freedom, 1 - FALSE_ALARM / calls.count.shape[-1])
    margin = quantile * np.sqrt(variance) + ROUNDING * np.abs(value)
    agree = (variance <= (ROUNDING * calls.mean) ** 2) & (not is_bold)
    is_telling = (calls.count > np.where(agree, -np.log2(FALSE_ALARM), 1)) | (deviation > 0)
    return (np.abs(calls.mean - value) > margin) & is_telling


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
