"""The textbook estimates of the direction in which to step. A failed call leaves NaN in them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._common.arrays import BLOCK, Array, finite_mean, norm, odd_and_even
from ..._common.state import Stateful
from ..._options.settings import Settings
from ..._probes.directions import Simultaneous
from ..._probes.perturbations import Perturbation
from ..._regions.region import Region
from ..base import Probes

EPSILON = 1e-3  # the scaled step's default floor under a residual's length


class Estimator(Stateful, ABC):
    cost: int  # measurements in an iteration

    def needs(self) -> int:
        return self.cost

    @abstractmethod
    def ask(self, x: Array, width: Any, nit: int) -> Probes: ...

    @abstractmethod
    def tell(self, values: Array, gain: Any) -> Array | None:
        """The estimate times `gain`, or None while more measurements are to come."""


class SimultaneousDifference(Estimator):
    """SPSA: (y+ - y-) / (2 c_k delta), averaged over the pairs of a batch."""

    saved = growing = ("offsets",)  # of the open pairs, as the quotient needs them unclipped

    def __init__(self, settings: Settings, region: Region) -> None:
        self._region, self._most = region, settings.max_step
        self._pairs = max(1, (settings.round_size or 2) // 2)
        perturbation = settings.perturbation or Perturbation()
        self._directions = Simultaneous(perturbation, settings.seed, region.start.shape)
        self.cost, self.offsets = 2 * self._pairs, np.empty(0)

    def ask(self, x: Array, width: Any, nit: int) -> Probes:
        deltas = self._directions.take(nit * self._pairs, self._pairs)
        points, self.offsets = self._region.pairs(x, _cut(width * deltas, self._most))
        return points, self.cost

    def tell(self, values: Array, gain: Any) -> Array:
        if values.size == 2:  # Python's floats are several times faster than tiny arrays
            return gain * (values.item(0) - values.item(1)) / 2 / self.offsets[0]
        slopes = odd_and_even(values)[0] / self.offsets
        return gain * (slopes[0] if self._pairs == 1 else finite_mean(slopes))


class CoordinateDifference(Estimator):
    """FDSA: (y+ - y-) / (2 c_k) for each free variable, a block of variables at a time."""

    saved, growing = ("slopes", "filled", "offsets"), ("offsets",)

    def __init__(self, settings: Settings, region: Region) -> None:
        self._region, size, free = region, settings.x0.size, region.movable
        self._most = settings.max_step
        pairs = max(1, (settings.round_size or BLOCK // size) // 2)
        self._sweeps = max(1, pairs // free.size) if settings.round_size else 1
        self._order, self._block = np.tile(free, self._sweeps), pairs
        self.slopes, self.filled = np.zeros((self._order.size, *region.start.shape[:-1])), 0
        self.cost, self.offsets = 2 * self._order.size, np.empty(0)

    def needs(self) -> int:
        return self.cost - 2 * self.filled

    def ask(self, x: Array, width: Any, nit: int) -> Probes:
        variables = self._order[self.filled : self.filled + self._block]
        own = np.arange(variables.size), ..., variables
        offsets = np.zeros((variables.size, *x.shape))
        offsets[own] = np.broadcast_to(width, offsets.shape)[own]
        points, offsets = self._region.pairs(x, _cut(offsets, self._most))
        self.offsets = offsets[own]
        return points, len(points)

    def tell(self, values: Array, gain: Any) -> Array | None:
        block = slice(self.filled, self.filled + len(self.offsets))
        self.slopes[block] = odd_and_even(values)[0][..., 0] / self.offsets
        self.filled = block.stop % self._order.size
        if self.filled:
            return None
        slopes = finite_mean(self.slopes.reshape(self._sweeps, -1, *self.slopes.shape[1:]))
        gradient = np.zeros(self._region.start.shape)
        gradient[..., self._order[: len(slopes)]] = np.moveaxis(slopes, 0, -1)
        return gain * gradient


class Residual(Estimator):
    """Robbins-Monro: the measurement at the point itself."""

    def __init__(self, settings: Settings, region: Region, samples: int = 1) -> None:
        self._region = region
        self.cost = samples * max(1, (settings.round_size or 1) // samples)

    def ask(self, x: Array, width: Any, nit: int) -> Probes:
        point = self._region.settle(x)[None]
        return point if self.cost == 1 else point.repeat(self.cost, axis=0), 0

    def tell(self, values: Array, gain: Any) -> Array:
        return gain * (values[0] if len(values) == 1 else finite_mean(values))


class ScaledResidual(Residual):
    """Andradottir's scaled step: two independent residuals, each over the other's length."""

    def __init__(self, settings: Settings, region: Region) -> None:
        super().__init__(settings, region, samples=2)
        self._epsilon = EPSILON if settings.scaled is True else settings.scaled

    def tell(self, values: Array, gain: Any) -> Array:
        one, other = finite_mean(values[0::2]), finite_mean(values[1::2])
        lengths = np.maximum(norm(one), self._epsilon), np.maximum(norm(other), self._epsilon)
        return gain * (one / lengths[1] + other / lengths[0])


def _cut(offsets: Array, most: Array | None) -> Array:
    """To `max_step` already here, so that the quotient divides by the distance that is probed."""
    return offsets if most is None else np.clip(offsets, -most, most)


def make_estimator(settings: Settings, region: Region) -> Estimator:
    if settings.method == "robbins_monro":
        return (ScaledResidual if settings.scaled else Residual)(settings, region)
    kind = SimultaneousDifference if settings.method == "spsa" else CoordinateDifference
    return kind(settings, region)
