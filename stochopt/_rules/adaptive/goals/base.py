"""What the rule asks of a goal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...._common.arrays import TINY, Array
from ..fit import Fit

FLATTEST = 0.01  # of the mean curvature


@dataclass(frozen=True)
class QuadraticModel:
    """A convex quadratic in the frame's coordinates, whose minimum is the next iterate."""

    gradient: Array
    axes: Array  # orthonormal columns
    curvature: Array  # along each axis
    secant_curvature: Array  # the same over a probe's length; the probes narrow where it is high
    signal_to_noise: Array  # of a probe along each axis
    t_value: float  # the mean signal over its standard error, by all the data


@dataclass(frozen=True)
class Equations:
    """The solution lies where `value + jacobian @ z` is zero.

    Errors in the outputs' levels and slopes move the value by `mixing @ levels + pull @ slopes`.
    """

    value: Array
    mixing: Array
    pull: Array
    jacobian: Array
    axes: Array  # the Jacobian's right singular vectors, as columns
    strength: Array  # its singular values, negative where a loss is concave
    doubt: Array  # their standard errors


class Goal(ABC):
    def __init__(self, outputs: Array) -> None:
        self.outputs = outputs  # which components of a measurement are fitted

    @abstractmethod
    def quadratic(self, fit: Fit) -> QuadraticModel:
        """The one that shapes the probes."""

    def for_step(self, fit: Fit, model: QuadraticModel) -> QuadraticModel:
        return model

    @abstractmethod
    def equations(self, fit: Fit) -> Equations: ...

    def probe_share(self, fit: Fit) -> float:
        """Of the calls, once the steps have settled. The others go to x itself."""
        return 1.0

    def units(self, fit: Fit) -> Array:
        """The unit in which to judge a change of each output."""
        return np.sqrt(fit.noise)

    @abstractmethod
    def worsening(self, before: Array, after: Array, move: Array, units: Array) -> Array:
        """How much worse the outputs `after` a move are than `before`, in standard deviations."""


def lifted(curvature: Array, share: float) -> Array:
    return np.maximum(curvature, share * curvature.mean()) + TINY
