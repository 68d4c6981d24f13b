"""The seeds and the directions of the release that wrote version 1."""

from __future__ import annotations

import math

import numpy as np

from ..._common.arrays import Array
from ..._options.settings import Settings

WORD = 2**32 - 1


def generator(seed: int, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=address))


def call_seed(seed: int, position: int) -> int:
    word = (position + seed) & WORD
    for mask in seed >> 32, 0:
        word = (word ^ word >> 16) * 0x85EBCA6B & WORD
        word = (word ^ word >> 13) * 0xC2B2AE35 & WORD
        word ^= word >> 16 ^ mask
    return word


def signs(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    size = math.prod(shape)
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-size // 8)), np.uint8), count=size)
    return (2.0 * bits - 1).reshape(shape)


def perturbations(settings: Settings, size: int, start: int, count: int) -> Array:
    shape, own = (min(max(1, 2**16 // size), 1024), size), settings.perturbation
    blocks = []
    for block in range(start // shape[0], (start + count - 1) // shape[0] + 1):
        drawn = signs(generator(settings.seed, 0, block), shape)
        if own and own.sampler:
            drawn = own.sampler(generator(settings.seed, 1, block), shape) * (
                1 if own.signed else drawn
            )
        blocks.append(drawn)
    return np.concatenate(blocks)[start % shape[0] :][:count]


def directions(settings: Settings, size: int, start: int, count: int) -> Array:
    indices = start + np.arange(count)
    if settings.method == "fdsa":
        return (np.arange(size) == indices[:, None] % size) * size**0.5
    if settings.perturbation:
        return perturbations(settings, size, start, count)
    sweeps, rows = np.divmod(indices, size)
    return np.concatenate(
        [_sweep(settings.seed, size, s, rows[sweeps == s]) for s in np.unique(sweeps).tolist()]
    )


def _sweep(seed: int, size: int, sweep: int, rows: Array) -> Array:
    rng = generator(seed, 2, sweep)
    if size <= 128:
        return np.linalg.qr(rng.normal(size=(size, size)))[0].T[rows] * size**0.5
    flips, order, angles = (
        signs(rng, (size,)),
        rng.permutation(size),
        2 * np.pi / size * np.arange(size),
    )
    return flips * (np.cos(angles) + np.sin(angles))[rows[:, None] * order % size]
