"""The distributions of SPSA's perturbations, and the checks that a user's own must pass."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.streams import Stream, generator

Shape = tuple[int, ...]
Sampler = Callable[[np.random.Generator, Shape], Array]

CHECK_DRAWS = 4096
NEAR_ZERO = 0.01  # of the median magnitude; a normal or a uniform has 0.5% of its mass there


# Quantile functions of the magnitudes, with Hutchison's parameters. Each has mean square 1.
def _split_uniform(u: Array, low: float = 0.4092, high: float = 1.4908) -> Array:
    return low + (high - low) * u


def _inverse_split_uniform(u: Array, low: float = 0.6667, high: float = 1.5) -> Array:
    return 1 / (1 / low - (1 / low - 1 / high) * u)


def _double_triangular(
    u: Array, low: float = 0.3333, mode: float = 1.0781, high: float = 1.5
) -> Array:
    rising = low + np.sqrt(u * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - u) * (high - low) * (high - mode))
    return np.where(rising < mode, rising, falling)


NAMED: dict[str, Callable[[Array], Array] | None] = {
    "bernoulli": None,
    "split_uniform": _split_uniform,
    "inverse_split_uniform": _inverse_split_uniform,
    "double_triangular": _double_triangular,
}


@dataclass(frozen=True)
class Perturbation:
    """Fair signs times magnitudes, from separate streams so that distributions stay matched."""

    name: str | None = "bernoulli"  # None for the user's own
    sampler: Sampler | None = None  # None for magnitudes of 1
    signed: bool = False  # whether the sampler brings its own signs

    def draw(self, seed: int, block: int, shape: Shape) -> Array:
        if self.sampler is None:
            return fair_signs(generator(seed, Stream.SIGNS, block), shape)
        draws = self.sampler(generator(seed, Stream.MAGNITUDES, block), shape)
        return draws if self.signed else draws * Perturbation().draw(seed, block, shape)


def fair_signs(rng: np.random.Generator, shape: Shape) -> Array:
    """As 8-bit integers."""
    size = int(np.prod(shape))
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-size // 8)), np.uint8), count=size)
    return (2 * bits.view(np.int8) - 1).reshape(shape)


def parse_perturbation(name: str, value: Any, size: int) -> Perturbation:
    if isinstance(value, str):
        quantile = NAMED[checks.choice(name, value, NAMED)]
        return Perturbation(value, quantile and partial(_invert, quantile, 0.0))
    if quantile := getattr(value, "ppf", None) or getattr(value, "icdf", None):
        grid = quantile((np.arange(CHECK_DRAWS) + 0.5) / CHECK_DRAWS)
        signed = _check(name, value, np.asarray(grid, float), tolerance=0.005)
        return Perturbation(None, partial(_invert, quantile, 0.5 if signed else 0.0))
    if callable(value):
        sampler = partial(_call_sampler, value)
        sample = sampler(np.random.default_rng(0), (-(-CHECK_DRAWS // size), size))
        # A symmetric sample strays this far with a chance of about one in a million.
        return Perturbation(None, sampler, _check(name, value, sample, 5 / CHECK_DRAWS**0.5))
    allowed = f"one of {', '.join(NAMED)}, a scipy.stats distribution or a callable (rng, size)"
    raise TypeError(checks.complaint(name, value, allowed))


def _invert(
    quantile: Callable[[Array], Array], start: float, rng: np.random.Generator, shape: Shape
) -> Array:
    return np.asarray(quantile(start + (1 - start) * rng.random(shape)), float)


def _call_sampler(sampler: Sampler, rng: np.random.Generator, shape: Shape) -> Array:
    draws = checks.reals("What perturbation returns", sampler(rng, shape), "real numbers")
    if draws.shape != shape:
        raise ValueError(f"perturbation(rng, {shape}) must return that shape, got {draws.shape}.")
    return draws


def _check(name: str, value: Any, sample: Array, tolerance: float) -> bool:
    """Refuse what would break the gradient estimate, and say whether the sample has signs."""
    ordered, magnitudes = np.sort(sample, axis=None), np.abs(sample)
    if not np.isfinite(ordered).all():
        raise ValueError(checks.complaint(name, value, "a distribution of finite numbers"))
    if magnitudes.min() <= NEAR_ZERO * np.median(magnitudes):
        raise ValueError(
            f"{name} {value!r} has mass near zero. SPSA divides by each draw, so its estimate would"
            " have infinite variance. Use one that keeps away from zero, such as 'split_uniform'."
        )
    if ordered[0] > 0:
        return False
    edges = np.abs(ordered) * (1 - 1e-9)
    above, below = ordered.size - ordered.searchsorted(edges), ordered.searchsorted(-edges)
    if np.abs(above - below).max() > tolerance * ordered.size:
        raise ValueError(
            f"{name} {value!r} is not symmetric about zero, which would bias the gradient. Use a"
            " symmetric distribution, or a positive one for the magnitudes."
        )
    return True
